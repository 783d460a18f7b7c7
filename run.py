"""Set up a private environment in .venv, and run one of the project's commands in it.

  example      allocate a simulated example chip; leave its table, picture and report in output/
  lab          open the tutorials in JupyterLab
  test         run every notebook and check; further arguments go to pytest
  test nbs/... export only the given notebooks and run them, which takes seconds
  mutants      make random small mistakes in a copy of the library, and count those that the tests catch
  docs         build the docs site in _docs/, or only the given notebooks
  experiments  regenerate the paper's experiments
  benchmark    regenerate the benchmarks
  export       write the library and the README from the notebooks
  refresh      the same, then run the given notebooks and store their outputs
  install      only set up, with the given extras: dev, dask, codes, benchmark
"""  # fmt: skip

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BIN = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")
OUTPUTS = [f"--out=output/example_plan.{ending}" for ending in ("csv", "png", "html")]
COMMANDS = {  # the extras that each needs, and its arguments to Python
    "lab": (["dev"], "-m jupyterlab --ServerApp.root_dir=nbs nbs/tutorials/1_first_allocation.ipynb"),
    "test": (["dev"], "-m pytest"),
    "mutants": (["dev"], "-m tools.mutants"),
    "docs": (["dev"], "-m tools.docs"),
    "experiments": (["dev"], "-m tools.notebooks refresh nbs/library/experiments nbs/book/12_claims.ipynb"),
    "benchmark": (["dev", "benchmark"], "-m tools.notebooks refresh nbs/benchmarks"),
    "export": (["dev"], "-m tools.notebooks export"),
    "refresh": (["dev"], "-m tools.notebooks refresh"),
}


def call(*command: str) -> None:
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"}
    if status := subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode:
        sys.exit(status)


def install(extras: list[str]) -> None:
    """Install the project with `extras`, unless that was done since settings.ini last changed."""
    stamp = BIN.parent / f"installed-{hashlib.sha256((ROOT / 'settings.ini').read_bytes()).hexdigest()[:12]}"
    present = stamp.read_text().split() if stamp.exists() else []
    if stamp.exists() and set(extras) <= set(present):
        return
    print("Setting up .venv; this takes a minute or two, once.", flush=True)
    if not list(BIN.glob("pip*")):
        venv.create(BIN.parent, with_pip=True, symlinks=os.name != "nt")
    call(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{','.join(extras)}]" if extras else ".")
    stamp.write_text(" ".join(sorted({*present, *extras})))


def install_ibm_files() -> None:
    """A benchmark reads the calibration files in this package. It runs none of its code, so qiskit is left out."""
    if not (target := ROOT / "build/ibm").exists():
        call(PYTHON, "-m", "pip", "install", "--quiet", "--no-deps", f"--target={target}", "qiskit-ibm-runtime==0.52.1")


def names_notebooks(argument: str) -> bool:
    """Whether `argument` is a path under nbs/, or is meant as one."""
    is_for_pytest = argument.startswith("-")
    return not is_for_pytest and (argument.endswith(".ipynb") or (ROOT / argument).is_relative_to(ROOT / "nbs"))


def main(name: str = "", *more: str) -> None:
    if name == "install":
        install(list(more))
    elif name == "example":
        install([])
        if not (ROOT / "output/example_chip.csv").exists():
            call(str(BIN / "bcd-nna"), "template", "output/example_chip.csv")
        call(str(BIN / "bcd-nna"), "allocate", "output/example_chip.csv", *OUTPUTS, *more)
    elif name == "test" and more and names_notebooks(more[0]):
        install(["dev"])
        call(PYTHON, "-m", "tools.trying", *more)
    elif name in COMMANDS:
        install(COMMANDS[name][0])
        if name == "benchmark":
            install_ibm_files()
        call(PYTHON, *COMMANDS[name][1].split(), *more)
    else:
        print(f"usage: python run.py COMMAND\n\n{__doc__}")
        sys.exit(0 if name in ("-h", "--help") else 2)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"bcd_nna needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
