"""Checkpoints of every version resume under the default call, and `learn` reads them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bcd_nna as bn

FIXTURES = Path(__file__).parent / "fixtures"
PAIR = bn.random_device(bn.grid(1, 2), 4)


def bowl(f, block):
    return float(1e-3 + ((f[block.parameters] - 5.8) ** 2).sum())


def lines_of(path):
    return [json.loads(line) for line in Path(path).read_text(encoding="utf-8").splitlines()]


def resumed(fixture, folder, measure, *arguments, **options):
    """The result, the number of new measurements, and the lines of the file afterwards."""
    path, calls = shutil.copy(fixture, folder), []
    result = bn.calibrate(
        arguments[0], lambda *ask: calls.append(1) or measure(*ask), *arguments[1:], checkpoint=path, **options
    )
    return result, len(calls), lines_of(path)


def test_version_3_resumes(tmp_path):
    """The fixture is 30 measurements of `calibrate(PAIR, simulated_measure(ErrorModel(PAIR), 0.1), 70, seed=2)`."""
    fixture, measure = FIXTURES / "checkpoint_3.jsonl", bn.simulated_measure(bn.ErrorModel(PAIR), 0.1, 1)
    result, calls, lines = resumed(fixture, tmp_path, measure, PAIR, 70, seed=2)
    assert (result.solver, result.evaluations, calls) == ("learn", 70, 40) and lines[:31] == lines_of(fixture)
    assert result.error < 1.3 * bn.allocate(PAIR).error


def test_version_3_follows_its_stored_plans_where_the_chain_would_choose_others(tmp_path):
    header, *lines = lines_of(FIXTURES / "checkpoint_3.jsonl")
    changed = [header, *(line | {"error": 1.01 * line["error"]} for line in lines)]
    (tmp_path / "changed").write_text("".join(json.dumps(line) + "\n" for line in changed), encoding="utf-8")
    with bn.Calibration(PAIR, budget=70, seed=2, checkpoint=tmp_path / "changed") as run:
        assert run.spent == 30


@pytest.mark.parametrize(
    ("name", "options"), [("race", {}), ("prior", {"prior": True}), ("pattern", {"solver": "pattern"})]
)
def test_the_second_releases_checkpoints_resume_as_they_began(name, options, tmp_path):
    device, fixture = (
        bn.load_device(FIXTURES / "release_2/device.json"),
        FIXTURES / f"release_2/checkpoint_{name}.jsonl",
    )
    result, calls, lines = resumed(fixture, tmp_path, bowl, device, 400, seed=2, **options)
    unbroken = bn.calibrate(device, bowl, 400, seed=2, **{"solver": "race"} | options)
    assert calls == result.evaluations - 150 and np.array_equal(result.frequencies, unbroken.frequencies)
    assert lines[0]["version"] == 2 and lines[-1].keys() == lines[1].keys()


@pytest.mark.parametrize("release", ["release_1", "release_2"])
def test_learn_reads_an_old_checkpoint_and_leaves_it_alone(release):
    device, path = bn.load_device(FIXTURES / release / "device.json"), FIXTURES / release / "checkpoint_race.jsonl"
    before = path.read_bytes()
    assert bn.learn(device, path).measurements == 150 and path.read_bytes() == before
    with pytest.raises(bn.InputError, match="cannot be replayed"):
        bn.learn(bn.random_device(bn.grid(2, 3), 6), path)
