"""tools/mutants.py, on a toy project in which the fate of each mutant is known."""

import ast
import re
import shutil
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import nbformat
import pytest

from tools import mutants
from tools.notebooks import ROOT

needs_forks = pytest.mark.skipif(sys.platform != "linux", reason="notebooks are forked only on Linux")

SOURCE = """
def double(x):
    return x + x

def is_small(x, limit):
    return not x // limit

def unused(x):
    return -x
"""
TESTS = {
    "small": "from bcd_nna.lab._toy import is_small\n\ndef test():\n    assert is_small(1, 2)",
    "broken": "from bcd_nna.lab._toy import unused\n\ndef test():\n    assert unused(1) == 0",
    "sources": "def test():\n    assert '-x' in open('../bcd_nna/lab/_toy.py').read()",
}
MODULE = Path("bcd_nna/lab/_toy.py")


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    root = tmp_path_factory.mktemp("toy")
    for folder in ("bcd_nna/lab", "nbs/library/lab", "tests"):
        (root / folder).mkdir(parents=True)
    shutil.copytree(ROOT / "tools", root / "tools")
    shutil.copy(ROOT / "pyproject.toml", root)
    (root / "bcd_nna/__init__.py").touch()
    (root / MODULE).write_text(f"# File to edit: ../../nbs/library/lab/toy.ipynb.\n{SOURCE}")
    cells = ["three = 1 + 2", f"#| export{SOURCE}", "assert double(three) == 6"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbformat.write(notebook, root / "nbs/library/lab/toy.ipynb")
    for name, source in TESTS.items():
        (root / f"tests/test_{name}.py").write_text(source)
    with closing(mutants.Scratch(root, tmp_path_factory.mktemp("scratch"))) as scratch:
        yield scratch


def test_mistakes_are_made_in_code_and_not_in_annotations_or_messages():
    source = "def f(a: A | B) -> C[1]:\n  if any(a) or a < 2.0:\n    raise E(a + 1)\n  return 'x' * 3, f'{a + 1}', True"
    count = len(list(mutants.places(ast.parse(source))))
    made = [mutants.Mutant(MODULE, place, 0).applied_to([source])[0] for place in range(count)]
    changes = [("or", "and"), ("any", "all"), ("<", "<="), ("2.0", "4.0"), ("True", "False")]
    assert made == [ast.unparse(ast.parse(source.replace(*change))) for change in changes]


def test_a_seed_draws_the_same_mutants_from_each_part_in_turn(tmp_path):
    for part in mutants.PARTS:
        (tmp_path / "bcd_nna" / part).mkdir(parents=True)
        (tmp_path / "bcd_nna" / part / "_toy.py").write_text(SOURCE * (1 + len(part)))
    drawn = mutants.draw(tmp_path, 12, seed=1)
    assert Counter(mutant.module.parts[1] for mutant in set(drawn)) == dict.fromkeys(mutants.PARTS, 3)
    assert drawn == mutants.draw(tmp_path, 12, seed=1) != mutants.draw(tmp_path, 12, seed=2)


def test_tests_of_the_same_folder_come_first_and_then_the_cheapest():
    costs = {Path("far"): 1, Path("lab/dear"): 4, Path("too dear"): 3, Path("lab/cheap"): 2}
    assert list(map(str, mutants.affordable(mutants.Mutant(MODULE, 0, 0), costs, 8))) == [
        "lab/cheap",
        "lab/dear",
        "far",
    ]


@needs_forks
def test_each_mutant_meets_its_fate(scratch, capsys):
    mutants.report([mutants.Mutant(MODULE, place, 0) for place in (0, 1, 3)], [scratch], budget=100)
    printed = capsys.readouterr().out
    assert re.findall(r"_toy.py:\d+  (.*)\n +(.*)", printed) == [
        ("x + x  ->  x - x", "nbs/library/lab/toy.ipynb"),
        ("not x // limit  ->  x // limit", "tests/test_small.py"),
        ("-x  ->  x", "SURVIVED its notebook, and 0 of the 0 other tests that reach it"),
    ]
    assert "tests/test_broken.py fails without a mutant" in printed
    assert printed.endswith("notebook: 1 of 3 (33%)\nCaught in all: 2 of 3 (67%)\n")
    assert (scratch.folder / MODULE).read_text().endswith(SOURCE)


@needs_forks
def test_a_test_that_fails_anyway_catches_nothing(scratch):
    assert scratch.catcher(mutants.Mutant(MODULE, 3, 0), [Path("tests/test_broken.py")]) is None


@needs_forks
def test_a_hang_is_ended(scratch, monkeypatch):
    monkeypatch.setattr(mutants, "HANG_SECONDS", 1)
    run = scratch.run_cells(["import signal; signal.pause()"], Path())
    assert run.hung and not run.passed
