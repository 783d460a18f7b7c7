"""Each scan of a runcard, played on a known flux curve: it must reach what was asked for, finely enough."""

import math
from dataclasses import replace

import numpy as np
import pytest
import yaml

import bcd_nna as bn
from bcd_nna.devices._controls import Controls, FluxCurve
from bcd_nna.files.measurements._protocols import line_drift, stands_out
from bcd_nna.files.measurements._runcards import write_runcard
from bcd_nna.files.measurements._scans import ramsey
from bcd_nna.simulator._coupling import zz_shift_mhz

CURVES = {"A": FluxCurve(5.2, 0.2, 0.1, 0.8), "7": FluxCurve(4.9, 0.2, -0.05, 0.5)}
VOLTS = 0.5  # of a pulse of amplitude 1


def chip(away=0.0, with_coefficients=False, **fields):
    """Two qubits that are biased so far `away` from their sweet spots."""
    controls = {}
    for name, curve in CURVES.items():
        bias = curve.sweet_spot + away
        amplitudes = np.linspace(-0.3, 0.3, 31)
        shifts = [curve.frequency(bias + VOLTS * amplitude) - curve.frequency(bias) for amplitude in amplitudes]
        own = {
            "bias": bias,
            "drive_ghz": curve.frequency(bias),
            "curve": curve,
            "bias_limit": VOLTS,
            "pulse_limit": 1.0,
        }
        own["pulse_curve"] = (*np.polyfit(amplitudes, shifts, 2)[:2], 0) if with_coefficients else None
        controls[name] = Controls(software="qibolab", platform="lab", **own | fields)
    qubits = {
        name: {"f_max_ghz": own.curve.top_ghz, "idle_ghz": own.drive_ghz, "t1_us": 24} for name, own in controls.items()
    }
    return bn.make_device(qubits, [("A", "7")], controls=controls)


@pytest.fixture
def actions(tmp_path):
    def actions(device, protocol, label="A", range_ghz=None, quantity="spectrum"):
        request = bn.Measurement(label, quantity, "", 0.1, range_ghz, protocol)
        write_runcard(tmp_path / "card.yml", device, [request])
        return yaml.safe_load((tmp_path / "card.yml").read_text(encoding="utf-8"))["actions"]

    return actions


def scanned(action, name):
    return np.arange(*(action["parameters"][f"{name}_{part}"] for part in ("min", "max", "step")))


def pulsed_ghz(device, amplitudes, name="A"):
    own = device.controls[name]
    if own.pulse_curve:
        return own.drive_ghz + np.polyval(own.pulse_curve, amplitudes)
    return np.array([own.curve.frequency(own.bias + VOLTS * amplitude) for amplitude in np.atleast_1d(amplitudes)])


each_chip = pytest.mark.parametrize(
    "device", [chip(away, known) for away in (0.0, 0.06, -0.06) for known in (False, True)], ids=range(6)
)


@each_chip
@pytest.mark.parametrize("depth", [0.02, 0.12, 0.3])
def test_a_t1_sweep_reaches_its_range_in_steps_finer_than_a_defect(device, depth, actions):
    today = device.qubits["A"].idle_ghz
    *first, action = actions(device, "t1_flux", range_ghz=(today - depth, today))
    amplitudes = scanned(action, "amplitude")
    step = action["parameters"]["amplitude_step"]
    f = pulsed_ghz(device, [*amplitudes, amplitudes[-1] + step])
    assert (f.min(), f.max()) == pytest.approx((today - depth, today), abs=0.003)
    assert min(depth / 25, 0.0015) < abs(np.diff(f)).max() < 0.0045 and 20 <= len(f) <= 150
    delays = scanned(action, "delay")
    assert 1.5 < delays[-1] / 24e3 < 3 and not (delays % 4).any() and 30 <= len(delays) <= 60
    assert len(first) == (device.controls["A"].pulse_curve is None)
    for before in first:  # the phase that it unwraps must turn by less than half a circle in a step
        scan = before["parameters"]
        f = pulsed_ghz(device, np.arange(0, scan["amplitude_max"] + scan["amplitude_step"] / 2, scan["amplitude_step"]))
        assert f[-1] == pytest.approx(today - depth, abs=1e-3) and abs(np.diff(f)).max() * scan["duration"] < 0.3
        assert before["update"] and not action["update"] and scan["amplitude_min"] == 0 and len(f) < 60


@each_chip
def test_a_t2_sweep_waits_for_the_decay_at_its_steepest_point(device, actions):
    device = device.with_qubit("A", t2_star_us=20, flux_noise_uphi0=3, asymmetry=0)
    action = actions(device, "t2_flux")[-1]
    amplitudes = scanned(action, "amplitude")
    f = pulsed_ghz(device, [*amplitudes, amplitudes[-1] + action["parameters"]["amplitude_step"]])
    assert f.min() == pytest.approx(5.0, abs=0.003) and len(f) == 8 and f.max() < device.qubits["A"].idle_ghz
    angle = math.acos((5.2 / 5.4) ** 2)
    slope = math.pi * 5.4 * math.sin(angle) / (2 * math.sqrt(math.cos(angle)))
    rate = 2 * math.pi * 3e-3 * slope * math.sqrt(math.log(1e6 / (20 * math.pi)))
    half_us = action["parameters"]["delay_max"] / 2e3
    assert half_us / 20 + (rate * half_us) ** 2 == pytest.approx(1, rel=0.08)


@each_chip
@pytest.mark.parametrize(("asked", "depth"), [(0.02, 0.1), (0.2, 0.2), (0.5, 0.3)])
def test_a_cryoscope_pulses_deep_enough_and_upwards(device, asked, depth, actions):
    today = device.qubits["A"].idle_ghz
    amplitude = actions(device, "cryoscope", range_ghz=(today - asked, today))[-1]["parameters"]["flux_pulse_amplitude"]
    assert amplitude > 0 and pulsed_ghz(device, amplitude) == pytest.approx(today - depth, abs=1e-3)


@each_chip
@pytest.mark.parametrize(("source", "victim"), [("A", "7"), ("7", "A")])
def test_a_crosstalk_scan_holds_its_victim_on_a_slope_away_from_the_source(device, source, victim, actions):
    action = actions(device, "flux_amplitude_frequency", (source, victim))[-1]
    scan = action["parameters"]
    assert ([str(name) for name in action["targets"]], str(scan["crosstalk_qubit"])) == ([victim], source)
    depth = device.qubits[victim].idle_ghz - pulsed_ghz(device, scan["flux_pulse_amplitude"], victim)
    assert depth == pytest.approx(0.15 if victim == "7" else 0.05, abs=1e-3)
    assert -scan["amplitude_min"] == scan["amplitude_max"] == pytest.approx(0.05 / CURVES[source].slope / VOLTS)
    assert 30 < len(scanned(action, "amplitude")) < 50


@pytest.mark.parametrize(
    ("protocol", "label"), [("t1_flux", "A"), ("cryoscope", "A"), ("flux_amplitude_frequency", ("7", "A"))]
)
def test_a_scan_that_no_pulse_can_play_is_left_out(protocol, label, actions):
    with pytest.raises(bn.InputError, match="no flux pulse is strong enough"):
        actions(chip(pulse_limit=0.18), protocol, label)


@pytest.mark.parametrize(
    ("stray_mhz", "t2_star_us", "limit_us"), [(0.1, None, 24 / 5), (0.1, 2, 2), (3, 2, None), (20, 2, 0.192)]
)
def test_a_zz_scan_is_short_beside_the_zz_and_the_decays(stray_mhz, t2_star_us, limit_us, actions):
    device = chip().with_coupler("A", "7", stray_mhz=stray_mhz).with_qubit("A", t2_star_us=t2_star_us)
    (action,) = actions(device, "ramsey_zz", ("7", "A"))
    start, end, step = action["parameters"]["delay_range"]
    expected_us = limit_us or 0.2 / abs(zz_shift_mhz(stray_mhz, 0.3, (-0.2, -0.2)))
    assert action["targets"] == [["A", 7]] and end - start == pytest.approx(1e3 * expected_us, abs=32)
    assert action["parameters"]["detuning"] * 1e-9 * (end - start) == pytest.approx(3, rel=1e-5)
    assert action["parameters"]["detuning"] * 1e-9 * step < 0.25 and start % 4 == step % 4 == 0


def test_a_ramsey_scan_resolves_its_fringes_and_keeps_its_qubits_name():
    assert [ramsey(name).as_action()["targets"] for name in ("7", "07", "q7")] == [[7], ["07"], ["q7"]]
    step = ramsey("A")
    assert step.update and 0.1 < step.parameters["detuning"] * 1e-9 * step.parameters["delay"][2] < 0.25


@pytest.mark.parametrize(
    ("drive_12_ghz", "asked", "width_mhz"), [(5.0, None, 150), (4.9, None, 180), (5.0, (4.98, 5.03), 30)]
)
def test_the_search_for_level_2_covers_its_range(drive_12_ghz, asked, width_mhz, actions):
    (action,) = actions(chip(drive_12_ghz=drive_12_ghz), "qubit_spectroscopy_ef", range_ghz=asked)
    assert action["parameters"]["freq_width"] == pytest.approx(1e6 * width_mhz, abs=1.1e6)


def test_a_flux_scan_stays_within_the_output_and_updates_no_parked_qubit(actions):
    def scan(device, quantity="flux_curve"):
        (action,) = actions(device, "qubit_flux", quantity=quantity)
        return action["parameters"] | {"update": action["update"]}

    usual = np.mean([curve.distance(curve.top_ghz - 0.05) for curve in CURVES.values()])
    assert scan(chip())["bias_width"] == pytest.approx(2 * usual, rel=1e-3)
    assert 10 * scan(chip())["bias_step"] < scan(chip())["bias_width"] < 40 * scan(chip())["bias_step"]
    assert 0.038 < scan(chip(bias_limit=0.12))["bias_width"] < 0.04
    assert [scan(*case)["update"] for case in [[chip()], [chip(0.06)], [chip(), "f_max_ghz"]]] == [True, False, False]
    assert scan(chip(0.06))["freq_width"] > scan(chip())["freq_width"]
    with pytest.raises(bn.InputError, match="at the output's limit"):
        scan(chip(bias_limit=0.1))
    with pytest.raises(bn.InputError, match="qibolab platform"):
        scan(replace(chip(), controls={}))


@pytest.mark.parametrize("height", [1, -1])
def test_the_drift_of_a_line_is_found_in_a_noisy_image(height):
    rng = np.random.default_rng(0)
    bias, hz = (
        grid.ravel()
        for grid in np.meshgrid(np.linspace(-0.2, 0.2, 15), np.linspace(4.98e9, 5.02e9, 121), indexing="ij")
    )
    line = height / (1 + ((hz - 5e9 - 0.03e9 * bias) / 1e6) ** 2)

    def image(signal):
        return np.rec.fromarrays([bias, hz, 3 + signal + 0.05 * rng.normal(size=len(hz))], names="bias,freq,signal")

    drifts, errors = np.transpose([line_drift(image(line)) for _ in range(30)])
    assert drifts.mean() == pytest.approx(0.03, rel=0.01) and 0.6 < drifts.std() / errors.mean() < 1.6
    assert np.isnan(line_drift(image(0 * line))).all() and np.isnan(line_drift(image(line * (bias > 0.1)))).all()


@pytest.mark.parametrize(("explained", "is_seen"), [(49.9, False), (50.1, True)])
def test_a_fit_stands_out_by_the_variance_that_it_explains(explained, is_seen):
    noise = np.tile([1.0, -1.0], 52)
    curve = np.tile([1.0, 1.0, -1.0, -1.0], 26) * math.sqrt(explained / (104 - 5))
    assert stands_out(7 + curve + noise, 7 + curve) == is_seen
