"""The book stays short enough for an afternoon, and stays the source of what it teaches."""

import ast
import re

import nbformat
import pytest

from tools.notebooks import ROOT

CHAPTERS = sorted((ROOT / "nbs/book").glob("[0-9]*.ipynb"))
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def sources(path, kind):
    return [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


def visible_lines(path):
    """The lines of code that the site shows, those of folded imports and solutions included."""
    shown = [code for code in sources(path, "code") if not re.search(r"^#\| (hide|echo: false)$", code, re.MULTILINE)]
    return [line for code in shown for line in code.splitlines() if line.strip() and not line.startswith("#|")]


def prose(path):
    """A chapter's text, without the targets of its links."""
    return re.sub(r"\]\([^)]*\)", "]", "\n".join(sources(path, "markdown")))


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
    solutions = [cell for cell in code if cell.startswith('#| code-summary: "Solution"\n#| code-fold: true')]
    assert 2 <= len(questions) == len(solutions) <= 3 and all("assert" in cell for cell in solutions)
    assert any(re.search(r"^bn\.widgets\.", cell, re.MULTILINE) for cell in code)


def test_the_library_uses_all_that_the_book_exports():
    library, exported = set(), set()
    for module in (ROOT / "bcd_nna").rglob("_*.py"):
        source = module.read_text(encoding="utf-8")
        tree = ast.parse(source)
        if "nbs/book/" not in source:
            library |= {name.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for name in node.names}
        elif module.name != "_modidx.py":
            exported |= {node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    assert len(exported) > 20 and exported - library == set()
