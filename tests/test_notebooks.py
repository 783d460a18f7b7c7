"""The notebooks' cells are the library's tests. Long studies run in their quick form."""

import warnings

import pytest

from tools.notebooks import ROOT, all_notebooks, execute, skip_notices


@pytest.mark.parametrize("path", all_notebooks(), ids=lambda path: path.relative_to(ROOT / "nbs").as_posix())
def test_notebook(path):
    for notice in skip_notices(execute(path, BCD_NNA_QUICK="1")):
        warnings.warn(notice, stacklevel=1)
