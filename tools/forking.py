"""Run notebooks in forks of one process that has imported the large libraries already.

Starting a kernel and importing NumPy, Numba and matplotlib takes longer than most library notebooks do.
A fork costs nothing, and is as fresh: the parent never imports bcd_nna and runs no cell. The cells run in IPython, as
they do under nbdev_test.
"""

import atexit
import gc
import importlib
import io
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, NoReturn

from tools.notebooks import DRAFT_FIGURES, ROOT, code_to_run, solutions

CAN_FORK = sys.platform == "linux"
_LIBRARIES = """IPython hypothesis.strategies ipywidgets matplotlib.pyplot nbformat networkx numpy.testing openpyxl pandas
    scipy.stats tqdm.auto yaml"""


class Outcome(NamedTuple):
    passed: bool
    printed: str


class Forks:
    """The parent process, with further environment `variables`. For a single notebook it need not `preload`."""

    def __init__(self, *, preload: bool = True, **variables: str) -> None:
        settings = {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        self.parent = subprocess.Popen(
            [sys.executable, "-P", "-m", "tools.forking", *(["--preload"] if preload else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": str(ROOT), **settings, **variables},
            text=True,
        )

    def run(self, notebook: Path) -> Outcome:
        assert self.parent.stdin and self.parent.stdout
        with TemporaryDirectory() as folder:
            log = Path(folder, "log")
            print(json.dumps([str(notebook), str(log)]), file=self.parent.stdin, flush=True)
            status = int(self.parent.stdout.readline())
            return Outcome(status == 0, log.read_text(encoding="utf-8", errors="replace"))

    def close(self) -> None:
        self.parent.communicate()


def _run_cells(notebook: Path, log: str) -> bool:
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    with open(os.devnull) as nothing, open(log, "w") as file:
        for stream, target in [(sys.stdin, nothing), (sys.stdout, file), (sys.stderr, file)]:
            os.dup2(target.fileno(), stream.fileno())
    os.chdir(notebook.parent)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # as a kernel does; a background job ignores it
    config = Config(HistoryManager={"enabled": False}, InlineBackend={"print_figure_kwargs": DRAFT_FIGURES})
    shell = InteractiveShell.instance(colors="nocolor", config=config)
    shell.enable_gui = lambda gui=None: None  # type: ignore[method-assign]
    cells = code_to_run(notebook) + solutions(notebook)
    return all(shell.run_cell(source, store_history=True).success for source in cells)


def _leave(status: int) -> NoReturn:
    """Exit without taking the interpreter apart, which would last longer than many notebooks do."""
    threading._shutdown()  # type: ignore[attr-defined]  # noqa: SLF001
    atexit._run_exitfuncs()  # noqa: SLF001
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def _preload() -> None:
    """Do once what each fork would otherwise do for itself."""
    import numba
    from matplotlib.figure import Figure

    for name in _LIBRARIES.split():
        importlib.import_module(name)
    numba.njit(lambda: 0)()  # Numba sets itself up on its first call
    figure = Figure()
    figure.subplots().set_yscale("log")
    figure.savefig(io.BytesIO())  # and matplotlib its fonts and its parser of formulas
    gc.freeze()  # a fork's collector would go through all this, and so copy each page of it


def _serve() -> None:
    for line in iter(sys.stdin.readline, ""):
        notebook, log = json.loads(line)
        if (child := os.fork()) == 0:
            _leave(0 if _run_cells(Path(notebook), log) else 1)
        print(os.waitpid(child, 0)[1], flush=True)


if __name__ == "__main__":
    if "--preload" in sys.argv:
        _preload()
    _serve()
