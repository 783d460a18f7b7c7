"""Checkpoints of every version resume whatever has changed since, and `learn` reads them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bcd_nna as bn
from bcd_nna.lab.calibration import _thompson
from bcd_nna.simulator._terms import PHYSICS

FIXTURES = Path(__file__).parent / "fixtures"
PAIR = bn.random_device(bn.grid(1, 2), 4)
RELEASED = sorted(FIXTURES.glob("release_*/checkpoint_*.jsonl"))
released = pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}-{path.stem[11:]}")


def bowl(f, block):
    return float(1e-3 + ((f[block.parameters] - 5.8) ** 2).sum())


def lines_of(path):
    return [json.loads(line) for line in Path(path).read_text(encoding="utf-8").splitlines()]


def resumed(fixture, folder, measure, model, *arguments, **options):
    """The result, the number of new measurements, and the lines of the file afterwards."""
    path, calls = shutil.copy(fixture, folder), []
    result = bn.calibrate(model, lambda *ask: calls.append(1) or measure(*ask), *arguments, checkpoint=path, **options)
    return result, len(calls), lines_of(path)


def options_of(path):
    """Those of the call that wrote a released checkpoint."""
    race = {"solver": "race"} if path.parent.name == "release_3" else {}
    return {"race": race, "learn": {}, "prior": {"prior": True}, "pattern": {"solver": "pattern"}}[path.stem[11:]]


def stopped_after(count, measure, model, path, **options):
    with bn.Calibration(model, checkpoint=path, **options) as run:
        while run.spent < count and not run.done:
            ask = run.ask()[0]
            run.tell(ask, measure(ask.f, ask.block))


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_round_is_finished_and_the_run_goes_on(version, tmp_path):
    """The fixtures are 30 measurements of `calibrate(PAIR, simulated_measure(ErrorModel(PAIR), 0.1), 70, seed=2)`."""
    fixture, measure = FIXTURES / f"checkpoint_{version}.jsonl", bn.simulated_measure(bn.ErrorModel(PAIR), 0.1, 1)
    result, calls, lines = resumed(fixture, tmp_path, measure, PAIR, 70, seed=2)
    assert (result.solver, result.evaluations, calls) == ("learn", 70, 40) and lines[:31] == lines_of(fixture)
    assert result.error < 1.3 * bn.allocate(PAIR).error


@released
def test_a_released_file_resumes_after_the_device_the_physics_and_the_annealer_have_changed(
    path, tmp_path, monkeypatch
):
    device = bn.load_device(path.with_name("device.json"))
    device = device.with_qubit(1, t1_us=9).with_coupler(0, 1, stray_mhz=2.5)
    full = PHYSICS["full"]
    monkeypatch.setitem(PHYSICS, "full", full._replace(mechanisms=full.mechanisms[:-1]))
    monkeypatch.setattr(_thompson, "_EFFORT", 0.02)
    result, calls, lines = resumed(path, tmp_path, bowl, device, 400, seed=2, **options_of(path))
    assert lines[:151] == lines_of(path) and len(lines) - 1 == result.evaluations == 150 + calls
    assert 360 < result.evaluations <= 400 and lines[151]["run"]["version"] == 4
    assert any("the device's values or the model" in note for note in result.notes)
    again = bn.calibrate(device, lambda *ask: 1 / 0, 400, seed=2, checkpoint=tmp_path / path.name, **options_of(path))
    assert again.evaluations == result.evaluations and not any("changed since" in note for note in again.notes)
    assert np.array_equal(again.frequencies, result.frequencies)


@released
def test_another_chips_file_is_refused_and_left_alone(path, tmp_path):
    copy = Path(shutil.copy(path, tmp_path))
    for other in (bn.random_device(bn.grid(2, 3), 6), bn.random_device(bn.grid(1, 6), 5), PAIR):
        with pytest.raises(bn.InputError, match=r"another chip|this chip's"):
            bn.calibrate(other, bowl, 400, seed=2, checkpoint=copy, **options_of(path))
        with pytest.raises(bn.InputError, match=r"another chip|this chip's"):
            bn.learn(other, copy)
    assert copy.read_bytes() == path.read_bytes()


@released
def test_learn_reads_every_released_measurement(path):
    assert bn.learn(bn.load_device(path.with_name("device.json")), path).measurements == 150


@pytest.mark.parametrize("release", ["release_2", "release_3"])
def test_the_pattern_search_ends_as_if_it_had_never_stopped(release, tmp_path):
    device = bn.load_device(FIXTURES / release / "device.json")
    path, options = FIXTURES / release / "checkpoint_pattern.jsonl", {"seed": 2, "solver": "pattern"}
    result, _, lines = resumed(path, tmp_path, bowl, device, 400, **options)
    unbroken = bn.calibrate(device, bowl, 400, checkpoint=tmp_path / "unbroken", **options)
    assert [line["ghz"] for line in lines[1:]] == [line["ghz"] for line in lines_of(tmp_path / "unbroken")[1:]]
    assert np.array_equal(result.frequencies, unbroken.frequencies) and result.estimate == unbroken.estimate


def test_a_file_from_before_the_chips_frequencies_could_be_read(tmp_path):
    unknown = bn.make_device({"A": {}, "B": {}}, [("A", "B")])
    stopped_after(5, bowl, unknown, tmp_path / "run", budget=60, solver="race")
    header, *lines = lines_of(tmp_path / "run")
    old = [{name: header[name] for name in header.keys() - {"gates", "sweet_spots_ghz"}} | {"version": 2}, *lines]
    (tmp_path / "old").write_text("".join(json.dumps(line) + "\n" for line in old))
    known = unknown.with_qubit("A", f_max_ghz=5.0).with_qubit("B", f_max_ghz=4.7)
    for name in ("run", "old"):
        with bn.Calibration(known, budget=60, checkpoint=tmp_path / name) as run:
            assert run.spent == 5 and not bn.ErrorModel(known).violations(run.ask()[0].f)


def guessing(problem):
    """A solver whose random numbers never repeat."""
    guesses = np.random.default_rng().uniform(*problem.bounds.T, size=(6, len(problem.x)))
    return min([problem.x, *map(problem.nearest, guesses)], key=problem)


@pytest.mark.parametrize("solver", ["learn", "race", "pattern", guessing])
def test_the_budget_holds_through_any_breaks_and_changes(solver, tmp_path):
    device, rng = bn.random_device(bn.grid(1, 3), 1), np.random.default_rng(0)
    measure, path = bn.simulated_measure(bn.ErrorModel(device), 0.1), tmp_path / "run"
    for count in sorted(rng.integers(1, 130, 6)):
        device = replace(
            device.with_qubit(1, t1_us=rng.uniform(5, 50)), forbidden_ghz=[5.7 + rng.random() / 5 + np.array([0, 0.02])]
        )
        stopped_after(count, measure, device, path, budget=130, solver=solver, seed=int(count))
    result = bn.calibrate(device, measure, 130, checkpoint=path, solver=solver)
    assert 100 < result.evaluations == len(lines_of(path)) - 1 <= 130 and not bn.ErrorModel(device).violations(
        result.frequencies
    )
    assert (
        bn.calibrate(device, lambda *ask: 1 / 0, 50, checkpoint=path, solver=solver).evaluations == result.evaluations
    )
    longer = bn.calibrate(device, measure, 260, checkpoint=path, solver=solver)
    assert 230 < longer.evaluations <= 260 and any("budget (it was 130)" in note for note in longer.notes)


def test_the_race_goes_on_where_the_model_had_failed(tmp_path):
    model = bn.ErrorModel(bn.random_device(bn.grid(2, 2), 1))
    exact = bn.simulated_measure(model)

    def mirrored(f, block):
        return exact(model.bounds.sum(axis=1) - f, block)

    unbroken = bn.calibrate(model, mirrored, 400)
    stopped_after(300, mirrored, model, tmp_path / "run", budget=400)
    result = bn.calibrate(model, mirrored, 400, checkpoint=tmp_path / "run")
    assert [line["by"] for line in lines_of(tmp_path / "run") if "by" in line] == ["learn", "race", "race"]
    assert result.notes == unbroken.notes != [] and result.estimate == pytest.approx(unbroken.estimate, rel=0.05)


@pytest.mark.parametrize("solver", ["learn", "race", "pattern"])
def test_a_running_chip_is_measured_first_where_it_runs_and_strays_no_further_than_asked(solver):
    device, asked = bn.random_device(bn.grid(2, 2), 3), []
    today = bn.ErrorModel(device).random_point(7)
    for name, f in zip(list(device.qubits), today):
        device = device.with_qubit(name, idle_ghz=f)
    for pair, f in zip(list(device.couplers), today[4:]):
        device = device.with_coupler(*pair, interaction_ghz=f)
    model = bn.ErrorModel(device)
    measure = bn.simulated_measure(model, 0.1)
    result = bn.calibrate(
        model, lambda f, block: asked.append(f) or measure(f, block), 300, solver=solver, max_shift_mhz=30
    )
    assert np.array_equal(asked[0], today) and np.array_equal(result.start, today)
    assert 0.01 < abs(np.array([*asked, result.frequencies]) - today).max() <= 0.03 + 1e-12
    assert result.error < model.error(today)


@pytest.mark.parametrize("mark", [0, -1.0, -999])
def test_a_mark_for_a_failed_fit_counts_as_one(mark):
    def run(failure):
        measure, rng = bn.simulated_measure(bn.ErrorModel(PAIR), 0.1), np.random.default_rng(0)
        return bn.calibrate(PAIR, lambda *ask: failure if rng.random() < 0.1 else measure(*ask), 70)

    assert np.array_equal(run(mark).frequencies, run(None).frequencies) and "zero or a negative" in run(mark).notes[-1]


def test_an_instrument_that_gives_fidelities_is_warned_of():
    with pytest.warns(UserWarning, match="fidelities"):
        result = bn.calibrate(PAIR, lambda f, block: 1 - bowl(f, block) / 10, 20, solver="race")
    assert any("fidelities" in note for note in result.notes)
