"""The tutorials run on a reader's own chip, and leave the reader's files alone. test_install.py runs them as shipped."""

import re
import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import bcd_nna as bn
from tools.notebooks import ROOT, broken_claims, checks_outside_claims, code_to_run, printed, run_cells

TUTORIALS = {int(path.stem.partition("_")[0]): path for path in (ROOT / "nbs/tutorials").glob("*.ipynb")}
CHIP_LINE = re.compile(r"^CHIP = .*", re.MULTILINE)
CHIPS = {
    "qibolab": "measured/platform",
    "QUAM": "machines/quam_split_pairs",
    "a workbook": "tables.xlsx",
    "no frequencies": "machines/braket_iqm.json",
    "no couplers": "machines/quafu_no_couplers.json",
    "fixed frequencies": "machines/quam_fixed_frequency.json",
}
TRIALS = {  # each tutorial that takes a chip meets a usual file, and those that are hardest for it
    1: ["QUAM", "no couplers"],
    2: list(CHIPS),
    3: ["qibolab", "fixed frequencies"],
    5: ["a workbook", "no couplers"],
    6: ["qibolab", "no couplers"],
    7: ["QUAM"],
    8: ["fixed frequencies", "no frequencies", "no couplers"],
    11: ["qibolab", "no frequencies"],
}


def cells_for(number, chip):
    return [new_code_cell(CHIP_LINE.sub(lambda _: f"CHIP = {chip!r}", code)) for code in code_to_run(TUTORIALS[number])]


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("number", sorted(TUTORIALS))
def test_a_tutorial_stops_no_reader_and_deletes_nothing(number):
    cells = code_to_run(TUTORIALS[number])
    code = "\n".join(cells)
    assert [check for cell in cells for check in checks_outside_claims(cell)] == []
    assert re.findall(r"TemporaryDirectory|unlink|rmtree|os\.remove", code) == []
    assert len(CHIP_LINE.findall(code)) == (number in TRIALS)


@pytest.mark.parametrize(("number", "chip"), [(number, chip) for number, chips in TRIALS.items() for chip in chips])
def test_a_tutorial_runs_beside_the_readers_files(number, chip, forks, tmp_path):
    source = ROOT / "tests/fixtures" / CHIPS[chip]
    (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / source.name)
    (tmp_path / "state.json").write_text("the lab's real state")
    nbformat.write(new_notebook(cells=cells_for(number, source.name)), tmp_path / "tutorial.ipynb")
    before = files_in(tmp_path)

    passed, text = forks.run(tmp_path / "tutorial.ipynb")
    assert passed, text[-5000:]
    assert broken_claims(text) == [] and files_in(tmp_path) == before
    if number in (1, 2):
        assert f" for {bn.load_device(source).name}" in text and "for example: " not in text


def test_an_unreadable_file_does_not_get_the_examples_advice(tmp_path):
    """The reader runs the example, names a file that is not there, and steps through the cells in spite of the error."""
    example, own = cells_for(2, None), cells_for(2, "missing.json")
    for cell in own:
        cell.metadata["tags"] = ["raises-exception"]
    run_cells(example + own, tmp_path, drafts=True)
    assert "Advice for example" in printed(example)
    assert "missing.json" in str([cell.outputs for cell in own])
    assert not re.search("Advice for|Q[1-4]: ", str([cell.outputs for cell in own]))


def test_the_instruments_tutorial_resumes_after_a_restart(forks, tmp_path):
    """Both checkpoints are cut short. The second is then of a model that other noise has taught."""
    bn.random_device(bn.grid(2, 2), seed=3).save(tmp_path / "chip.json")

    def run():
        resume = f"RESUME = {str(tmp_path)!r}"
        cells = [new_code_cell(cell.source.replace("RESUME = None", resume)) for cell in cells_for(6, "chip.json")]
        nbformat.write(new_notebook(cells=cells), tmp_path / "tutorial.ipynb")
        passed, text = forks.run(tmp_path / "tutorial.ipynb")
        assert passed, text[-5000:]
        return {path: path.read_bytes().splitlines(keepends=True) for path in tmp_path.glob("*.jsonl")}

    whole = run()
    for path, lines in whole.items():
        path.write_bytes(b"".join(lines[: len(lines) // 2]))
    resumed = run()
    for path, lines in resumed.items():
        kept = len(whole[path]) // 2
        assert lines[:kept] == whole[path][:kept] and lines != whole[path] and len(lines) == len(whole[path])
    assert len(whole) == 2 and resumed.keys() == whole.keys()
