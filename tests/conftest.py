import gc
import os
import shutil
from contextlib import closing

import pytest

from tools.forking import CAN_FORK, Forks
from tools.notebooks import ROOT

# The tests start hundreds of interpreters. Without cached bytecode, each would spend seconds parsing the same modules.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Each worker has one core. Further threads of the linear algebra would only spin on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_report_header():
    return [
        "The whole run takes about 13 minutes on two cores. To run a part:",
        "  python run.py test nbs/library/files/units.ipynb    export one notebook and run it, in seconds",
        "  python run.py test tests/test_promises.py           one file of checks",
        "  python run.py test -k chapter                       the checks with this in their path or name",
    ]


def pytest_collection_modifyitems(items):
    """These take minutes each. Begun late, one of them would run on alone after all the rest.

    The wheel comes second, so that it can borrow what the other worker has compiled by then.
    """
    longest = {"test_advise_measure_apply_and_check": 0, "test_wheel_allocates_and_runs_the_tutorials": 1}
    items.sort(key=lambda item: longest.get(item.name, len(longest)))


def pytest_collection_finish():
    gc.freeze()  # the modules stay to the end, so the collector need not go through them again and again


@pytest.fixture(scope="session")
def forks(tmp_path_factory):
    """Runs notebooks, the long studies in their quick form."""
    if not CAN_FORK:
        pytest.skip("notebooks are forked only on Linux")
    with closing(Forks(BCD_NNA_QUICK="1", BCD_NNA_OUTPUT=str(tmp_path_factory.mktemp("output")))) as parent:
        yield parent


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy of the project's sources, outside the project."""
    copy = tmp_path_factory.mktemp("checkout")
    for folder in ("nbs", "bcd_nna"):
        shutil.copytree(
            ROOT / folder,
            copy / folder,
            ignore=shutil.ignore_patterns("__pycache__", ".ipynb_checkpoints", "_modidx.py"),
        )
    for name in ("settings.ini", "setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy
