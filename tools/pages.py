"""Turn a notebook into a page of the docs site, as its cells' directives ask.

#| hide                      leave the cell out
#| echo: false               show only its output
#| code-fold: true           fold its code away; `false` keeps a long cell of a benchmark open
#| code-summary: "Data"      the label of the fold
#| fig-alt: A map of ...     what its figure shows, for a reader who cannot see it. Every figure needs one
#| index                     let a search for a name in the first column of its table find that row first
#| lift                      show its output under the page's opening cell, so that results come first
<!-- lift -->                as the first line of a markdown cell: move that cell there too, in the notebook's order
<!-- doors -->               likewise: show the cell's list as a row of cards

Cells of imports are joined and folded, and long code in the benchmarks is folded too. A widget gets a note on how to run it.
An exercise's empty cell is left out.
In the book, the quoted line under a title is left out: it describes the exported module, and not the chapter.
"""

import re
from pathlib import Path
from typing import Any

import nbformat
from nbformat.v4 import new_markdown_cell

from tools.notebooks import ROOT, sources

_LONG = 8  # lines of code in a benchmark's cell
_LIFT, _DOORS = "<!-- lift -->", "<!-- doors -->"
_WORK_CELL = "# Your work on exercise"
_DIRECTIVE = re.compile(r"^#\s*\|\s*([\w-]+):?[ \t]*(.*)\n?", re.MULTILINE)
_IMPORTS = re.compile(r"((import .*|from .*|    \w+,|\)|)\n)+")
_WIDGET_CALL = re.compile(r"^(bn\.)?widgets\.\w+\(", re.MULTILINE)


def _only_imports(cell: Any) -> bool:
    return cell.cell_type == "code" and bool(_IMPORTS.fullmatch(cell.source + "\n"))


def _fold(cell: Any, label: str) -> None:
    cell.metadata = {"tags": ["hide-input"], "mystnb": {"code_prompt_show": label, "code_prompt_hide": label}}


def _style(cell: Any, directives: dict[str, str], in_benchmark: bool) -> None:
    """Say how much of a code cell is shown at first."""
    long = in_benchmark and len(cell.source.splitlines()) > _LONG
    if directives.get("echo") == "false":
        cell.metadata = {"tags": ["remove-input"]}
    elif _only_imports(cell):
        _fold(cell, "Imports")
    elif directives.get("code-fold", "true" if long else "false") == "true":
        _fold(cell, directives.get("code-summary", "Code"))


def _describe(cell: Any, directives: dict[str, str]) -> None:
    if "fig-alt" in directives:
        cell.metadata.setdefault("mystnb", {})["image"] = {"alt": directives["fig-alt"]}


def _index_rows(cell: Any) -> None:
    """Make the name that opens each row of a table a main entry of the index. The search puts those first."""
    for output in cell.outputs:
        table = output.data["text/markdown"]
        output.data["text/markdown"] = re.sub(r"^\| `(\w+)`", r"| {index}`\1 <! \1>`", table, flags=re.MULTILINE)


def _container(name: str, text: str) -> str:
    """Markdown that the style sheet can address as the class `name`."""
    return f"```{{container}} {name}\n{text}\n```"


def _widget_note(path: Path) -> Any:
    place = path.relative_to(ROOT / "nbs").as_posix()
    text = f"This widget comes alive in JupyterLab: run `python run.py lab` and open `{place}`."
    return new_markdown_cell(_container("widget-note", text))


def _take_outputs(cell: Any) -> Any:
    """Move the outputs of `cell` to a new cell, which shows nothing else."""
    shown = nbformat.v4.new_code_cell(cell.source, outputs=cell.outputs, metadata={"tags": ["remove-input"]})
    cell.outputs = []
    return shown


def page(path: Path) -> Any:
    """The notebook at `path`, as the site shows it."""
    notebook = nbformat.read(path, as_version=4)
    cells: list[Any] = []
    lifted: list[Any] = []
    for cell in notebook.cells:
        if cell.cell_type != "code":
            (lifted if cell.source.startswith(_LIFT) else cells).append(cell)
            cell.source = cell.source.removeprefix(_LIFT).lstrip("\n")
            if cell.source.startswith(_DOORS):
                cell.source = _container("doors", cell.source.removeprefix(_DOORS))
            continue
        directives = {name: value.strip().strip("\"'") for name, value in _DIRECTIVE.findall(cell.source)}
        cell.source = _DIRECTIVE.sub("", cell.source).strip()
        if "hide" in directives or not cell.source or cell.source.startswith(_WORK_CELL):
            continue
        if cells and _only_imports(cells[-1]) and _only_imports(cell):
            cells[-1].source += f"\n\n{cell.source}"
            continue
        _style(cell, directives, path.parent.name == "benchmarks")
        _describe(cell, directives)
        if "index" in directives:
            _index_rows(cell)
        if "lift" in directives:
            lifted.append(_take_outputs(cell))
            _describe(lifted[-1], directives)
        cells.append(cell)
        if _WIDGET_CALL.search(cell.source):
            cells.append(_widget_note(path))
    if path.parent.name == "book":
        cells[0].source = re.sub(r"\A(# .*\n+)> .*\n*", r"\1", cells[0].source)
    notebook.cells = cells[:1] + lifted + cells[1:]
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "python"}
    return notebook


def prose(path: Path) -> str:
    """All the markdown of a notebook."""
    return "\n\n".join(sources(path, "markdown"))


def links(path: Path) -> list[Path]:
    """The notebooks that the one at `path` links to, in the order of their first mention."""
    targets = re.findall(r"\]\(([\w./-]+\.ipynb)[#)]", prose(path))
    return list(dict.fromkeys((path.parent / target).resolve() for target in targets))


def outline(path: Path) -> Any:
    """A page with the notebook's headings alone, for links to land on when only a part of the site is built."""
    text = re.sub(r"^```.*?^```", "", prose(path), flags=re.MULTILINE | re.DOTALL)
    title, *headings = re.findall(r"^#+ .*", text, re.MULTILINE)
    cell = new_markdown_cell("\n\n".join([title, "This page was left out of this build.", *headings]))
    return nbformat.v4.new_notebook(cells=[cell])
