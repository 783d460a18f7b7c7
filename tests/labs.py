"""An environment with the labs' own software, which must load what we write.

Qibocal and QUAM need older versions of pandas, click and cma than the rest of the tests use, so they get an environment of
their own, in build/labs. `python tests/labs.py` makes it, in about a minute; otherwise the first test that needs it does.
BCD_NNA_LABS_PYTHON names another interpreter that has these packages. Of the extra `qibolab[emulator]` we take only QuTiP,
which is all that the emulator's default engine needs.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

PACKAGES = ["qibolab==0.2.17", "qibocal==0.2.6", "quam==0.6.0", "qutip==5.3.1"]
HOME = Path(__file__).parent.parent / "build" / "labs"
CACHING = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # without its bytecode, qibocal takes 10 s to start


def install():
    python, stamp = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python"), HOME / "packages.txt"
    HOME.parent.mkdir(exist_ok=True)
    with FileLock(HOME.with_suffix(".lock")):
        if not (stamp.exists() and stamp.read_text().split() == PACKAGES):
            subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
            subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-compile", *PACKAGES], check=True)
            subprocess.run([python, "-W", "ignore", "-c", "import qibocal.cli, qutip"], env=CACHING, check=True)
            stamp.write_text("\n".join(PACKAGES))
    return python


def labs_python():
    """The interpreter that has qibolab, qibocal and quam. The calling test is skipped if they cannot be installed."""
    try:
        return Path(os.environ.get("BCD_NNA_LABS_PYTHON") or install())
    except subprocess.CalledProcessError:
        pytest.skip("qibolab, qibocal and quam could not be installed; run: python tests/labs.py")


def qq(*arguments, platforms):
    """Run qibocal's command line on the platforms in that folder."""
    command = [labs_python(), "-c", "from qibocal import command; command()", *map(str, arguments)]
    environment = CACHING | {"QIBOLAB_PLATFORMS": str(platforms)}
    run = subprocess.run(command, cwd=platforms, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-3000:]


if __name__ == "__main__":
    print(install())
