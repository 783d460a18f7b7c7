"""What the docs site makes of the notebooks."""

import json

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from tools.docs import contents
from tools.notebooks import ROOT, all_notebooks
from tools.pages import links, page


def written(path, *cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=list(cells)), path)
    return path


def printing(source, text):
    return new_code_cell(source, outputs=[new_output("stream", text=text)])


def test_lifted_results_come_first_and_their_code_stays(tmp_path):
    cells = [
        new_markdown_cell("# Title"),
        new_markdown_cell("## Method"),
        new_code_cell("x = 1\n" * 20),
        new_markdown_cell("<!-- lift -->\n## Results"),
        printing("#| lift\nprint(x)", "1"),
        printing("#| hide\nprint(2)", "2"),
    ]
    title, results, shown, method, long, short = page(written(tmp_path / "benchmarks/a.ipynb", *cells)).cells
    assert [cell.source for cell in (title, results, method)] == ["# Title", "## Results", "## Method"]
    assert shown.outputs[0].text == "1" and shown.metadata["tags"] == ["remove-input"]
    assert shown.source, "myst-nb drops a cell without code, and its outputs with it"
    assert long.metadata["tags"] == ["hide-input"]
    assert (short.source, short.outputs, short.metadata) == ("print(x)", [], {})


def test_a_chapter_folds_its_imports_and_drops_its_work_cells(tmp_path):
    cells = [
        new_markdown_cell("# Title\n\n> The module's docstring.\n\nWhy?"),
        new_code_cell("#| export\nimport math"),
        new_code_cell("from os import path"),
        printing('#| code-fold: true\n#| code-summary: "Data"\nprint(1)', "1"),
        new_code_cell("# Your work on exercise 1"),
        printing("#| code-fold: true\nprint(2)", "2"),
        new_code_cell("x = 1\n" * 20),
    ]
    opening, imports, data, folded, long = page(written(tmp_path / "book/a.ipynb", *cells)).cells
    assert opening.source == "# Title\n\nWhy?" and imports.source == "import math\n\nfrom os import path"
    assert data.metadata["mystnb"]["code_prompt_show"] == "Data"
    assert folded.metadata["tags"] == ["hide-input"] and folded.source == "print(2)" and not long.metadata


def test_an_overview_orders_its_folder_and_loses_no_page(tmp_path):
    text = "[z](z.ipynb#part), [inner](sub/b.ipynb), [elsewhere](../other.ipynb), [m](m.ipynb), [again](z.ipynb)"
    notebooks = [written(tmp_path / "overview.ipynb", new_markdown_cell(text))]
    notebooks += [written(tmp_path / name) for name in ("10_a.ipynb", "9_a.ipynb", "m.ipynb", "z.ipynb", "sub/b.ipynb")]
    listed = [path.relative_to(tmp_path).as_posix() for path in contents(tmp_path, notebooks)]
    assert listed == ["z.ipynb", "sub/overview.ipynb", "m.ipynb", "9_a.ipynb", "10_a.ipynb"]


def test_every_link_between_notebooks_has_a_target():
    found = [(path.relative_to(ROOT), target) for path in all_notebooks() for target in links(path)]
    assert len(found) > 100 and [(str(path), target.name) for path, target in found if not target.exists()] == []


def test_every_figure_has_alternative_text():
    texts = [
        (path.name, cell.metadata.get("mystnb", {}).get("image", {}).get("alt", ""))
        for path in all_notebooks()
        for cell in page(path).cells
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
    ]
    assert len(texts) > 100 and [(name, text) for name, text in texts if len(text.split()) < 8] == []


def test_every_described_figure_is_stored():
    """An edit that empties a cell's outputs would leave its page without the picture."""
    described = [
        (path.relative_to(ROOT).as_posix(), cell)
        for path in all_notebooks()
        for cell in json.loads(path.read_bytes())["cells"]
        if cell["cell_type"] == "code" and "#| fig-alt" in "".join(cell["source"])
    ]
    empty = [name for name, cell in described if not any("image/png" in out.get("data", {}) for out in cell["outputs"])]
    assert len(described) > 100 and empty == [], "run: python run.py refresh NOTEBOOK"
