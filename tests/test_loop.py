"""The whole loop on qibolab's emulator, with the real qibocal. The tutorial is the test's body, and holds its assertions."""

from tests.labs import labs_python
from tools.notebooks import ROOT, execute, skip_notices


def test_advise_measure_apply_and_check():
    python = str(labs_python())
    notebook = execute(
        ROOT / "nbs/tutorials/9_closed_loop.ipynb", BCD_NNA_LABS_PYTHON=python, PYTHONDONTWRITEBYTECODE=""
    )
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))
    assert not skip_notices(printed) and "is found at" in printed
