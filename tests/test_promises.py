"""Programs keep working, and stored data keeps opening. A file in fixtures/ is never changed: a new version gets a new one."""

import inspect
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import bcd_nna as bn
from tools.public_names import RECORD, breaks, public_names

FIXTURES = Path(__file__).parent / "fixtures"


def test_public_names_are_kept_and_recorded():
    recorded, current = json.loads(RECORD.read_text(encoding="utf-8")), public_names()
    assert not breaks(recorded, current)
    assert recorded == current, "record the new names with: python -m tools.public_names"


@pytest.mark.parametrize(
    "new", [{}, {"f": ["a"]}, {"f": ["b=", "a"]}, {"f": ["a", "b", ":c="]}, {"f": ["a", "b=", ":c=", ":d"]}]
)
def test_a_break_is_noticed(new):
    assert breaks({"f": ["a", "b=", ":c="]}, new)
    assert not breaks({"f": ["a", "b=", ":c="]}, {"f": ["a=", "b=", "c=", ":d="], "g": []})


def test_every_function_shows_progress_and_is_seeded_unless_told_otherwise():
    functions = filter(inspect.isfunction, (getattr(bn, name) for name in bn.__all__))
    signatures = list(map(inspect.signature, functions))
    for name, default in [("progress", True), ("seed", 0)]:
        assert {own.parameters[name].default for own in signatures if name in own.parameters} == {default}


def test_attributes_set_at_run_time_are_kept():
    model = bn.ErrorModel(bn.random_device(bn.grid(1, 2)))
    seen = []
    run = bn.descend(model, solver=lambda problem: seen.append(problem) or problem.x)
    run.run()
    kept = [(model, "device parameters bounds"), (run, "model blocks"), (seen[0], "block epoch x bounds rng")]
    kept += [
        (bn.Calibration(model, budget=1), "budget spent"),
        (bn.widgets.allocation_explorer(), "result"),
        (bn, "plots"),
    ]
    assert not [name for owner, names in kept for name in names.split() if not hasattr(owner, name)]


@pytest.mark.parametrize("name", ["tables.csv", "tables.xlsx"])
def test_tables_version_1(name):
    device = bn.load_device(FIXTURES / name)
    assert (device.name, device.step_ghz, device.forbidden_ghz) == ("example chip", 1e-4, ((5.7, 5.715),))
    assert (device.qubits["Q1"].window_ghz, device.qubits["Q2"].spectrum.t1_us[-2]) == ((5.6, 5.92), 3)
    assert (device.couplers["Q2", "Q5"].layer, device.flux_crosstalk["Q5", "Q2"]) == (2, 0.0008)


def contains(whole, part):
    """Whether JSON data holds all of `part`. A later version may add fields."""
    if isinstance(part, dict):
        return all(key == "version" or contains(whole[key], value) for key, value in part.items())
    return len(whole) == len(part) and all(map(contains, whole, part)) if isinstance(part, list) else whole == part


@pytest.mark.parametrize(("name", "load"), [("device_1.json", bn.load_device), ("result_1.json", bn.load_result)])
def test_json_version_1_opens_whole(name, load, tmp_path):
    load(FIXTURES / name).save(tmp_path / name)
    assert contains(*(json.loads((folder / name).read_text(encoding="utf-8")) for folder in (tmp_path, FIXTURES)))


def test_table_version_1():
    table, whole = (bn.load_result(FIXTURES / name) for name in ("table_1.csv", "result_1.json"))
    assert table.table() == whole.table() and table.parameters[:4] == ["=A", 1, "01", (0, "µ")]


def bowl(f, block):
    return float(1e-3 + ((f[block.parameters] - 5.7) ** 2).sum())


@pytest.mark.parametrize(("solver", "unbroken"), [("race", 3.974e-5), ("pattern", 0.0546)])
def test_checkpoint_version_1_resumes(solver, unbroken, tmp_path):
    """`unbroken` is how near the bowl's bottom that run came in the release that wrote the file."""
    path, calls = shutil.copy(FIXTURES / f"checkpoint_1_{solver}.jsonl", tmp_path), []
    device, stored = bn.load_device(FIXTURES / "device_1.json"), len(Path(path).read_bytes().splitlines()) - 1
    model = bn.ErrorModel(device, "basic")
    resumed = bn.calibrate(model, lambda *ask: calls.append(1) or bowl(*ask), 200, solver=solver, checkpoint=path)
    assert stored > 100 and len(calls) == resumed.evaluations - stored
    assert ((resumed.frequencies - 5.7) ** 2).sum() < 1.02 * unbroken


def test_version_2_keeps_the_physics_and_the_circuit():
    whole, table = (bn.load_result(FIXTURES / name) for name in ("result_2.json", "table_2.csv"))
    assert whole.circuit == table.circuit == bn.Circuit([[(0, 1)], [(1, 2)], [(0, 1)]], {2: 500})
    assert whole.physics == table.physics == "full" and whole.table() == table.table()
    assert whole.shifts_mhz[0] == pytest.approx(1e3 * (whole.frequencies[0] - 5.7)) and whole.shifts_mhz[1] is None


def test_checkpoint_version_2_resumes(tmp_path):
    path, calls = shutil.copy(FIXTURES / "checkpoint_2.jsonl", tmp_path), []
    device = bn.load_result(FIXTURES / "result_2.json").device
    resumed = bn.calibrate(device, lambda *ask: calls.append(1) or bowl(*ask), 120, checkpoint=path)
    assert len(calls) == resumed.evaluations - 60 and resumed.physics == "full"


RELEASED = FIXTURES / "release_1"


def test_what_the_first_release_wrote_opens():
    device, plan = bn.load_device(RELEASED / "device.json"), bn.load_result(RELEASED / "result.json")
    assert device == plan.device == bn.random_device(bn.grid(2, 3), 5, nonlocal_strength=0.5)
    assert (plan.error, plan.physics) == (0.018113731498715594, "basic")
    assert bn.load_result(RELEASED / "plan.csv").table() == plan.table()
    assert_allclose(bn.ErrorModel(device, physics="basic").error(plan.frequencies), plan.error, rtol=1e-13)
    assert bn.load_device(RELEASED / "tables.csv").qubits == bn.load_device(RELEASED / "tables.xlsx").qubits
    assert sorted(row["x"] for row in bn.load_study(RELEASED / "study.jsonl")) == [0, 1, 2]


def test_the_basic_physics_allocates_as_the_first_release_did():
    plan = bn.load_result(RELEASED / "result.json")
    again = bn.allocate(bn.ErrorModel(plan.device, physics="basic"), seed=1)
    assert_allclose(again.frequencies, plan.frequencies, rtol=1e-12)
    assert (again.blocks, again.evaluations) == (plan.blocks, plan.evaluations)


@pytest.mark.parametrize("name", ["result.json", "plan.csv"])
def test_an_old_plan_is_scored_again_and_not_moved(name):
    device, plan = bn.load_device(RELEASED / "device.json"), bn.load_result(RELEASED / name)
    healed = bn.heal(device, plan)
    assert not healed.changed and healed.error == bn.ErrorModel(device).error(plan.frequencies) != plan.error


def test_the_first_releases_names_are_kept():
    assert not breaks(json.loads((RELEASED / "public_names.json").read_text(encoding="utf-8")), public_names())


def square(x):
    return {"square": x * x}


def test_study_version_1_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "study_1.jsonl", tmp_path)
    assert sorted(row["square"] for row in bn.load_study(path)) == [0, 1, 4]
    with ThreadPoolExecutor(1) as pool:
        assert [row["square"] for row in bn.run_study(square, bn.case_grid(x=range(4)), path=path, executor=pool)] == [
            0,
            1,
            4,
            9,
        ]
    assert len(bn.load_study(path)) == 4
