"""Style, types, and that what is generated matches the notebooks."""

import ast
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name

import networkx as nx
import pytest

import bcd_nna as bn
from bcd_nna.simulator import _decoherence
from bcd_nna.simulator._terms import MECHANISMS, PHYSICS
from tools.notebooks import ROOT, all_notebooks, export, sources
from tools.readme import readme_files

LAYERS = ["support", "devices", "pulses", "simulator", "bcd", "ordering", "solvers", "experiments"]
LAYERS += [
    "lab.checkpoints",
    "lab.learning",
    "files",
    "lab.advice",
    "lab.calibration",
    "codes",
    "fixed_frequency",
    "views",
    "book",
]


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


def import_graph():
    """An arrow from each internal module to each that it imports."""
    graph = nx.DiGraph()
    for path, source in modules(ROOT).items():
        name = path.removesuffix(".py").replace("/", ".")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and name.count(".") > 1:
                target = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                if target.startswith("bcd_nna."):
                    graph.add_edge(name.removeprefix("bcd_nna."), target.removeprefix("bcd_nna."))
    return graph


def test_imports_go_one_way():
    graph = import_graph()
    assert len(graph) > 100 and next(nx.simple_cycles(graph), None) is None
    layer = {name: next(k for k, layer in enumerate(LAYERS) if name.startswith(f"{layer}.")) for name in graph}
    assert [(name, target) for name, target in graph.edges if layer[target] > layer[name]] == []


def test_the_library_mirrors_the_package():
    exported = [
        (path.relative_to(ROOT / "nbs/library"), name)
        for path, source in code_cells()
        if path.is_relative_to(ROOT / "nbs/library")
        for name in re.findall(r"default_exp ([\w.]+)", source)
    ]
    assert len(exported) > 100
    assert [name for path, name in exported if name.split(".") != [*path.parent.parts, f"_{path.stem}"]] == []


def test_no_folder_is_crowded():
    assert [(folder, n) for folder, n in Counter(nb.parent for nb in all_notebooks()).items() if n > 19] == []


def code_cells():
    for path in all_notebooks():
        yield from ((path, source) for source in sources(path, "code"))


def test_no_cell_is_long_unless_it_is_one_class():
    long = [(path.name, ast.parse(source).body) for path, source in code_cells() if len(source.splitlines()) > 80]
    assert [name for name, body in long if [type(statement) for statement in body] != [ast.ClassDef]] == []


def test_no_underscored_name_is_imported():
    nodes = ((path, node) for path, source in code_cells() for node in ast.walk(ast.parse(source)))
    ours = [(path, node) for path, node in nodes if isinstance(node, ast.ImportFrom) and "bcd_nna." in node.module]
    assert len(ours) > 100
    assert [(path.name, name.name) for path, node in ours for name in node.names if name.name.startswith("_")] == []


def test_module_docstrings_say_what_they_hold():
    texts = {name: ast.get_docstring(ast.parse(source)) for name, source in modules(ROOT).items() if source.strip()}
    assert [name for name, text in texts.items() if not text or text.endswith("?")] == []


def test_the_worked_mechanism_needs_only_its_line_in_the_list(monkeypatch):
    example = re.search(
        r"```python\n(@Formula.*?)```", (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), re.DOTALL
    )
    names = vars(_decoherence) | {"__name__": "__main__"}
    exec(example[1], names)
    device = bn.random_device(bn.grid(1, 2))
    plain, f = bn.ErrorModel(device), [5.82, 5.8, 5.6]
    monkeypatch.setitem(PHYSICS, "full", PHYSICS["full"]._replace(mechanisms=[*MECHANISMS, names["package_mode"]]))
    model = bn.ErrorModel(device)
    assert model.error(f) - plain.error(f) == pytest.approx(1e-3 * (0.5 + 1))
    assert "package_mode" in bn.allocate(model, effort=0.05).mechanisms
    assert any("package" in text.get_text() for text in bn.plots.plot_landscape(model, f, 0).get_legend().get_texts())
