// Scroll the sidebar, and not the page, until it shows the page that is open.
addEventListener("DOMContentLoaded", () => {
  const sidebar = document.querySelector(".sidebar-scroll");
  const current = document.querySelector(".sidebar-tree .current-page > a");
  if (!current) return;
  const below = current.getBoundingClientRect().top - sidebar.getBoundingClientRect().top;
  if (below > 0.8 * sidebar.clientHeight) sidebar.scrollTo({ top: below - sidebar.clientHeight / 2, behavior: "instant" });
});

// A tap, a click or Enter opens a figure at its full size, in a layer that scrolls. The same, or Escape, closes it.
addEventListener("DOMContentLoaded", () => {
  const layer = document.body.appendChild(document.createElement("dialog"));
  layer.className = "enlarged";
  layer.innerHTML = "<button>Close</button><img>";
  layer.onclick = () => layer.close();
  for (const figure of document.querySelectorAll(".cell_output img")) {
    figure.tabIndex = 0;
    figure.onclick = () => {
      Object.assign(layer.querySelector("img"), { src: figure.src, alt: figure.alt });
      layer.showModal();
      layer.scrollTo(0, 0);
    };
    figure.onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      figure.click();
    };
  }
});
