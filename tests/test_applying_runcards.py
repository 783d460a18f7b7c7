"""The runcards of a changed copy: each step must find what it looks for, and keep what the later ones need."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml

import bcd_nna as bn

EMULATOR = Path(__file__).parent / "fixtures/emulator"


@pytest.fixture(scope="module", params=[{"0": 4.85}, {"1": 5.19}, {"0": 4.75, "1": 5.2}], ids=str)
def copy(request, tmp_path_factory):
    """The moves, and the platform that has them."""
    return request.param, bn.apply_plan(request.param, EMULATOR, tmp_path_factory.mktemp("lab") / "moved").out


def actions(folder, card, operation=""):
    every = yaml.safe_load((folder / card).read_text(encoding="utf-8"))["actions"]
    return [action for action in every if action["operation"].startswith(operation)]


def natives(folder):
    return json.loads((folder / "parameters.json").read_text(encoding="utf-8"))["native_gates"]


def test_what_tunes_a_qubit_updates_the_platform_and_what_looks_at_a_pair_does_not(copy):
    moves, folder = copy
    steps = actions(folder, "check.yml") + actions(folder, "recalibrate.yml")
    updates = {step["operation"]: step["update"] for step in steps}
    assert updates.pop("flux_amplitude_frequency", False) == ("1" in moves)  # the chevron needs its coefficients
    assert updates == {
        "qubit_spectroscopy": True,
        "ramsey": True,
        "ramsey_zz": False,
        "resonator_spectroscopy": True,
        "single_shot_classification": True,
        "rabi_amplitude_signal": True,
        "chevron": False,
    }
    assert {str(step["targets"][0]) for step in steps if step["update"]} == set(moves)
    assert len({step["id"] for step in steps}) == len(steps)


def test_a_spectroscopy_cannot_step_over_the_line_of_its_own_pulse(copy):
    moves, folder = copy
    steps = actions(folder, "check.yml", "qubit_spectroscopy")
    assert len(steps) == len(moves)
    for step in steps:
        scan = step["parameters"]
        duration_ns = natives(folder)["single_qubit"][str(step["targets"][0])]["RX"][0][1]["duration"]
        line_hz = 1e9 / duration_ns
        assert scan["drive_duration"] == duration_ns
        assert line_hz / 8 < scan["freq_step"] < line_hz / 3 and 4 * line_hz < scan["freq_width"]


def test_a_rabi_scan_holds_one_whole_turn_of_its_own_pulse(copy):
    moves, folder = copy
    steps = actions(folder, "recalibrate.yml", "rabi")
    assert len(steps) == 2 * len(moves)
    for step in steps:
        scan = step["parameters"]
        gates = natives(folder)["single_qubit"][str(step["targets"][0])]
        amplitude = gates["RX90" if scan["rx90"] else "RX"][0][1]["amplitude"]
        assert scan["min_amp"] == 0 and 2 * amplitude < scan["max_amp"] < 3 * amplitude
        assert 15 < scan["max_amp"] / scan["step_amp"] < 40


def test_a_chevron_holds_the_emulators_crossing_and_its_first_return(copy):
    moves, folder = copy
    (step,) = actions(folder, "recalibrate.yml", "chevron")
    scan = step["parameters"]
    configs = json.loads((folder / "parameters.json").read_text(encoding="utf-8"))["configs"]
    upper = configs["hamiltonian"]["qubits"]["1"]
    amplitudes = np.arange(scan["amplitude_min"], scan["amplitude_max"], scan["amplitude_step"])
    flux = configs["1/flux"]["voltage_to_flux"] * (configs["1/flux"]["offset"] + amplitudes) - upper["sweetspot"]
    level_2_ghz = (5.225 + 0.215) * np.sqrt(np.cos(np.pi * flux)) - 2 * 0.215
    detunings = level_2_ghz - moves.get("0", 4.95)
    coupling_ghz = math.sqrt(2) * 0.008
    assert step["targets"] == [[0, 1]]
    assert detunings.min() < -2 * coupling_ghz and 2 * coupling_ghz < detunings.max() < 0.1
    assert abs(np.diff(detunings)).max() < coupling_ghz / 2
    assert scan["duration_min"] < 1 / (4 * coupling_ghz) and 1 / (2 * coupling_ghz) < scan["duration_max"] < 100
    assert scan["duration_step"] == 4
