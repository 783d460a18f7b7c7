"""Build the docs site in _docs/ from the notebooks' stored outputs. Any warning is an error.

python -m tools.docs [NOTEBOOK ...]

The sidebar follows the folders of nbs/. A folder is headed by its overview.ipynb, whose links give the order of its
pages; those that it does not link follow by name. tools/pages.py lists what a cell can ask for.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
from nbformat.v4 import new_markdown_cell, new_notebook

from tools import api
from tools.notebooks import ROOT, all_notebooks, notebooks_in
from tools.pages import links, outline, page, prose

_NBS = ROOT / "nbs"
_KATEX = "katex@0.16.22"  # must match the script in sphinxcontrib-katex, or subscripts come out full size
# Sphinx makes millions of objects that live long. At Python's own threshold it spends a fifth of its time collecting.
_COLLECT_SELDOM = "import gc\ngc.set_threshold(100_000)\n"
_GROUPS = {
    "tutorials": "Tutorials",
    "book": "The book",
    "benchmarks": "Benchmarks",
    "reference": "Reference",
    "library": "The library",
}
_SETTINGS = {
    "project": "bcd_nna",
    "html_title": "bcd_nna",
    "html_theme": "furo",
    "html_show_copyright": False,
    "html_static_path": ["_static"],
    "html_css_files": ["site.css"],
    "html_js_files": ["site.js"],
    "html_search_scorer": str(ROOT / "tools/scorer.js"),
    "extensions": [
        "myst_nb",
        "sphinxcontrib.katex",
        "sphinx.ext.autodoc",
        "sphinx.ext.autosummary",
        "sphinx.ext.napoleon",
        "tools.api",
    ],
    "myst_enable_extensions": ["dollarmath"],
    "myst_heading_anchors": 3,
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",
    "nb_merge_streams": True,
    "default_role": "code",
    "autodoc_member_order": "bysource",
    "autodoc_typehints": "signature",
    "autodoc_preserve_defaults": True,
    "autosummary_generate": False,
    "napoleon_use_ivar": True,
    "maximum_signature_line_length": 90,
    "python_use_unqualified_type_names": True,
    "toc_object_entries_show_parents": "hide",
}


def _head(folder: Path) -> Path:
    """The page that stands for a folder in the sidebar."""
    return folder / "overview.ipynb"


def _by_number(path: Path) -> str:
    """A key that sorts 10_ after 9_."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(3), path.as_posix())


def contents(folder: Path, notebooks: Iterable[Path]) -> list[Path]:
    """The pages right under `folder` in the sidebar: its own `notebooks`, and the head of each subfolder with any."""

    def entry(path: Path) -> Path:
        return path if path.parent == folder else _head(folder / path.relative_to(folder).parts[0])

    present = {entry(path) for path in notebooks if path.is_relative_to(folder)} - {_head(folder)}
    linked = links(_head(folder)) if _head(folder).exists() else []
    wanted = [entry(path) for path in linked if path.is_relative_to(folder)] + sorted(present, key=_by_number)
    return [path for path in dict.fromkeys(wanted) if path in present]


def _toctree(entries: Iterable[str]) -> Any:
    return new_markdown_cell("\n".join(["```{toctree}", ":hidden:", *entries, "```"]))


def _listing(folder: Path, listed: list[Path], tasks: Iterable[str]) -> Any:
    """The head of a folder that has no overview: each page's title and its opening question, and the API's `tasks`."""
    lines = [f"# {_GROUPS.get(folder.name, folder.name.replace('_', ' ').capitalize())}", ""]
    for path in listed:
        question = re.search(r"^\*\*(.*[.?])\*\*$", prose(path), re.MULTILINE) if path.exists() else None
        lines.append(f"- []({path.relative_to(folder).as_posix()})" + (f"\\\n  {question[1]}" if question else ""))
    lines += [f"- [](/api/{name})" for name in tasks]
    return new_notebook(cells=[new_markdown_cell("\n".join(lines))])


def _write_sources(source: Path, chosen: list[Path], with_api: bool) -> None:
    """Write what Sphinx reads: the `chosen` notebooks, outlines of those that they link to, and the folders' heads."""
    folders = {folder for path in chosen for target in [path, *links(path)] for folder in target.parents}
    folders = {folder for folder in folders if _NBS in folder.parents and folder.exists()}
    needed = {_NBS / "index.ipynb", *map(_head, folders), *(target for path in chosen for target in links(path))}
    notebooks = [path for path in all_notebooks() if path in chosen or path in needed]
    pages = {path: page(path) if path in chosen else outline(path) for path in notebooks}
    tasks = api.pages() if with_api else {}

    for folder in folders:
        listed, own_tasks = contents(folder, notebooks), tasks if folder == _NBS / "reference" else {}
        if _head(folder) not in pages:
            pages[_head(folder)] = _listing(folder, listed, own_tasks)
        entries = [path.relative_to(folder).as_posix() for path in listed] + [f"/api/{name}" for name in own_tasks]
        pages[_head(folder)].cells.append(_toctree(entries))
    groups = [f"{title} <{name}/overview>" for name, title in _GROUPS.items() if _NBS / name in folders]
    pages[_NBS / "index.ipynb"].cells.append(_toctree(groups))

    texts = {source / path.relative_to(_NBS): nbformat.writes(notebook) for path, notebook in pages.items()}
    for target, text in (texts | {source / "api" / name: text for name, text in tasks.items()}).items():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8")


def _katex(static: Path) -> dict[str, str]:
    """Fetch KaTeX's style sheet and fonts, so that the site works offline. Return the setting that points to them."""
    if (npm := shutil.which("npm")) is None:
        print("npm was not found, so the site will load KaTeX's fonts from the web.")
        return {}
    with TemporaryDirectory() as folder:
        subprocess.run([npm, "pack", "--silent", _KATEX], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
            wanted = r"package/(LICENSE|dist/katex\.min\.css|dist/fonts/[\w-]+\.woff2)"
            archive.extractall(static / "katex", [m for m in archive if re.fullmatch(wanted, m.name)], filter="data")
    return {"katex_css_path": "katex/package/dist/katex.min.css"}


def build(chosen: list[Path], target: Path) -> int:
    """Put the site of the `chosen` notebooks in the place of the folder `target`. Return Sphinx's exit status."""
    with TemporaryDirectory() as folder:
        source, site = Path(folder, "source"), Path(folder, "site")
        _write_sources(source, chosen, with_api=any(path.parent.name == "reference" for path in chosen))
        shutil.copytree(ROOT / "tools/static", source / "_static")
        settings = _SETTINGS | _katex(source / "_static")
        lines = [f"{name} = {value!r}\n" for name, value in settings.items()]
        (source / "conf.py").write_text("".join([_COLLECT_SELDOM, *lines]), encoding="utf-8")
        sphinx = [sys.executable, "-m", "sphinx", "-q", "-W", "-d", f"{folder}/cache", str(source), str(site)]
        status = subprocess.run(sphinx, cwd=ROOT, check=False).returncode
        if (site / "index.html").exists():  # warnings fail the build, but its pages help to find their cause
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(site, target)
            print(f"Open {target / 'index.html'}")
    return status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("notebooks", nargs="*", type=Path, help="files or folders, to build only that part of the site")
    return build(notebooks_in(parser.parse_args().notebooks or [_NBS]), ROOT / "_docs")


if __name__ == "__main__":
    sys.exit(main())
