"""The notebooks' cells are the library's tests. Long studies run in their quick form.

They run in forks, which start sooner than kernels. What readers open runs in a real kernel: see test_book.py for
the chapters, and test_install.py and test_loop.py for the tutorials.
"""

import shutil
import subprocess
import sys
import warnings

import nbformat
import pytest

from tools.forking import CAN_FORK
from tools.notebooks import ROOT, all_notebooks, broken_claims, execute, printed, skip_notices

NOTEBOOKS = [path for path in all_notebooks() if not path.match("book/[0-9]*") and not path.match("tutorials/*")]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT / "nbs").as_posix())
def test_notebook(path, request):
    if CAN_FORK:
        passed, text = request.getfixturevalue("forks").run(path)
        assert passed, text[-5000:]
    else:
        text = printed(execute(path, drafts=True, BCD_NNA_QUICK="1").cells)
    assert broken_claims(text) == []
    for notice in skip_notices(text):
        warnings.warn(notice, stacklevel=1)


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


def test_one_notebook_is_exported_and_run_alone(checkout):
    shutil.copytree(ROOT / "tools", checkout / "tools")

    def tried(path, *sources):
        cells = [nbformat.v4.new_code_cell(source) for source in sources]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), checkout / "nbs/library/support/new.ipynb")
        command = [sys.executable, "-m", "tools.trying", path]
        run = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
        return run.returncode, run.stdout + run.stderr

    path = "nbs/library/support/new.ipynb"
    module = "#| default_exp support._new", "#| export\nANSWER = 42", "from bcd_nna.support import _new"
    assert tried(path, *module, "assert _new.ANSWER == 42")[0] == 0
    status, said = tried(path, "assert 1 == 2, 'the reason'")
    assert status == 1 and "AssertionError: the reason" in said
    status, said = tried(path, "print('No longer true: the sentence')")
    assert status == 1 and "the sentence" in said
    status, said = tried("nbs/library/absent.ipynb")
    assert status == 2 and "neither a notebook" in said
