// Scroll the sidebar, and not the page, until it shows the page that is open.
addEventListener("DOMContentLoaded", () => {
  const sidebar = document.querySelector(".sidebar-scroll");
  const current = document.querySelector(".sidebar-tree .current-page > a");
  if (!current) return;
  const below = current.getBoundingClientRect().top - sidebar.getBoundingClientRect().top;
  if (below > 0.8 * sidebar.clientHeight) sidebar.scrollTo({ top: below - sidebar.clientHeight / 2, behavior: "instant" });
});
