"""Make small random mistakes in a scratch copy of the library, and count how many the tests catch.

python run.py mutants [--count 40] [--seed N] [--workers N]

The mutants are drawn in equal numbers from lab/, files/, simulator/ and solvers/, and within a part every place is as
likely as any other. The tests that `tests_of` lists first run once without a mutant, with a probe at each place. That
gives what each costs, and which places it reaches. A module with compiled code bears no probes, and counts as reached
by every test that imports it.

A mutant meets its own notebook, and then the tests that reach it: first those that bear the name of one of its folders,
then the others, each group from the cheapest. A failure counts only if that test passes again without the mutant.
The search ends after --budget seconds of tests, so the share that is printed is a lower bound. It needs Linux.
"""

import argparse
import ast
import copy
import os
import random
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import nbformat

from tools.forking import Forks
from tools.notebooks import ROOT, broken_claims, code_to_run

PARTS = ("lab", "files", "simulator", "solvers")
# These check the sources, the docs or the tools, or need a kernel, a browser or an installation.
LEFT_OUT = "book browser docs install interrupts long_jobs loop mutants notebooks reference site sources tutorials"
HANG_SECONDS = 300  # several times what the longest test takes, even if it must compile the whole library
MEMORY_BYTES = 8 * 2**30  # a mutant that asks for more fails, and leaves the machine alive

_OPERATORS: dict[type, list[type]] = {
    ast.Lt: [ast.LtE, ast.GtE],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.LtE],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.BitAnd: [ast.BitOr],
    ast.BitOr: [ast.BitAnd],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
}
_OPPOSITES = {"any": "all", "min": "max", "minimum": "maximum", "argmin": "argmax", "floor": "ceil"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_DECLARATIONS = ("annotation", "returns", "decorator_list", "pattern")
_EXPORTED = re.compile(r"^#\s*\|\s*export", re.MULTILINE)
_COMPILES = re.compile(r"^from .* import .*\b(compiled|inlined|compact|Formula)\b|\bnumba\b", re.MULTILINE)
# Compiling would otherwise count as the cost of whichever test came first.
_WARM_UP = "import bcd_nna as bn; bn.allocate(bn.random_device(bn.grid(2, 3)))"
_PROBE = """
import functools, pathlib

@functools.cache
def reached(number):
    pathlib.Path(__file__).with_name("reached").joinpath(str(number)).touch()
"""

Node = TypeVar("Node", bound=ast.AST)
Job = TypeVar("Job")
Answer = TypeVar("Answer")


def _with(node: Node, **fields: object) -> Node:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _is_text(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_text(node.left) or _is_text(node.right)
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def mistakes(node: ast.AST) -> list[ast.AST]:
    """What might have been written in place of `node`."""
    match node:
        case ast.Compare(ops=[first, *rest]):
            return [_with(node, ops=[other(), *rest]) for other in _OPERATORS[type(first)]]
        case ast.BinOp(op=operator) | ast.BoolOp(op=operator) | ast.AugAssign(op=operator):
            return [_with(node, op=other()) for other in _OPERATORS.get(type(operator), [])]
        case ast.UnaryOp(operand=operand):
            return [operand]
        case ast.Call(func=ast.Name(id=name) as function) if name in _OPPOSITES:
            return [_with(node, func=_with(function, id=_OPPOSITES[name]))]
        case ast.Call(func=ast.Attribute(attr=name) as method) if name in _OPPOSITES:
            return [_with(node, func=_with(method, attr=_OPPOSITES[name]))]
        case ast.Constant(value=bool(value)):
            return [ast.Constant(not value)]
        case ast.Constant(value=int(value)):
            return [ast.Constant(value + 1)]
        case ast.Constant(value=float(value)):
            return [ast.Constant(2 * value or 1.0)]
    return []


def places(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes under `node` that can be mistaken, outside messages, annotations and decorators."""
    if isinstance(node, ast.Raise | ast.Assert) or _is_text(node):
        return
    if mistakes(node):
        yield node
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in _DECLARATIONS:
                yield from places(child)


class _Replacer(ast.NodeTransformer):
    def __init__(self, replacements: Mapping[ast.AST, ast.AST]) -> None:
        self.replacements = replacements

    def visit(self, node: ast.AST) -> ast.AST:
        self.generic_visit(node)
        return self.replacements.get(node, node)


class Mutant(NamedTuple):
    """A `module`, relative to the root; the number of one of its places; and the number of a mistake at that place."""

    module: Path
    place: int
    mistake: int

    def applied_to(self, sources: list[str]) -> list[str]:
        """`sources` with the mistake. They are the module, or the cells that export it, which have the same places."""
        trees = [ast.parse(source) for source in sources]
        node = [node for tree in trees for node in places(tree)][self.place]
        replacer = _Replacer({node: mistakes(node)[self.mistake]})
        return [ast.unparse(replacer.visit(tree)) for tree in trees]

    def described(self, root: Path) -> str:
        node = list(places(ast.parse(_read(root / self.module))))[self.place]
        wrong = mistakes(node)[self.mistake]
        return f"{self.module}:{vars(node)['lineno']}  {ast.unparse(node)}  ->  {ast.unparse(wrong)}"

    def notebook(self, root: Path) -> Path:
        return Path(re.findall(r"File to edit: [./]*(nbs/.*\.ipynb)", _read(root / self.module))[0])


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def draw(root: Path, count: int, seed: int) -> list[Mutant]:
    """`count` mutants at different places, from each part in turn."""
    rng = random.Random(seed)
    pools = []
    for part in PARTS:
        pool = [
            Mutant(path.relative_to(root), place, rng.randrange(len(mistakes(node))))
            for path in sorted((root / "bcd_nna" / part).rglob("*.py"))
            for place, node in enumerate(places(ast.parse(_read(path))))
        ]
        rng.shuffle(pool)
        pools.append(pool)
    return [pools[turn % len(pools)].pop() for turn in range(count)]


def with_probes(source: str, numbers: dict[int, int]) -> str:
    """A module that says when it reaches each place among the keys of `numbers`, by that place's number."""
    calls = {place: f"__import__('probe').reached({number})" for place, number in numbers.items()}
    if _COMPILES.search(source):
        return "\n".join([source, *calls.values()])
    tree = ast.parse(source)
    nodes = list(places(tree))
    probes: dict[ast.AST, ast.expr] = {}
    for place, call in calls.items():
        node = nodes[place]
        value = node.value if isinstance(node, ast.AugAssign) else node
        assert isinstance(value, ast.expr)
        probes[value] = ast.BoolOp(ast.Or(), [ast.parse(call, mode="eval").body, probes.get(value, value)])
    return ast.unparse(_Replacer(probes).visit(tree))


def tests_of(root: Path) -> list[Path]:
    """The notebooks of the four parts, the chapters that build the simulator again, and the files of checks."""
    notebooks = [path for part in PARTS for path in (root / "nbs/library" / part).rglob("*.ipynb")]
    notebooks = [path for path in notebooks if path.stem != "overview" and ".ipynb_checkpoints" not in path.parts]
    files = [path for path in root.glob("tests/test_*.py") if path.stem.removeprefix("test_") not in LEFT_OUT.split()]
    return sorted(path.relative_to(root) for path in [*notebooks, *root.glob("nbs/book/0[34]_*.ipynb"), *files])


class Run(NamedTuple):
    """How a test went: its CPU `seconds`, and the numbers of the probes that it `reached`."""

    passed: bool
    hung: bool
    seconds: float
    reached: set[int]


class Scratch:
    """A copy of the project at `root` in `folder`, with its compiled code, and a process that runs tests there."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.folder = folder
        for name in ("bcd_nna", "nbs", "tests", "tools"):
            shutil.copytree(root / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(root / "pyproject.toml", folder)
        if (root / "build").exists():  # the labs' software, which takes a minute to install
            (folder / "build").symlink_to(root / "build")
        (folder / "probe.py").write_text(_PROBE, encoding="utf-8")
        self.forks = Forks(PYTHONPATH=str(folder), PYTHONDONTWRITEBYTECODE="", BCD_NNA_QUICK="1")

    def close(self) -> None:
        self.forks.close()

    @contextmanager
    def holding(self, sources: dict[Path, str]) -> Iterator[None]:
        """Give modules other sources for a while. Python's and Numba's caches go by a file's time: each text has its own."""
        originals = {module: (_read(self.folder / module), (self.folder / module).stat()) for module in sources}
        for module, source in sources.items():
            (self.folder / module).write_text(source, encoding="utf-8")
            stamp = hash(source) % 2**30
            os.utime(self.folder / module, (stamp, stamp))
        try:
            yield
        finally:
            for module, (source, stat) in originals.items():
                (self.folder / module).write_text(source, encoding="utf-8")
                os.utime(self.folder / module, ns=(stat.st_atime_ns, stat.st_mtime_ns))

    def run_cells(self, cells: list[str], where: Path) -> Run:
        """Run `cells` as a notebook in the folder `where`."""
        limits = f"__import__('signal').alarm({HANG_SECONDS})\n"
        limits += f"__import__('resource').setrlimit(__import__('resource').RLIMIT_DATA, {(MEMORY_BYTES,) * 2})"
        clock = "print('CPU seconds:', sum(__import__('os').times()[:4]))"
        path = self.folder / where / "running.ipynb"
        code = [nbformat.v4.new_code_cell(source) for source in (limits, *cells, clock)]
        nbformat.write(nbformat.v4.new_notebook(cells=code), path)
        marks = self.folder / "reached"
        marks.mkdir()
        began = time.monotonic()
        outcome = self.forks.run(path)
        hung = time.monotonic() - began >= HANG_SECONDS
        reached = {int(mark.name) for mark in marks.iterdir()}
        shutil.rmtree(marks)
        path.unlink()
        seconds = sum(map(float, re.findall(r"CPU seconds: (\S+)", outcome.printed)))
        return Run(outcome.passed and not broken_claims(outcome.printed), hung, seconds, reached)

    def cells_of(self, test: Path) -> list[str]:
        if test.suffix == ".ipynb":
            return code_to_run(self.folder / test)
        arguments = [test.name, "-x", "-n0", "--tb=no", f"--basetemp={self.folder / 'temporary'}"]
        return [f"import pytest\nassert pytest.main({arguments}) == 0"]

    def run(self, test: Path, mutant: Mutant | None = None) -> Run:
        cells = self.cells_of(test)
        if mutant is None:
            return self.run_cells(cells, test.parent)
        if test == mutant.notebook(self.folder):  # it runs its own copy of the code
            exported = [number for number, cell in enumerate(cells) if _EXPORTED.search(cell)]
            for number, cell in zip(exported, mutant.applied_to([cells[number] for number in exported])):
                cells[number] = cell
        [source] = mutant.applied_to([_read(self.folder / mutant.module)])
        with self.holding({mutant.module: source}):
            return self.run_cells(cells, test.parent)

    def catcher(self, mutant: Mutant, tests: Iterable[Path]) -> str | None:
        """The first of `tests` that fails with `mutant` and passes without it."""
        for test in tests:
            run = self.run(test, mutant)
            if not run.passed and self.run(test).passed:
                return f"{test} (hangs)" if run.hung else str(test)
        return None


def affordable(mutant: Mutant, costs: dict[Path, float], budget: float) -> list[Path]:
    """The tests among `costs` that fit the `budget`, in the order in which `mutant` meets them."""
    folders = mutant.module.parts[1:-1]
    order = sorted(costs, key=lambda test: (not any(name in str(test) for name in folders), costs[test]))
    chosen = []
    for test in order:
        if costs[test] <= budget:
            budget -= costs[test]
            chosen.append(test)
    return chosen


def _shared_out(work: Callable[[Scratch, Job], Answer], jobs: list[Job], scratches: list[Scratch]) -> Iterator[Answer]:
    """Do each job in whichever scratch copy is free."""
    free: SimpleQueue[Scratch] = SimpleQueue()
    for scratch in scratches:
        free.put(scratch)

    def do(job: Job) -> Answer:
        scratch = free.get()
        try:
            return work(scratch, job)
        finally:
            free.put(scratch)

    with ThreadPoolExecutor(len(scratches)) as pool:
        yield from pool.map(do, jobs)


def survey(mutants: list[Mutant], scratches: list[Scratch]) -> dict[Path, Run]:
    """Run each test with a probe in place of each mutant."""
    root = scratches[0].folder
    numbers: dict[Path, dict[int, int]] = {}
    for number, mutant in enumerate(mutants):
        numbers.setdefault(mutant.module, {})[mutant.place] = number
    probed = {module: with_probes(_read(root / module), own) for module, own in numbers.items()}
    tests = tests_of(root)
    with ExitStack() as stack:
        for scratch in scratches:
            stack.enter_context(scratch.holding(probed))
        list(
            _shared_out(lambda scratch, cell: scratch.run_cells([cell], Path()), [_WARM_UP] * len(scratches), scratches)
        )
        return dict(zip(tests, _shared_out(Scratch.run, tests, scratches)))


def report(mutants: list[Mutant], scratches: list[Scratch], budget: float) -> None:
    """Try each mutant, and print what caught it."""
    names = {mutant: mutant.described(scratches[0].folder) for mutant in mutants}
    owners = {mutant: mutant.notebook(scratches[0].folder) for mutant in mutants}
    runs = survey(mutants, scratches)
    print(f"Without a mutant, {len(runs)} tests take {sum(run.seconds for run in runs.values()):.0f} CPU seconds.")
    for test, run in runs.items():
        if not run.passed:
            print(f"{test} fails without a mutant, and is left out.")

    def judge(scratch: Scratch, mutant: Mutant) -> str | None:
        number = mutants.index(mutant)
        costs = {test: run.seconds for test, run in runs.items() if run.passed and number in run.reached}
        costs.pop(owners[mutant], None)
        others = affordable(mutant, costs, budget)
        catcher = scratch.catcher(mutant, [owners[mutant], *others])
        survival = f"SURVIVED its notebook, and {len(others)} of the {len(costs)} other tests that reach it"
        print(f"{number + 1}. {names[mutant]}\n    {catcher or survival}", flush=True)
        return catcher

    catchers = dict(zip(mutants, _shared_out(judge, mutants, scratches)))
    caught = {mutant: catcher for mutant, catcher in catchers.items() if catcher}
    by_owner = [mutant for mutant, catcher in caught.items() if catcher.startswith(str(owners[mutant]))]
    print(f"Caught by the owning notebook: {len(by_owner)} of {len(mutants)} ({len(by_owner) / len(mutants):.0%})")
    print(f"Caught in all: {len(caught)} of {len(mutants)} ({len(caught) / len(mutants):.0%})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=40, help="how many mutants")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="by default a fresh one")
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1, help="how many tests run at once")
    parser.add_argument("--budget", type=float, default=120, help="CPU seconds of further tests for one mutant")
    args = parser.parse_args()
    if args.count < 1 or args.workers < 1:
        parser.error("--count and --workers must be at least 1")
    print(f"Seed {args.seed}.", flush=True)
    with ExitStack() as stack:
        folders = [Path(stack.enter_context(TemporaryDirectory())) for _ in range(args.workers)]
        scratches = [stack.enter_context(closing(Scratch(ROOT, folder))) for folder in folders]
        report(draw(folders[0], args.count, args.seed), scratches, args.budget)


if __name__ == "__main__":
    main()
