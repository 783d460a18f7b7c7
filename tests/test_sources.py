"""Style, types, and that what is generated matches the notebooks."""

import ast
import re
import subprocess
import sys

import pytest

from tools.notebooks import ROOT, all_notebooks, export
from tools.readme import readme_files


@pytest.mark.parametrize("command", ["ruff check .", "ruff format --check .", "mypy"])
def test_linter_passes(command):
    run = subprocess.run([sys.executable, "-m", *command.split()], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def modules(root):
    paths = (path for path in (root / "bcd_nna").rglob("*.py") if path.name != "_modidx.py")
    return {path.relative_to(root).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def test_package_is_what_the_notebooks_export(checkout):
    export(checkout)
    assert modules(checkout) == modules(ROOT), "run: python run.py export"


def test_readme_is_what_the_index_gives():
    for name, content in readme_files(ROOT).items():
        assert (ROOT / name).read_bytes() == content, "run: python run.py export"


def test_modules_import_only_from_earlier_chapters():
    parts = ["support", "nbs", "experiments", "files", "lab", "views", "reference"]
    chapters = sorted(
        (nb for nb in all_notebooks() if nb.parent.name in parts), key=lambda nb: parts.index(nb.parent.name)
    )
    found = (re.search(r"default_exp ([\w.]+)", nb.read_text(encoding="utf-8")) for nb in chapters)
    order = [match[1] for match in found if match]
    for place, name in enumerate(order):
        tree = ast.parse(modules(ROOT)[f"bcd_nna/{name.replace('.', '/')}.py"])
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("bcd_nna.")):
                package = name.split(".")[: -node.level] if node.level else []
                assert ".".join([*package, node.module.removeprefix("bcd_nna.")]) in order[:place], (name, node.module)
