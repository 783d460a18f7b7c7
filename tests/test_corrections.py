"""What `apply_plan` makes of measurements, and what it leaves in a copy for the time after landing."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import bcd_nna as bn
from bcd_nna.files.controls._qibolab_pulses import encoded_array, stored_array
from bcd_nna.views._cli import main
from tests.labs import qq
from tests.test_applying import changed, contents, gate, offsets, platform, quam_hz, quam_state, read
from tests.test_measurements import formula_platform

FIXTURES = Path(__file__).parent / "fixtures"
HEADER = "date,qubit,bias (V),frequency (GHz)"


def table(path, *rows):
    path.write_text("\n".join([HEADER, *(f"2026-03-04,{qubit},{bias},{ghz}" for qubit, bias, ghz in rows)]))
    return path


def true_ghz(bias, slope=0.8):
    """Qubit 0 of `platform`."""
    return 5.02 * np.cos(np.pi * slope * (bias - 0.05)) ** 0.5 - 0.22


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_qibocal_finds_the_qubit_and_its_output_lands_it(factor, tmp_path):
    """The second time the lab adopts the check's new_platform, as is its habit."""
    source = formula_platform(tmp_path / "pair")
    changed(
        source / "calibration.json",
        lambda data: data.update(flux_crosstalk_matrix=encoded_array(np.diag([0.8, 0.8 / factor]))),
    )
    changed(
        source / "calibration.json", lambda data: data["single_qubits"]["1"]["qubit"].update(flux_coefficients=None)
    )
    first = bn.apply_plan({1: 5.185}, source, tmp_path / "moved")
    qq("run", "moved/check.yml", "-o", "checked", platforms=tmp_path)
    if factor > 1:
        shutil.copytree(tmp_path / "checked/new_platform", first.out, dirs_exist_ok=True)
    before = contents(first.out)
    second = bn.apply_plan({1: 5.185}, first.out, tmp_path / "again", measured=[tmp_path / "checked"])
    configs = read(second.out / "parameters.json")["configs"]
    landed = 5.44 * np.cos(np.pi * 0.8 * (configs["1/flux"]["offset"] + 0.03)) ** 0.5 - 0.215
    assert landed == pytest.approx(5.185, abs=1e-3) and second.status == {"1": "correction"}
    assert configs["1/drive12"]["frequency"] == pytest.approx(4.97e9, abs=1e6) and contents(first.out) == before

    changed(source / "calibration.json", lambda data: data["single_qubits"]["1"]["qubit"].update(sweetspot=0.07))
    changed(source / "parameters.json", lambda data: data["configs"]["1/flux"].update(offset=0.07))
    with pytest.raises(bn.InputError, match="another chip or cooldown"):
        bn.apply_plan({1: 5.185}, source, tmp_path / "next_cooldown", measured=tmp_path / "checked")


def test_a_step_that_moves_nothing_is_followed_by_a_safe_one_and_the_qubit_lands(tmp_path):
    """One slope is twelve times too steep, and the first step only crosses the true sweet spot."""
    source = platform(tmp_path / "lab", np.diag([9.6, 0.8, 0.8]), {"flux_coefficients": [-7.9, 0, 0]})
    measured, places = [], []
    for turn in range(4):
        source = bn.apply_plan({0: 4.65}, source, tmp_path / str(turn), measured=measured).out
        bias = offsets(source)[0]
        places.append(true_ghz(bias + 0.004))
        measured = [table(tmp_path / "found.csv", (0, bias, places[-1]))]
    assert places[0] > 4.7999 and min(places) > 4.6 and places[-1] == pytest.approx(4.65, abs=1e-3)


def test_the_terminal_corrects_from_a_table_and_confirms_only_what_was_measured(tmp_path, capsys):
    plan = tmp_path / "plan.csv"
    plan.write_text("qubit,frequency (GHz)\n0,4.76")
    source, added = platform(tmp_path / "lab"), []
    for turn, word in enumerate(["first guess", "correction", "confirmed"]):
        out = tmp_path / str(turn)
        assert main(["apply", str(plan), str(source), "--out", str(out), *added]) == 0
        said, bias = capsys.readouterr().out, offsets(out)[0]
        assert word in said and ("confirm" in said) == (word == "confirmed")
        source, added = out, ["--add", str(table(tmp_path / "found.csv", (0, round(bias, 4), true_ghz(bias, 1.6))))]
    assert true_ghz(bias, 1.6) == pytest.approx(4.76, abs=1e-4)
    later = bn.apply_plan({0: 4.7}, source, tmp_path / "later").out  # the measured curve lasts
    assert true_ghz(offsets(later)[0], 1.6) == pytest.approx(4.7, abs=1e-3)
    assert "confirm" not in str(
        bn.apply_plan(
            {0: read(source / "parameters.json")["configs"]["0/drive"]["frequency"] / 1e9 - 2e-4},
            source,
            tmp_path / "near",
        )
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, "today", 4.7), (0, "today", 4.6)], "fit no flux curve"),
        ([(0, "today", 4.95)], "another qubit or cooldown"),
        ([(0, "today", 5.1)], "line of qubit 1"),
        ([(0, "today", 4.65), (1, -0.2, 4.65)], "were all found"),
        ([(0, 0.4, 4.68)], "on Qblox is not in volts"),
        ([(1, -0.2, 5.1)], "no frequency of qubit 0"),
        ([("7", "today", 4.7)], "7"),
    ],
)
def test_pairs_that_cannot_be_right_are_refused(rows, message, tmp_path):
    moved = bn.apply_plan({0: 4.7}, platform(tmp_path / "lab"), tmp_path / "moved").out
    pairs = table(tmp_path / "pairs.csv", *((q, offsets(moved)[0] if b == "today" else b, ghz) for q, b, ghz in rows))
    with pytest.raises(bn.InputError, match=message):
        bn.apply_plan({0: 4.7}, moved, tmp_path / "new", measured=[pairs])
    assert not (tmp_path / "new").exists()


def test_advice_notes_pairs_that_do_not_fit_and_raises_no_alarm_for_another_bias(tmp_path):
    source = platform(tmp_path / "lab")
    device = bn.load_device(source, table(tmp_path / "pairs.csv", (0, 0.15, true_ghz(0.15, 1.1))))
    assert device.controls["0"].curve.slope == pytest.approx(1.1) and device.qubits["0"].idle_ghz == 4.8
    assert not bn.advise(device).alarms
    device = bn.load_device(source, table(tmp_path / "pairs.csv", (0, 0.15, 5.3)))
    assert device.controls["0"].curve.slope == 0.8 and any("set aside" in note for note in device.notes)


def test_a_state_without_any_slope_is_moved_by_three_pairs(tmp_path):
    source = quam_state(tmp_path / "lab", {"joint_offset": 0.05})
    changed(source / "state.json", lambda data: data["qubits"]["q"].pop("phi0_voltage"))
    with pytest.raises(bn.InputError, match="three biases"):
        bn.apply_plan({"q": 4.9}, source, tmp_path / "new")
    pairs = table(tmp_path / "pairs.csv", *(("q", b, quam_hz(5e9, b - 0.05) / 1e9) for b in (0.05, 0.03, 0.01)))
    new = bn.apply_plan({"q": 4.9}, source, tmp_path / "new", measured=pairs).out
    assert quam_hz(5e9, read(new / "state.json")["qubits"]["q"]["z"]["joint_offset"] - 0.05) == pytest.approx(
        4.9e9, abs=1e6
    )


@pytest.mark.parametrize("side", [1, -1])
def test_a_qubit_parked_on_an_unknown_side_of_its_sweetspot_freq_lands(side, tmp_path):
    def found(folder):
        bias = read(folder / "state.json")["qubits"]["q"]["z"]["joint_offset"]
        return "q", bias, quam_hz(5.2e9, bias - 0.05 + side * 0.36 * np.arccos((5.2 / 5.4) ** 2) / np.pi) / 1e9

    source = quam_state(tmp_path / "lab", {"joint_offset": 0.05})
    changed(source / "state.json", lambda data: data["qubits"]["q"].update(extras={"sweetspot_freq": 5.2e9}))
    assert bn.load_device(source).qubits["q"].f_max_ghz == 5.2
    step = bn.apply_plan({"q": 5.1}, source, tmp_path / "step")
    new = bn.apply_plan({"q": 5.1}, step.out, tmp_path / "new", measured=table(tmp_path / "t.csv", found(step.out)))
    assert step.status == {"q": "small step"} and found(new.out)[2] == pytest.approx(5.1, abs=1e-3)


def test_a_copy_keeps_old_times_only_as_measurements_of_the_old_frequency(tmp_path):
    source = platform(tmp_path / "lab")

    def measure(data):
        for qubit in data["single_qubits"].values():
            qubit.update(t1=[1800, 50], t2=[900, 20], t2_spin_echo=[2000, 90], rb_fidelity=[0.98, 0.001])
        data["two_qubits"]["0-1"] = {"cz_fidelity": [0.9, 0.01]}

    changed(source / "calibration.json", measure)
    first = bn.apply_plan({0: 4.75}, source, tmp_path / "first").out
    device = bn.load_device(bn.apply_plan({0: 4.7}, first / "calibration.json", tmp_path / "second").out)
    moved = device.qubits["0"]
    assert (moved.t2_star_us, moved.t2_echo_us, moved.gate_error, device.couplers["0", "1"].gate_error) == (None,) * 4
    assert ("0", "t1_us") in {(a.element, a.field) for a in device.assumed} and device.qubits["1"].t1_us == 1.8
    assert len(device.observations) == 5 and {seen.at_ghz[0] for seen in device.observations} == {4.8}


def test_a_quam_copy_clears_its_times_retunes_its_gate_and_names_its_coupler(tmp_path):
    source = Path(shutil.copytree(FIXTURES / "software/quam_calibrated_macro", tmp_path / "lab"))
    changed(source / "state.json", lambda data: data["qubit_pairs"]["qb-qa"].update(coupler={"decouple_offset": 0.1}))
    done = bn.apply_plan({"qa": 4.88}, source, tmp_path / "new")
    state, device = read(done.out / "state.json"), bn.load_device(done.out)
    assert state["qubits"]["qa"]["T1"] is None and device.couplers["qb", "qa"].gate_error is None
    assert {(seen.quantity, seen.at_ghz[-1]) for seen in device.observations} == {("t1_us", 4.93), ("gate_error", 4.93)}
    heights = [macro["flux_pulse_qubit"]["amplitude"] for macro in state["qubit_pairs"]["qb-qa"]["macros"].values()]
    fluxes = np.arccos(((np.array([4.88, 4.93]) + 0.42) / 5.79) ** 2)
    assert (
        heights == pytest.approx([0.1, 0.1, 0.183 * fluxes[0] / fluxes[1]]) and device.controls["qb"].pulses[0].bipolar
    )
    assert all(words in str(done) for words in ("tunable couplers again: qb-qa", "as a constant", "leakage"))


def test_the_cz_pulse_keeps_its_peak_whatever_its_unit_and_envelope(tmp_path):
    opx = {"0/flux": {"kind": "opx-output", "offset": 0.05, "output_mode": "amplified"}}
    source = platform(tmp_path / "opx", configs=opx)
    changed(source / "parameters.json", lambda data: data.update(native_gates=gate(0.1)))
    done = bn.apply_plan({0: 4.75}, source, tmp_path / "new")
    (amplitude,) = [change.new for change in done if change.keys[-1] == "amplitude"]
    assert offsets(done.out)[0] + 2.5 * amplitude == pytest.approx(0.05 + 2.5 * 0.1)

    envelope = {"kind": "custom", "i_": encoded_array(np.array([0, 0.2, 0.2, 0]))}
    gates = {"two_qubit": {"0-1": {"CZ": [["1/flux", {"kind": "pulse", "amplitude": 1.0, "envelope": envelope}]]}}}
    changed(source / "parameters.json", lambda data: data.update(native_gates=gates))
    done = bn.apply_plan({0: 4.7}, source, tmp_path / "custom")
    (samples,) = [stored_array(change.new).real for change in done if change.keys[-1] == "i_"]
    fluxes = np.arccos(((np.array([4.7, 4.8]) + 0.44) / 5.32) ** 2)
    assert samples.max() == pytest.approx(0.2 * fluxes[0] / fluxes[1]) and "by hand" in str(done)


def test_a_stale_second_drive_gets_a_first_guess(tmp_path):
    new = bn.apply_plan({"box": 4.85, "fir": 4.8}, FIXTURES / "software/ef_runcard", tmp_path / "new").out
    configs = read(new / "parameters.json")["configs"]
    assert (configs["box/drive12"]["frequency"], configs["fir/drive12"]["frequency"]) == (4.65e9, 4.47e9)


def test_a_scan_beyond_the_oscillators_reach_is_wide_enough_to_retune_it(tmp_path):
    source = platform(tmp_path / "lab", configs={"0/drive_lo": {"kind": "oscillator", "frequency": 5.2e9}})
    card = yaml.safe_load((bn.apply_plan({0: 4.78}, source, tmp_path / "new").out / "check.yml").read_text())
    assert card["actions"][0]["parameters"]["freq_width"] > 600e6


def test_names_that_look_like_numbers_stay_names_in_every_runcard(tmp_path):
    source = platform(tmp_path / "lab")
    for path in source.iterdir():
        path.write_text(path.read_text().replace('"0', '"01'))
    cards = list(bn.apply_plan({"01": 4.7}, source, tmp_path / "new").out.glob("*.yml"))
    assert cards
    for card in cards:
        assert yaml.safe_load(card.read_text())["actions"][0]["targets"] == ["01"]


def test_a_state_in_a_data_folder_is_applied_and_a_qubit_without_a_line_stays(tmp_path):
    (node := tmp_path / "node").mkdir()
    (node / "node.json").write_text("{}")
    close = {"f_01": 5.004e9, "anharmonicity": 2e8, "xy": {"RF_frequency": 5.004e9}}
    state = read(quam_state(tmp_path / "lab", {"joint_offset": 0.05, "opx_output": "#/wiring/q"}) / "state.json")
    state["qubits"]["r"], state["active_qubit_names"] = close, ["q", "r"]
    state |= {
        "qubit_pairs": {"p": {"qubit_control": "#/qubits/q", "qubit_target": "#/qubits/r"}},
        "wiring": {"q": "#/ports/1"},
    }
    (node / "quam_state.json").write_text(json.dumps(state))
    advice = bn.advise(bn.load_device(node))
    done = bn.apply_plan(advice, node, tmp_path / "new")
    assert list(done.moves_ghz) == ["q"] and "wiring.json" not in str(done) + str(advice)
    del state["qubits"]["q"]["z"]
    assert not bn.advise(bn.load_device(state)).moves
