"""`apply_plan`, checked against the flux curve, and by loading its copies with qibolab, Qibocal and QUAM."""

import base64
import io
import json
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bcd_nna as bn
from bcd_nna.files.applying._applying import apply_plan
from tests.labs import labs_python

REAL = Path(__file__).parent.parent.parent / "shared" / "devices"
TOPS, SPOTS, E = np.array([4.8e9, 5.1e9, 5.6e9]), np.array([0.05, -0.2, 0.1]), 0.22e9
C = np.array([[0.8, 0.02, 0], [-0.01, -0.6, 0.015], [0.004, 0.01, 0.7]])


def curve(offsets, matrix):
    return (TOPS + E) * np.abs(np.cos(np.pi * matrix @ (offsets - SPOTS))) ** 0.5 - E


def platform(folder, matrix=None, qubit=(), configs=()):
    """An invented platform on its sweet spots. `qubit` changes the records of qubit 0, and `configs` the channels."""
    qubits, channels = {}, {}
    for q, (top, spot) in enumerate(zip(TOPS, SPOTS)):
        qubits[q] = {
            "qubit": {"frequency_01": top, "frequency_12": top - E, "maximum_frequency": top, "sweetspot": spot}
        }
        channels |= {f"{q}/flux": {"kind": "dc", "offset": spot}, f"{q}/drive": {"kind": "iq", "frequency": top}}
    qubits[0]["qubit"].update(qubit)
    matrix = np.diag(C.diagonal()) if matrix is None else matrix
    calibration = {"single_qubits": qubits, "two_qubits": {"0-1": {}}, "flux_crosstalk_matrix": matrix.tolist()}
    folder.mkdir()
    (folder / "calibration.json").write_text(json.dumps(calibration, indent=4))
    (folder / "parameters.json").write_text(
        json.dumps({"configs": channels | dict(configs), "native_gates": {}}, indent=2)
    )
    return folder


def offsets(folder):
    configs = json.loads((folder / "parameters.json").read_text())["configs"]
    return np.array([configs[f"{q}/flux"]["offset"] for q in range(3)])


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(plans=st.lists(st.dictionaries(st.integers(0, 2), st.floats(0, 0.45)), min_size=2, max_size=3))
def test_successive_plans_put_every_qubit_on_its_frequency(plans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    source, wanted = platform(folder / "0", C), TOPS.copy()
    for number, drops in enumerate(plans, 1):
        wanted[list(drops)] = [TOPS[q] - 1e9 * drop for q, drop in drops.items()]
        source = apply_plan({q: wanted[q] / 1e9 for q in drops}, source, folder / str(number)).out
        assert_allclose(curve(offsets(source), C), wanted, rtol=0, atol=2e3)
        assert [q.f_max_ghz for q in bn.load_device(source).qubits.values()] == [4.8, 5.1, 5.6]


def test_only_the_listed_lines_change(tmp_path):
    source = platform(tmp_path / "lab", configs={"1/drive12": {"kind": "iq", "frequency": 4.88e9}})
    (source / "kernels").mkdir()
    (source / "kernels" / "0.npy").write_bytes(b"\x93\xff")
    (source / "parameters.json").rename(tmp_path / "linked.json")
    (source / "parameters.json").symlink_to(tmp_path / "linked.json")
    before = contents(source)
    changes = apply_plan({0: 4.8, "1": 5.0, ("0", "1"): 4.7}, source, tmp_path / "new")
    after = contents(tmp_path / "new")
    assert contents(source) == before and after.keys() == before.keys()
    lines = [
        a != b for name in before for a, b in zip(before[name].splitlines(), after[name].splitlines(), strict=True)
    ]
    assert sum(lines) == len(changes) == 5 and {change.qubit for change in changes} == {"1"}
    assert {c.new for c in changes if "12" in "".join(c.keys[-2:])} == {5e9 - E}
    assert "qubit 1: 5.100000 -> 5.000000 GHz (-100.0 MHz)" in str(changes)


def test_every_kind_of_plan_gives_the_same_copy(tmp_path):
    source = platform(tmp_path / "lab")
    result = bn.evaluate(bn.load_device(source), {"0": 4.7, "1": 5.1, "2": 5.6, ("0", "1"): 4.7})
    result.save(tmp_path / "plan.json")
    result.save(tmp_path / "plan.csv")
    plans = [{"0": 4.7}, result, SimpleNamespace(result=result), tmp_path / "plan.json", str(tmp_path / "plan.csv")]
    copies = [contents(apply_plan(plan, source, tmp_path / str(n)).out) for n, plan in enumerate(plans)]
    copies += [contents(apply_plan(result, file, tmp_path / file.stem).out) for file in source.iterdir()]
    assert all(copy == copies[0] != contents(source) for copy in copies)
    drifted = apply_plan({"1": 5.098}, source, tmp_path / "drifted").out
    assert list(apply_plan(result, drifted, tmp_path / "later").moves_ghz) == ["0"]


def test_what_a_plan_leaves_to_the_lab_is_said(tmp_path):
    source = platform(tmp_path / "lab")
    device = bn.load_device(source).with_coupler("0", "1", interaction_ghz=4.75)
    kept, retuned = (bn.evaluate(device, {"0": 4.78, "1": 5.1, "2": 5.6, ("0", "1"): ghz}) for ghz in (4.75, 4.7))
    retuned.save(tmp_path / "plan.csv")
    for n, plan in enumerate([retuned, tmp_path / "plan.csv", {("0", "1"): 4.7}]):
        assert "0–1 at 4.7000 GHz" in apply_plan(plan, source, tmp_path / str(n)).notes[0]
    fresh = str(apply_plan(kept, source, tmp_path / "fresh"))
    assert "NOT written" not in fresh and "another idle frequency" not in fresh
    stale = apply_plan(kept, apply_plan({"2": 5.5}, source, tmp_path / "moved").out, tmp_path / "stale")
    assert list(stale.moves_ghz) == ["0", "2"] and "qubit 2: the plan was made for another idle" in stale.notes[0]


@pytest.mark.parametrize("maximum", [None, 0, 4.799e9, 4.1e9])
def test_a_maximum_that_today_stood_in_for_is_remembered(maximum, tmp_path):
    source = platform(tmp_path / "lab", qubit={"maximum_frequency": maximum})
    qubit = bn.load_device(apply_plan({0: 4.7}, source, tmp_path / "new").out).qubits["0"]
    assert (qubit.idle_ghz, qubit.f_max_ghz) == (4.7, 4.8)


@pytest.mark.parametrize(
    ("ghz", "setup", "message"),
    [
        (4.9, {}, "out of reach of its maximum"),
        (4.7, {"qubit": {"sweetspot": None}}, "no sweetspot"),
        (4.7, {"matrix": np.diag([0, -0.6, 0.7])}, "no diagonal entry"),
        (4.7, {"matrix": np.diag([np.nan, -0.6, 0.7])}, "no diagonal entry"),
        (4.7, {"configs": {"0/flux": {}}}, "no channel 0/flux"),
        (4.7, {"qubit": {"sweetspot": 0.3}}, "misses today's frequency"),
        (4.7, {"qubit": {"sweetspot": 0.1, "maximum_frequency": None}}, "no usable maximum_frequency"),
        (4.4, {"matrix": np.diag([0.1, -0.6, 0.7]), "configs": {"qcm0/lo": {}}}, "reaches only ±1"),
        (
            4.4,
            {"matrix": np.diag([0.2, -0.6, 0.7]), "configs": {"0/flux": {"kind": "opx-output", "offset": 0.05}}},
            "±0.5",
        ),
        (4.4, {"configs": {"lo": {"kind": "oscillator", "frequency": 5e9}}}, "600 MHz from its oscillator"),
    ],
)
def test_a_qubit_that_cannot_be_moved_is_named_and_nothing_is_written(ghz, setup, message, tmp_path):
    source = platform(tmp_path / "lab", **setup)
    with pytest.raises(bn.InputError, match=f"qubit 0: .*{message}.*\n.*partial=True"):
        apply_plan({0: ghz, 1: 5.0}, source, tmp_path / "new")
    assert os.listdir(tmp_path) == ["lab"]
    changes = apply_plan({0: ghz, 1: 5.0}, source, tmp_path / "new", partial=True)
    assert {c.qubit for c in changes} == {"1"} and message in changes.skipped["0"] and "NOT moved" in str(changes)
    assert "may be worse than none" in changes.notes[0]


def test_bad_arguments_are_refused(tmp_path):
    source, new = platform(tmp_path / "lab"), tmp_path / "new"
    bn.write_template(tmp_path / "table.csv")
    before = contents(tmp_path)
    for plan, origin, out, message in [
        ({0: 4.7}, source, source, "would lie in the source"),
        ({0: 4.7}, source, source / "inner", "would lie in the source"),
        ({0: 4.7}, source / "calibration.json", source, "exists already"),
        ({0: 4.7}, source, tmp_path / "table.csv", "exists already"),
        ({0: 4.7}, source, tmp_path / "table.csv" / "new", "Cannot write"),
        ({0: 4.7}, source, tmp_path / "new.json", "without .json"),
        ({0: 4.7e9}, source, new, "in GHz"),
        ({0: 4.7, "0": 4.6}, source, new, "twice"),
        ({7: 4.7}, source, new, "names qubit 7"),
        ([4.7, 5.0, 5.5], source, new, "give a Result"),
        ({"Q1": 5.7}, tmp_path / "table.csv", new, "no flux biases"),
        ({0: 4.7}, bn.load_device(source), new, "give the path"),
    ]:
        with pytest.raises(bn.InputError, match=message):
            apply_plan(plan, origin, out)
    assert contents(tmp_path) == before and len(os.listdir(tmp_path)) == 2


def test_a_qubit_that_would_be_dragged_along_stops_the_copy(tmp_path):
    first = {"f_01": 5e9, "xy": {"RF_frequency": "#../f_01"}, "z": {"joint_offset": 0}, "phi0_voltage": 1}
    state = {"qubits": {"a": first, "b": {"f_01": "#/qubits/a/f_01"}}, "qubit_pairs": {}}
    (tmp_path / "state.json").write_text(json.dumps(state))
    with pytest.raises(bn.InputError, match="qubit b would not be where"):
        apply_plan({"a": 4.9}, tmp_path / "state.json", tmp_path / "new.json")
    assert os.listdir(tmp_path) == ["state.json"]


def in_labs(code, folder, *arguments):
    """What `code` prints last, as JSON, when the labs' own software runs it in `folder`."""
    environment = os.environ | {"QIBOLAB_PLATFORMS": str(folder), "PYTHONPATH": str(folder), "HOME": str(folder)}
    command = [labs_python(), "-c", code, *arguments]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout.splitlines()[-1])


PLATFORM_PY = """
import pathlib
from qibolab import Platform, Qubit
def create():
    return Platform.load(pathlib.Path(__file__).parent, instruments={}, qubits={q: Qubit.default(q) for q in range(3)})
"""
QIBOCAL = """
import json
from qibocal.calibration import create_calibration_platform
from qibocal.protocols.flux_dependence.utils import transmon_frequency
platform, rows = create_calibration_platform("second"), []
records = [platform.calibration.single_qubits[q].qubit for q in range(3)]
away = [platform.config(platform.qubits[q].flux).offset - records[q].sweetspot for q in range(3)]
for q, record in enumerate(records):
    flux = sum(platform.calibration.get_crosstalk_element(q, line) * away[line] for line in range(3))
    hz = transmon_frequency(flux, 0, record.maximum_frequency, 0, 1, 0, 0, record.charging_energy)
    rows.append([hz, platform.config(platform.qubits[q].drive).frequency, record.frequency_01, record.frequency_12])
print(json.dumps(rows))
"""


def test_qibocal_loads_the_copy_and_its_own_curve_gives_the_plan(tmp_path):

    source = platform(tmp_path / "lab", C)
    np.save(matrix := io.BytesIO(), C)
    calibration = json.loads((source / "calibration.json").read_text())
    calibration["flux_crosstalk_matrix"] = base64.b64encode(matrix.getvalue()).decode()
    (source / "calibration.json").write_text(json.dumps(calibration))
    (source / "platform.py").write_text(PLATFORM_PY)
    natives = {"single_qubit": {q: {} for q in range(3)}}
    parameters = json.loads((source / "parameters.json").read_text()) | {"native_gates": natives}
    (source / "parameters.json").write_text(json.dumps(parameters))
    apply_plan({0: 4.7, 1: 4.95}, source, tmp_path / "first")
    apply_plan({0: 4.62}, tmp_path / "first", tmp_path / "second")
    assert_allclose(in_labs(QIBOCAL, tmp_path), [[f, f, f, f - E] for f in (4.62e9, 4.95e9, 5.6e9)], rtol=0, atol=10)


LAB_PY = """
from dataclasses import field
from quam.components import MWChannel, SingleChannel
from quam.components.ports import FEMPortsContainer
from quam.components.quantum_components import Qubit
from quam.core import QuamRoot, quam_dataclass
@quam_dataclass
class Flux(SingleChannel):
    joint_offset: float = 0.0
    flux_point: str = "independent"
@quam_dataclass
class Transmon(Qubit):
    xy: MWChannel = None
    z: Flux = None
    anharmonicity: float = None
    phi0_voltage: float = 0.0
    extras: dict = field(default_factory=dict)
@quam_dataclass
class Machine(QuamRoot):
    qubits: dict[str, Transmon] = field(default_factory=dict)
    wiring: dict = field(default_factory=dict)
    ports: FEMPortsContainer = None
"""
QUAM_WRITES = """
from lab import *
machine = Machine(ports=FEMPortsContainer())
for n, name in enumerate("ab", 1):
    xy = machine.ports.get_mw_output("con1", 1, n, create=True, band=2, upconverter_frequency=5e9)
    z = machine.ports.get_analog_output("con1", 2, n, create=True)
    machine.wiring[name] = {"xy": xy.get_reference(), "z": z.get_reference()}
    inferred = {"RF_frequency": 5.2e9, "intermediate_frequency": "#./inferred_intermediate_frequency"}
    tone = {"intermediate_frequency": 1e8} if name == "a" else inferred
    drive = MWChannel(opx_output=f"#/wiring/{name}/xy", **tone)
    flux = Flux(opx_output=f"#/wiring/{name}/z", joint_offset=0.1, flux_point="joint")
    machine.qubits[name] = Transmon(id=name, xy=drive, z=flux, anharmonicity=2e8, phi0_voltage=0.9)
machine.save("state", content_mapping={"wiring": "wiring.json"}, include_defaults=False)
print(0)
"""
QUAM_READS = """
import json
from lab import *
machine = Machine.load("second")
machine.save("saved")
tones = {name: element.get("intermediate_frequency") for name, element in machine.generate_config()["elements"].items()}
print(json.dumps([[q.xy.RF_frequency, tones[q.xy.name], q.z.joint_offset] for q in machine.qubits.values()]))
"""


def test_quam_loads_the_copy_and_keeps_the_sweet_spot(tmp_path):
    (tmp_path / "lab.py").write_text(LAB_PY)
    in_labs(QUAM_WRITES, tmp_path)
    apply_plan({"a": 5.0, "b": 5.15}, tmp_path / "state", tmp_path / "first")
    apply_plan({"a": 4.9}, tmp_path / "first", tmp_path / "second")
    drives, tones, biases = np.transpose(in_labs(QUAM_READS, tmp_path))
    assert drives.tolist() == [4.9e9, 5.15e9] and tones.tolist() == [-1e8, 1.5e8]
    assert_allclose(np.array([5.3e9, 5.4e9]) * np.cos(np.pi * (biases - 0.1) / 0.9) ** 0.5 - 2e8, drives, rtol=1e-12)
    assert [(q.idle_ghz, q.f_max_ghz) for q in bn.load_device(tmp_path / "saved").qubits.values()] == [
        (4.9, 5.1),
        (5.15, 5.2),
    ]


@pytest.mark.skipif(not REAL.is_dir(), reason="the public calibration files are not beside the project")
@pytest.mark.parametrize(
    ("name", "qubit", "ghz", "bias"),
    [
        ("qibolab_qw5q_platinum_calibration.json", "0", 4.7, 0.05770 - 0.11703),
        ("quam_iqcc_state.json", "qB1", 4.997013, 0.12726 - 0.0337),
    ],
)
def test_real_files(name, qubit, ghz, bias, tmp_path):
    changes = apply_plan({qubit: ghz}, REAL / name, tmp_path / "new")
    assert [c.new for c in changes if c.keys[-1] in ("offset", "joint_offset")] == [pytest.approx(bias, abs=5e-5)]
    before, after = (bn.load_device(path).qubits for path in (REAL / name, changes.out))
    assert [q.f_max_ghz for q in after.values()] == [q.f_max_ghz for q in before.values()]


def test_a_parked_qubit_keeps_its_side_and_its_frequency_tells_its_flux(tmp_path):
    """Qubit 0 was parked, and its sweet spot measured, while line 1 already stood away from its own."""
    matrix, parked = np.array([[0.8, 0.02, 0], [0, -0.6, 0], [0, 0, 0.7]]), np.array([0.15, -0.19, 0.1])
    unseen = np.array([0.02 * 0.01 / 0.8, 0, 0])  # what line 1 had added to the recorded sweet spot of qubit 0
    today = curve(parked - unseen, matrix)
    source = platform(
        tmp_path / "lab",
        matrix,
        qubit={"frequency_01": today[0], "frequency_12": today[0] - E},
        configs={f"{q}/flux": {"offset": parked[q]} for q in (0, 1)},
    )
    new = offsets(apply_plan({0: 4.6}, source, tmp_path / "new").out)
    assert new[0] > parked[0] and new[1:].tolist() == parked[1:].tolist()
    assert_allclose(curve(new - unseen, matrix)[0], 4.6e9, rtol=0, atol=10)
