"""The notebooks' cells are the library's tests. Long studies run in their quick form.

They run in forks, which start sooner than kernels. What readers open runs in a real kernel: see test_book.py for
the chapters, and test_install.py and test_loop.py for the tutorials.
"""

import sys
import warnings
from contextlib import closing

import nbformat
import pytest

from tools.forking import Forks
from tools.notebooks import ROOT, all_notebooks, broken_claims, execute, printed, skip_notices

CAN_FORK = sys.platform == "linux"
NOTEBOOKS = [path for path in all_notebooks() if not path.match("book/[0-9]*") and not path.match("tutorials/*")]


@pytest.fixture(scope="session")
def forks():
    with closing(Forks(BCD_NNA_QUICK="1")) as parent:
        yield parent


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT / "nbs").as_posix())
def test_notebook(path, forks):
    if CAN_FORK:
        passed, text = forks.run(path)
        assert passed, text[-5000:]
    else:
        text = printed(execute(path, BCD_NNA_QUICK="1").cells)
    assert broken_claims(text) == []
    for notice in skip_notices(text):
        warnings.warn(notice, stacklevel=1)


@pytest.mark.skipif(not CAN_FORK, reason="notebooks are forked only on Linux")
@pytest.mark.parametrize(
    ("last_cell", "passes"),
    [
        ("assert 'bcd_nna' not in sys.modules and 'leftover' not in vars(sys)\nsys.leftover = 1", True),
        ("assert 'leftover' not in vars(sys) and __name__ == '__main__'", True),
        ("assert False", False),
        ("not Python at all", False),
        ("sys.exit(0)", False),
        ("import os; os.kill(os.getpid(), 9)", False),
    ],
)
def test_a_fork_is_fresh_and_reports_a_failure(last_cell, passes, forks, tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in ("import sys; print('ran', flush=True)", last_cell)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "example.ipynb")
    outcome = forks.run(tmp_path / "example.ipynb")
    assert outcome.passed == passes and "ran" in outcome.printed
