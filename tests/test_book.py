"""The book runs, bears a reader's edits, stays short enough for an afternoon, and is the source of what it teaches."""

import ast
import re
import subprocess
import sys
from typing import NamedTuple

import nbformat
import pytest
from nbformat.v4 import new_code_cell

from tools.notebooks import (
    ROOT,
    broken_claims,
    checks_outside_claims,
    code_to_run,
    printed,
    run_cells,
    solutions,
    sources,
)

CHAPTERS = sorted((ROOT / "nbs/book").glob("[0-9]*.ipynb"))
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def visible_lines(path):
    """The lines of code that the site shows, those of folded imports and solutions included."""
    shown = [code for code in sources(path, "code") if not re.search(r"^#\| (hide|echo: false)$", code, re.MULTILINE)]
    shown += solutions(path)
    return [line for code in shown for line in code.splitlines() if line.strip() and not line.startswith("#|")]


def prose(path):
    """A chapter's text, without its code and the targets of its links."""
    text = re.sub(r"^```.*?^```", "", "\n".join(sources(path, "markdown")), flags=re.MULTILINE | re.DOTALL)
    return re.sub(r"\]\([^)]*\)", "]", text)


def test_the_book_keeps_to_its_budget():
    assert 10 <= len(CHAPTERS) <= 14
    assert 500 < sum(len(visible_lines(path)) for path in CHAPTERS) <= 1500


@each_chapter
def test_a_chapter_has_six_words_to_each_line_of_code(path):
    assert len(prose(path).split()) >= 6 * len(visible_lines(path))


@each_chapter
def test_a_chapters_code_fits_the_page(path):
    assert [line for line in visible_lines(path) if len(line) > 88] == []


@each_chapter
def test_a_chapter_avoids_the_librarys_own_words(path):
    assert re.findall(r"\b(?:seats?|menus?|core|workspace)\b", prose(path)) == []


@each_chapter
def test_a_chapter_has_a_widget_and_tested_exercises(path):
    code = sources(path, "code")
    questions = re.findall(r"^\*\*\d\.\*\*", prose(path).partition("## Exercises")[2], re.MULTILINE)
    work_cells = [cell for cell in code if cell.startswith("# Your work on exercise")]
    assert 2 <= len(questions) == len(work_cells) == len(solutions(path)) <= 3
    assert all("assert" in solution for solution in solutions(path))
    assert any(re.search(r"^bn\.widgets\.", cell, re.MULTILINE) for cell in code)


def test_the_library_uses_all_that_the_book_exports():
    """Apart from the book's own simulator, in bcd_nna/book, which each chapter hands on to the next."""
    library, exported, simulator = set(), set(), set()
    for module in (ROOT / "bcd_nna").rglob("_*.py"):
        source = module.read_text(encoding="utf-8")
        tree = ast.parse(source)
        if "nbs/book/" not in source:
            library |= {name.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for name in node.names}
        elif module.name != "_modidx.py":
            names = {node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
            exported |= names
            if module.parent.name == "book":
                simulator |= names
    assert len(exported) > 20 and exported - simulator - library == set()


@each_chapter
def test_no_check_stops_a_reader(path):
    """Every assertion stands inside `with claim(...)`."""
    for code in sources(path, "code"):
        assert checks_outside_claims(code) == []


def test_the_solutions_pass_the_linter(tmp_path):
    for path in CHAPTERS:
        cells = [new_code_cell(code.strip()) for code in code_to_run(path) + solutions(path)]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / path.name)
    ruff = [sys.executable, "-m", "ruff", "check", "--config", ROOT / "pyproject.toml", "--ignore=E402,F811,ANN,B018,I"]
    run = subprocess.run([*ruff, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


class Edit(NamedTuple):
    """A change that a reader might make to a chapter's own cell."""

    old: str
    new: str


EDITS = {
    "01_problem": Edit("t_ns, g=0.001", "t_ns, g=0.005"),
    "02_chip": Edit("upper = max(pair,", "upper = min(pair,"),
    "03_decoherence": Edit("ONE_QUBIT_NS) -> Any:\n    return dephasing(", "1000) -> Any:\n    return dephasing("),
    "04_collisions": Edit("(delta * ns / w) ** 2) ** 3", "(delta * ns / w) ** 2) ** 2"),
    "05_blocks": Edit("if overlap or neighbour not in visited", "if overlap or neighbour in visited"),
    "06_descent": Edit("f[block.parameters] = best_for(block, f)", "f[block.parameters] = best_for(block, start)"),
    "07_pattern_search": Edit("problem.epoch, first=None", "problem.epoch, first=1"),
    "08_convergence": Edit("gain = max(gain, here - problem(x))", "gain = max(gain, 1e-6 + here - problem(x))"),
    "09_complexity": Edit("return 3 ** len(block.parameters)", "return 2 ** len(block.parameters)"),
    "10_ordering": Edit("cheapest, price = min(offers,", "cheapest, price = max(offers,"),
    "11_snake": Edit("if done.issuperset(parameters_of(term))", "if done.intersection(parameters_of(term))"),
    "12_claims": Edit("bn.PatternSearch(iterations=5)", "bn.PatternSearch(radius_ghz=0.002, iterations=1)"),
    "13_beyond": Edit("hot=0.1, cold=0.01, epochs=40", "hot=1, cold=1, epochs=12"),
}


def pictures(cells):
    return [out.data["image/png"] for cell in cells for out in cell.outputs if "image/png" in out.get("data", {})]


@each_chapter
def test_a_chapter_runs_as_shipped_and_as_edited(path):
    """One kernel runs the chapter and its solutions. The reader then edits one cell, and runs the chapter again."""
    code, edit = code_to_run(path), EDITS[path.stem]
    (place,) = [i for i, source in enumerate(code) if edit.old in source]
    shipped = [new_code_cell(source) for source in code + solutions(path)]
    edited = [new_code_cell(source.replace(*edit)) for source in code]
    run_cells(shipped + edited, path.parent, drafts=True)
    assert broken_claims(printed(shipped)) == []
    assert pictures(edited[:place]) == pictures(shipped[:place])
    assert pictures(edited[place:]) != pictures(shipped[place : len(code)]), "no figure shows the edit"
    assert broken_claims(printed(edited)), "no claim notices the edit"
