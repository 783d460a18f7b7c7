"""The package as a user gets it: in a new environment, away from the checkout, without development tools."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import bcd_nna as bn
from tools.notebooks import ROOT, broken_claims

RUN_TUTORIALS = """
import pathlib, sys
from tools.notebooks import execute, printed
for path in sorted(pathlib.Path(sys.argv[1]).glob("[!9]*.ipynb")):  # the ninth needs the labs' software
    print("ran", path.name, "and it said:\\n" + printed(execute(path, drafts=True, PYTHONPATH="", BCD_NNA_QUICK="1").cells))
"""


def output(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "JUPYTER_PATH")}
    run = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr


def borrow_machine_code(package):
    """Give the installed `package` what the other tests have compiled in the checkout, and it has not compiled itself.

    Numba takes an entry only if the source is the same, as are its own version and the processor.
    """
    for index in (ROOT / "bcd_nna").rglob("*.nbi"):
        copy = package / index.relative_to(ROOT / "bcd_nna")
        if copy.parent.parent.is_dir() and not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            for file in [index, *index.parent.glob(f"{index.stem}.*.nbc")]:
                shutil.copy(file, copy.parent)


def test_wheel_allocates_and_runs_the_tutorials(checkout, tmp_path):
    output(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=checkout)
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = sys.executable, "-m", "pip", "--python", tmp_path / "env"
    output(*pip, "install", "--no-compile", f"{next(tmp_path.glob('*.whl'))}[codes]", cwd=tmp_path)
    assert "nbdev" not in output(*pip, "list", cwd=tmp_path)
    locate = "import bcd_nna; bcd_nna.__version__; print(*bcd_nna.__path__)"
    package = Path(output(scripts / "python", "-c", locate, cwd=tmp_path).strip())
    assert package.is_relative_to(tmp_path)

    output(scripts / "bcd-nna", "template", "chip.xlsx", cwd=tmp_path)
    cold, warm = (
        output(scripts / "bcd-nna", "allocate", "chip.xlsx", "--out=plan.json", "--out=plan.html", cwd=tmp_path)
        for _ in "12"
    )
    assert "compiling" in cold and "compiling" not in warm
    plan = bn.load_result(tmp_path / "plan.json")
    assert plan.error < 0.5 * plan.history[0] and not bn.ErrorModel(plan.device).violations(plan.frequencies)

    borrow_machine_code(package)
    ran = output(scripts / "python", "-c", RUN_TUTORIALS, checkout / "nbs/tutorials", cwd=ROOT)
    assert ran.count(".ipynb and it said") == 10 and broken_claims(ran) == []
    assert "once per install" not in ran, "the command line has given that notice already"


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_git_url_installs(checkout, tmp_path):
    for command in ("init", "add .", "-c user.name=test -c user.email= -c commit.gpgsign=false commit -m test"):
        output("git", *command.split(), cwd=checkout)
    output(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--target",
        tmp_path,
        f"git+{checkout.as_uri()}",
        cwd=tmp_path,
    )
    assert str(tmp_path) in output(sys.executable, "-c", "import bcd_nna.cli; print(bcd_nna.__file__)", cwd=tmp_path)
