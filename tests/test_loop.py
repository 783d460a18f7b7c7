"""The whole loop on qibolab's emulator, with the real qibocal. The tutorial is the test's body, and holds its claims."""

from tests.labs import labs_python
from tools.notebooks import ROOT, broken_claims, execute, printed, skip_notices


def test_advise_measure_apply_and_check():
    python = str(labs_python())
    notebook = execute(
        ROOT / "nbs/tutorials/9_closed_loop.ipynb", BCD_NNA_LABS_PYTHON=python, PYTHONDONTWRITEBYTECODE=""
    )
    text = printed(notebook.cells)
    assert skip_notices(text) == broken_claims(text) == [] and "is found at" in text
