"""`advise` on labs' files: what it recommends can be applied, and what it asks for can be answered."""

import csv
import json
import math
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import bcd_nna as bn
from bcd_nna.lab.advice._requests import REQUESTABLE
from bcd_nna.simulator._flux import dephasing_rate
from bcd_nna.views._cli import main

FIXTURES = Path(__file__).parent / "fixtures"
RUNNING = FIXTURES / "running"
REAL = Path(os.environ.get("BCD_NNA_DEVICES", Path(__file__).parents[2] / "shared" / "devices"))
REAL_CHIPS = ["qibolab_qw5q_platinum_calibration.json", "qibolab_qw11q_calibration.json", "quam_iqcc_state.json"]


def chain(tops, couplers=None, **known):
    """Qubits A, B, ... in a row, on their sweet spots."""
    plain = {"t1_us": 40, "anharmonicity_ghz": -0.21}
    qubits = {name: plain | {"f_max_ghz": f, "idle_ghz": f} | known for name, f in zip("ABCDEF", tops)}
    return bn.make_device(qubits, {pair: couplers or {} for pair in zip(qubits, list(qubits)[1:])})


def platform(folder, tops, oscillators, slopes, limit):
    """A qibolab platform of qubits in a row, whose drives lie so far below their `oscillators`."""
    qubits, configs, gates = {}, {}, {}
    for q, (top, above) in enumerate(zip(1e9 * np.array(tops), 1e9 * np.array(oscillators))):
        qubits[q] = {
            "qubit": {"frequency_01": top, "frequency_12": top - 2.1e8, "maximum_frequency": top, "sweetspot": limit}
        }
        configs[f"{q}/flux"] = {"kind": "opx-output", "offset": limit}
        configs[f"{q}/drive"] = {"kind": "iq", "frequency": top}
        configs[f"{q}/drive_lo"] = {"kind": "oscillator", "frequency": top + above, "power": 0}
        gates[f"{q}-{q + 1}"] = {"CZ": [[f"{q}/flux", {"kind": "pulse", "duration": 40, "amplitude": 0.2}]]}
    gates.popitem()
    matrix = np.diag(slopes) + 0.01 * (1 - np.eye(len(tops)))
    calibration = {
        "single_qubits": qubits,
        "two_qubits": {pair: {} for pair in gates},
        "flux_crosstalk_matrix": matrix.tolist(),
    }
    folder.mkdir()
    (folder / "calibration.json").write_text(json.dumps(calibration))
    (folder / "parameters.json").write_text(json.dumps({"configs": configs, "native_gates": {"two_qubit": gates}}))
    return folder


def per_qubit(*values):
    return st.lists(st.sampled_from(values), min_size=3, max_size=3)


def applied_advice(folder, *chip):
    """Apply the advice for a platform, check that just its moves are made, and give each moved qubit's status."""
    source = platform(folder / "platform", *chip)
    advice = bn.advise(bn.load_device(source))
    idle = {move.label: move.to_ghz for move in advice.moves if not isinstance(move.label, tuple)}
    done = bn.apply_plan(advice, source, source.with_name("new"))
    assert done.moves_ghz.keys() == idle.keys()
    assert all((new == idle[name]) != (done.status[name] == "small step") for name, (_, new) in done.moves_ghz.items())
    assert all(set(move.label) & idle.keys() for move in advice.moves if move.label not in idle)
    assert set(advice.result.changed) == {move.label for move in advice.moves}
    assert not set(advice.result.changed) & {move.label for move in advice.if_confirmed}
    return list(done.status.values())


@pytest.mark.parametrize(
    ("chip", "statuses"),
    [
        (([5.0, 5.006, 5.6], [0.1] * 3, [0.0] * 3, 0.05), ["small step"]),
        (([5.21, 5.0, 5.006], [0.3, 0.37, 0.3], [0.7, 0.9, 0.0], 0.46), ["first guess", "first guess"]),
    ],
)
def test_every_advised_move_can_be_applied(chip, statuses, tmp_path):
    assert applied_advice(tmp_path, *chip) == statuses


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    per_qubit(5.0, 5.006, 5.21, 5.6),
    per_qubit(0.1, 0.3, 0.37),
    per_qubit(0.7, 0.8, 0.9, 0.0),
    st.sampled_from([0.05, 0.46]),
)
def test_applying_advice_makes_its_moves_and_no_others(tmp_path_factory, tops, oscillators, slopes, limit):
    applied_advice(tmp_path_factory.mktemp("lab"), tops, oscillators, slopes, limit)


def test_a_move_beyond_the_oscillator_is_offered_apart(tmp_path):
    free, bound = (
        bn.advise(bn.load_device(platform(tmp_path / str(above), [5.0, 5.006], [above] * 2, [0.8, 0.8], 0.05)))
        for above in (0.1, 0.4)
    )
    assert free.moves and not bound.moves
    assert "oscillator" in bound.if_confirmed[0].condition and "drive_lo) is retuned" in repr(bound)


def test_a_move_without_a_curve_is_advised_with_its_small_step(tmp_path):
    without, measured = (
        bn.advise(bn.load_device(platform(tmp_path / str(slope), [5.0, 5.006], [0.1, 0.1], [slope] * 2, 0.05)))
        for slope in (0.0, 0.8)
    )
    assert [move.label for move in without.moves] == [move.label for move in measured.moves] != []
    assert "small step" in repr(without) and "small step" not in repr(measured)
    sweep = next(one for one in measured.measure_next if one.quantity == "spectrum")
    assert sweep.label == measured.moves[0].label and sweep.range_ghz[0] < measured.moves[0].to_ghz
    assert "flux_curve" in {one.quantity for one in without.measure_next} - {
        one.quantity for one in measured.measure_next
    }


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("qibolab_no_curves", "qubit_flux"),
        ("qibolab_oscillator_reach", "oscillator"),
        ("quam_oscillator_reach.json", "oscillator"),
    ],
)
def test_a_collision_is_mended_or_the_obstacle_is_named(name, words):
    advice = bn.advise(bn.load_device(RUNNING / name))
    assert advice.moves or words in advice.if_confirmed[0].condition


@pytest.mark.parametrize(
    "why", [{"in_use": False}, {"has_line": False}, {"pulses": [{"gate": "0-1", "amplitude": 0.2, "bipolar": True}]}]
)
def test_a_qubit_that_must_stay_is_neither_moved_nor_offered(why, tmp_path):
    device = bn.load_device(platform(tmp_path / "platform", [5.0, 5.006], [0.1, 0.1], [0.8, 0.8], 0.05))
    first = bn.advise(device).moves[0].label
    advice = bn.advise(replace(device, controls={**device.controls, first: replace(device.controls[first], **why)}))
    assert first not in {move.label for move in advice.moves + advice.if_confirmed}


def test_a_collision_with_a_qubit_that_is_not_in_use_moves_nothing():
    advice = bn.advise(bn.load_device(RUNNING / "quam_inactive.json"))
    assert not advice.moves
    assert any("oak is made active" in move.condition for move in advice.if_confirmed)


def test_a_file_without_couplers_says_so_first():
    text = repr(bn.advise(bn.load_device(FIXTURES / "machines" / "laboneq_no_topology.json")))
    assert "no collision was looked for" in text.splitlines()[0]


def answer(request, device):
    """The rows that a lab would fill in."""
    names = [cell for cell in request.row if cell]
    if request.quantity == "spectrum":
        return [[*names, f, 35] for f in np.linspace(*request.range_ghz, 40)]
    if request.quantity == "flux_noise_uphi0":
        qubit = device.qubits[request.label]
        shape = qubit.f_max_ghz, qubit.anharmonicity_ghz, qubit.asymmetry
        rates = {f: 3.7 * dephasing_rate(f, *shape, 0.0, 1.5)[0] for f in np.linspace(*request.range_ghz, 9)}
        return [[*names, f, 2 / (0.04 + math.hypot(0.04, 2 * rate))] for f, rate in rates.items()]
    values = {"ZZ (kHz)": 30, "stray coupling (MHz)": 1.2, "anharmonicity (MHz)": -205, "interaction (GHz)": 4.9}
    values |= {"next neighbour coupling (MHz)": 0.7}
    values |= {"pulse distortion (%)": 0.1, "flux crosstalk (%)": 0.2, "microwave crosstalk (%)": 2}
    return [[*names, values[request.header[-1]]]]


def vague(tops):
    """A chain whose sweet spots and anharmonicities are only assumed."""
    device = chain(tops, anharmonicity_ghz=None)
    return replace(device, assumed=[*device.assumed, *(bn.Assumption(q, "f_max_ghz", f) for q, f in zip("ABC", tops))])


ASKING = [  # chips and ranges that between them draw every kind of request
    (chain([5.0, 5.3, 5.04]).with_qubit("B", t1_us=2), None),
    (chain([5.0, 5.03, 5.9], {"fixed": False}), {"microwave_crosstalk": (0.01, 0.3)}),
    (vague([5.0, 5.17, 5.03]), {"flux_noise_uphi0": (5, 40), "sweet_spot_mhz": (1, 100)}),
    (chain([5.0, 5.3, 5.04, 5.33], {"fixed": True}), {"flux_crosstalk": (0.001, 0.1)}),
    (chain([5.3, 6.1]).with_qubit("A", f_max_ghz=5.35).with_qubit("B", f_max_ghz=6.15), None),
    (chain([5.0, 5.05], {"fixed": False}), {"stray_mhz": (0.3, 10)}),
    (chain([5.0, 5.6, 5.002], {"fixed": False}), None),
]


def test_each_kind_of_request_leaves_the_list_once_it_is_answered_in_its_own_form(tmp_path):
    answered = set()
    for device, ranges in ASKING:
        asked = {one.header: one for one in reversed(bn.advise(device, ranges=ranges).measure_next)}
        new = [one for header, one in asked.items() if header not in answered]
        for number, request in enumerate(new):
            assert request.protocol is None or f"({request.protocol})" in request.text
            with open(tmp_path / f"{number}.csv", "w", newline="") as file:
                csv.writer(file).writerows([request.header, *answer(request, device)])
        informed = bn.load_device(device, *(tmp_path / f"{number}.csv" for number in range(len(new))))
        left = {(one.quantity, one.label) for one in bn.advise(informed, ranges=ranges).measure_next}
        assert not left & {(one.quantity, one.label) for one in new}
        assert [q.idle_ghz for q in informed.qubits.values()] == [q.idle_ghz for q in device.qubits.values()]
        answered |= {one.header for one in new} | {one.quantity for one in new}
    assert answered >= {
        *REQUESTABLE,
        ("qubit_a", "qubit_b", "ZZ (kHz)"),
        ("qubit_a", "qubit_b", "stray coupling (MHz)"),
    } - {"flux_curve"}


def test_a_move_that_rests_on_distortion_waits_for_it():
    device = chain([5.3, 6.1], flux_noise_uphi0=1)
    offered = bn.advise(device)
    assert not offered.moves and offered.if_confirmed[0].settled_by[0].protocol == "cryoscope"
    assert bn.advise(device.with_qubit("B", pulse_distortion=0.004)).moves[0].label == "B"
    assert not bn.advise(device.with_qubit("B", pulse_distortion=1e-5)).moves


def stressed(device, most_noise):
    """The device's own typical values under each condition, built with nothing of `advise`."""

    def with_all(**values):
        return replace(device, qubits={name: replace(qubit, **values) for name, qubit in device.qubits.items()})

    wait = bn.Circuit(bn.ErrorModel(device).layers, dict.fromkeys(device.qubits, 500), decoupling=False)
    yield bn.ErrorModel(with_all(pulse_distortion=0))
    yield bn.ErrorModel(with_all(pulse_distortion=0, flux_noise_uphi0=most_noise))
    yield bn.ErrorModel(with_all(pulse_distortion=0), circuit=wait)


@pytest.mark.parametrize("chip", [0, 1, *REAL_CHIPS])
def test_advice_does_no_harm_under_the_conditions_and_is_steady(chip):
    if chip in REAL_CHIPS and not (REAL / chip).exists():
        pytest.skip("the real files are not at hand")
    device = (
        bn.load_device(REAL / chip) if chip in REAL_CHIPS else chain(np.random.default_rng(chip).uniform(5.0, 5.25, 6))
    )
    advice = bn.advise(device)
    assert chip in REAL_CHIPS or (advice.moves and advice.if_confirmed), "the invented chips need both kinds of move"
    # Typical values know no defects, so they cannot judge a move away from a short T1.
    is_short = ["perhaps from a defect" in move.reason for move in advice.moves]
    plan = dict(zip(advice.result.parameters, advice.result.start))
    plan |= {move.label: move.to_ghz for move, short in zip(advice.moves, is_short) if not short}
    for model in stressed(device, advice.ranges["flux_noise_uphi0"][1]):
        assert model.error(list(plan.values())) <= model.error(advice.result.start)
    for move in advice.if_confirmed:
        assert move.settled_by or re.search("made active|out of use|no qubit waits", move.condition)
    assert len(repr(advice).splitlines()) <= 30
    for move in advice.moves:
        if move.label in device.qubits:
            assert move.t2_star_us[1] < move.t2_star_us[0] and move.recalibrate[0] == move.label
            device = device.with_qubit(move.label, idle_ghz=move.to_ghz)
    assert bn.advise(device).gain[1] <= max(0.05, advice.gain[1] / 3)


def test_a_contradiction_comes_first_and_leaves_the_chance_of_harm_a_number():
    device = chain([5.0, 5.004, 5.5], {"stray_mhz": 10}, gate_error=2e-4)
    advice = bn.advise(device)
    assert "contradicts" in repr(advice).splitlines()[0] and advice.alarms[0].label is None
    assert advice.moves and 0 <= advice.chance_of_harm <= 0.1


def test_a_collision_that_the_measured_errors_deny_is_no_reason_to_move():
    device = chain([5.0, 5.004], {"fixed": True})
    denied = bn.advise(device.with_qubit("A", gate_error=3e-4).with_qubit("B", gate_error=3e-4))
    assert bn.advise(device).moves and not denied.moves


def test_what_was_learnt_can_be_given_in_place_of_the_device():
    device = chain([5.0, 5.008, 5.4])
    assert repr(bn.advise(bn.learn(device, seed=3), seed=3)) == repr(bn.advise(device, seed=3))


@pytest.mark.parametrize("columns", [80, 120])
def test_the_terminal_gets_one_screen_whose_commands_work(columns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", str(columns))
    platform(tmp_path / "my lab", [5.0, 5.006, 5.8, 5.01, 5.22, 5.215, 6.0], [0.1] * 7, [0.8] * 7, 0.05)
    assert main(["advise", "my lab"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert sum(math.ceil(len(line) / columns) for line in lines) <= 30 and "  1. " in "".join(lines)
    commands = (
        lines[-1].removeprefix("To move: ").split(" && ") + lines[-2].removeprefix("To measure: ").split(" && ")[:1]
    )
    assert [
        main([*shlex.split(command)[1:], *["--assumptions"] * ("next.yml" in command)]) for command in commands
    ] == [0] * 3
    assert (
        "flux noise: 1 to 10 µΦ₀, for 7 qubits" in capsys.readouterr().out
        and (tmp_path / "moved" / "parameters.json").exists()
    )
    assert yaml.safe_load((tmp_path / "next.yml").read_text())["actions"]


@pytest.mark.parametrize("seed", [0, 3])
def test_no_gain_passes_all_of_the_error(seed):
    advice = bn.advise(bn.load_device(RUNNING / "qibolab_asymmetric"), seed=seed)
    gains = [advice.gain, *(one.gain for one in advice.moves + advice.if_confirmed + advice.parking)]
    assert 0.5 < np.max(gains) < 1


def test_every_command_gives_one_figure_for_today(tmp_path, capsys):
    device = chain(np.random.default_rng(0).uniform(5.0, 5.4, 6))
    today = bn.evaluate(device)
    assert bn.advise(device).result.history[0] == today.error
    device.save(tmp_path / "chip.json")
    main(["allocate", str(tmp_path / "chip.json"), "--effort", "0.01", "--out", str(tmp_path / "plan.csv")])
    assert f"{100 * today.gate_error:.4f}%" in capsys.readouterr().out


def test_nothing_is_learnt_before_a_measurement_is_added():
    device = chain([5.0, 5.3, 5.1, 5.4], t2_echo_us=12).with_qubit("B", t1_us=1)
    assert bn.advise(device).learnt == []


def test_the_template_does_not_contradict_the_model(tmp_path):
    bn.write_template(tmp_path / "chip.csv")
    assert [alarm.label for alarm in bn.advise(bn.load_device(tmp_path / "chip.csv")).alarms] == ["Q2"]  # near its dip


def parking_in(advice):
    return [(spot.label, spot.gate) for spot in advice.parking]


def test_a_spectator_that_the_platform_parks_is_not_parked_again(tmp_path):
    source = platform(tmp_path / "platform", [5.0, 5.6, 5.004], [0.1] * 3, [0.8] * 3, 0.05)
    table = tmp_path / "gates.csv"
    table.write_text("qubit_a,qubit_b,interaction (GHz),stray (MHz)\n0,1,5.0,5\n1,2,5.004,5")
    before = parking_in(bn.advise(bn.load_device(source, table), max_moves=0))
    name, (a, b) = before[0]
    parameters = json.loads((source / "parameters.json").read_text())
    pulse = {"kind": "pulse", "duration": 40, "amplitude": 0.1}
    parameters["native_gates"]["two_qubit"][f"{a}-{b}"]["CZ"].append([f"{name}/flux", pulse])
    (source / "parameters.json").write_text(json.dumps(parameters))
    after = bn.advise(bn.load_device(source, table), max_moves=0)
    assert parking_in(after) == before[1:] and f"already parks qubit {name}" in repr(after)


def test_the_spectators_of_a_quam_gate_are_read(tmp_path):
    state = json.loads((RUNNING / "quam_inactive.json").read_text())
    state["qubits"]["oak"]["z"]["operations"] = {"park": {"length": 40, "amplitude": 0.03}}
    macro = {"flux_pulse_qubit": {"length": 40, "amplitude": 0.1}}
    macro["spectator_qubits_control"] = {"oak": "#/qubits/oak/z/operations/park"}
    state["qubit_pairs"]["elm-ash"]["macros"] = {"cz": macro}
    (tmp_path / "state.json").write_text(json.dumps(state))
    notes = bn.advise(bn.load_device(tmp_path / "state.json")).result.notes
    assert any("already parks oak during the CZ of elm and ash" in note for note in notes)
