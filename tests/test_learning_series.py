"""What the learner makes of a series of measurements: pooled values, steps, trends and flux curves."""

import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import bcd_nna as bn
from bcd_nna.devices._controls import BiasPoint, Controls, FluxCurve
from bcd_nna.devices._logbook import Logbook
from bcd_nna.devices._observations import Observation
from bcd_nna.lab.learning._changes import last_jump, logged_changes, noise_in
from bcd_nna.lab.learning._data import DataRows, GateJump, entries_of, gate_jumps, jump_texts, outdated_by, overruling
from bcd_nna.lab.learning._estimates import Estimate, coupling_estimate, pooled, steady_estimate
from bcd_nna.lab.learning._evidence import noisy_rows
from bcd_nna.lab.learning._flux_curve import with_pairs

QUBITS = {name: {"f_max_ghz": f, "idle_ghz": f, "anharmonicity_ghz": -0.2} for name, f in zip("ABC", [5.0, 4.9, 5.3])}
CHIP = bn.make_device(QUBITS, {("A", "B"): {"fixed": True}, ("B", "C"): {"fixed": False}})


def day(number):
    return datetime(2026, 3, 1) + timedelta(days=number - 1)


@pytest.mark.parametrize("values", [[1.0, 1.1, 0.9], [1.0, 3.0, -1.0]])
def test_pooling_is_weighted_least_squares_with_errors_widened_to_the_scatter(values):
    sigmas = [0.2, 0.5, 0.3]
    fits = [
        curve_fit(lambda x, mean: mean + 0 * x, np.zeros(3), values, sigma=sigmas, absolute_sigma=as_stated)
        for as_stated in (True, False)
    ]
    expected = fits[0][0][0], math.sqrt(max(covariance[0, 0] for _, covariance in fits))
    assert pooled(list(map(Estimate, values, sigmas))) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("older", "counted"), [(1.42, 3), (1.43, 1), (0.58, 3), (0.57, 1)])
def test_older_runs_count_back_to_one_that_is_three_standard_errors_off(older, counted):
    values = [1.2 if older > 1 else 0.8, older, 1.0]
    series = [
        Observation("pulse_distortion", "A", value / 100, 0.001, time=day(k + 1)) for k, value in enumerate(values)
    ]
    assert steady_estimate(series).value == pytest.approx(np.mean(values[-counted:]) / 100)


def zz_mhz(g_mhz, detuning_ghz):
    """From the levels of two oscillators, whose dressed frequencies are `detuning_ghz` apart."""
    n = np.arange(3)
    lower = np.diag(np.sqrt(n[1:]), 1)
    own = -100 * n * (n - 1)
    bare = np.add.outer(own + math.sqrt((1e3 * detuning_ghz) ** 2 - 4 * g_mhz**2) * n, own + 0.0) + 1e4 * np.add.outer(
        n, n
    )
    energies, states = np.linalg.eigh(
        np.diag(bare.ravel()) + g_mhz * (np.kron(lower, lower.T) + np.kron(lower.T, lower))
    )
    levels = energies[abs(states).argmax(axis=1)].reshape(3, 3)
    return levels[1, 1] - levels[1, 0] - levels[0, 1] + levels[0, 0]


def coupling_of(pair, zz, error, device=CHIP, at_ghz=(5.0, 4.9)):
    seen = Observation("zz_mhz", pair, zz, error, at_ghz)
    return coupling_estimate(Logbook(replace(device, observations=[seen])), pair)


@pytest.mark.parametrize(("g_mhz", "detuning_ghz"), [(1, 0.1), (8, 0.1), (20, 0.05), (12, 0.4), (30, 0.6)])
def test_zz_gives_back_its_coupling_with_half_its_relative_error(g_mhz, detuning_ghz):
    zz = zz_mhz(g_mhz, detuning_ghz)
    value, sigma = coupling_of(("A", "B"), zz, 0.1 * abs(zz), at_ghz=(5.0, 5.0 - detuning_ghz))
    assert value == pytest.approx(g_mhz, rel=1e-6)
    assert sigma / value == pytest.approx(0.05, rel=0.15)


def test_zz_that_says_too_little_gives_its_reason():
    zz = zz_mhz(3, 0.1)
    unknown = bn.make_device(QUBITS | {"D": {}}, [("A", "B"), ("B", "C")])
    assert "tunable coupler" in coupling_of(("B", "C"), zz, None)
    assert "no coupler there" in coupling_of(("A", "D"), zz, None, unknown)
    assert "frequencies" in coupling_of(("A", "B"), zz, None, at_ghz=())
    assert "no direct coupling" in coupling_of(("A", "B"), 40, None, at_ghz=(5.0, 4.98))
    assert "too faint" in coupling_of(("A", "C"), zz, 3 * zz)
    assert "may be tunable" in coupling_of(("A", "B"), zz, 3 * zz, unknown)
    assert coupling_of(("A", "C"), zz, None).value == pytest.approx(3)
    assert coupling_of(("A", "B"), zz, None, unknown).sigma > 2 * coupling_of(("A", "B"), zz, None).sigma


def test_the_noise_of_a_series_ignores_its_step():
    values = np.random.default_rng(0).normal(0, 0.3, 20_000) + 50 * (np.arange(20_000) > 9000)
    assert noise_in([values[:5000], values[5000:]]) == pytest.approx(0.3, rel=0.03)
    assert noise_in([np.ones(1)]) == math.inf


@pytest.mark.parametrize(
    ("values", "noise", "expected"),
    [
        ([1, 1, 1, 2, 2], 0.05, (3, 0, 2)),
        ([4, 4, 1, 1, 1], 0.05, (2, 0, 0.25)),
        ([1, 1, 1, 1, 1.49], 0.01, None),
        ([1, 1, 1, 1, 1.51], 0.01, (4, 0, 1.51)),
        ([1, 1, 1, 9, 9, 9, 4, 4], 0.05, (6, 3, 4 / 9)),
        ([1, 1, 1, 1, 3, 3, 3, 3, 1.6, 3], 0.1, None),  # it has not stayed
        ([1, 1, 1, 1, 3, 3, 3, 3, 1.8, 3], 0.1, (4, 0, 3)),
        ([1, 1, 1, 1, 3, 3, 3, 1.6, 3, 3], 0.1, (4, 0, 3)),
        ([1, 1, 1, 1, 1, 1, math.e, math.e, math.e], 0.282, (6, 0, math.e)),  # five standard errors are 0.997
        ([1, 1, 1, 1, 1, 1, math.e, math.e, math.e], 0.283, None),
        ([2, 2, 2], 0.05, None),
    ],
)
def test_the_last_step(values, noise, expected):
    assert last_jump(np.log(values), noise, range(len(values))) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("quantity", "values", "text", "is_worse"),
    [
        ("t1_us", [40, 41, 40, 39, 10, 10], "T1 of 'A' fell from 40 µs to 10 µs on 2026-03-05", True),
        ("t2_echo_us", [10, 10, 10, 10, 30], "T2 echo of 'A' rose from 10 µs to 30 µs on 2026-03-05", False),
        ("gate_error", [0.001, 0.004], "gate error of 'A' rose from 0.1% to 0.4% on 2026-03-02", True),
        (
            "t1_us",
            np.geomspace(40, 20, 9),
            "T1 of 'A' fell from 40 µs to 20 µs little by little, starting on 2026-03-01",
            True,
        ),
        (
            "t1_us",
            np.geomspace(20, 40, 4),
            "T1 of 'A' rose from 20 µs to 40 µs little by little, starting on 2026-03-01",
            False,
        ),
        ("t1_us", np.geomspace(40, 28, 9), None, None),
        ("t1_us", [40, 22], None, None),
        ("t1_us", [40, 20, 40, 20, 30, 15, 30, 15], None, None),
    ],
)
def test_a_logbook_tells_steps_from_trends_and_from_noise(quantity, values, text, is_worse):
    seen = [Observation(quantity, "A", value, None, (5.0,), time=day(k + 1)) for k, value in enumerate(values)]
    seen.append(Observation(quantity, "A", values[0] / 20, None, (4.9,), time=day(30)))
    changes = [
        (label, change.text, change.is_worse)
        for label, change in logged_changes(Logbook(replace(CHIP, observations=seen)))
    ]
    assert changes == ([("A", text, is_worse)] if text else [])


QUBITS_OF = np.array([[0, 0], [1, 1], [2, 2], [0, 1], [1, 2]])


def data_of(factors, plans):
    """Six entries with an error for each of five gates. Some gates have `factors` in their last entries."""
    values = np.ones((6, 5))
    for gate, own in factors.items():
        values[6 - len(own) :, gate] = own
    entry, gate = np.indices(values.shape).reshape(2, -1)
    return DataRows(
        noisy_rows(None, values.ravel()), gate, np.zeros(30, bool), entry, np.array(plans)[entry], np.zeros(30, bool)
    )


@pytest.mark.parametrize(
    ("factors", "plans", "expected"),
    [
        ({3: [3, 3]}, [0] * 6, [(3, 4, 3, True)]),
        ({3: [3]}, [0] * 6, [(3, 5, 3, False)]),
        ({3: [3], 0: [4]}, [0] * 6, [(0, 5, 4, True), (3, 5, 3, True)]),  # they share a qubit, and confirm each other
        ({3: [3], 0: [1.8]}, [0] * 6, [(0, 5, 1.8, True), (3, 5, 3, True)]),
        ({3: [3], 2: [4]}, [0] * 6, [(2, 5, 4, False), (3, 5, 3, False)]),
        ({3: [3], 0: [0.25]}, [0] * 6, [(0, 5, 0.25, False), (3, 5, 3, False)]),
        ({3: [3], 0: [4, 4]}, [0] * 6, [(0, 4, 4, True), (3, 5, 3, False)]),
        ({3: [3, 3]}, range(6), [(3, 4, 3, True)]),
        ({3: [3]}, range(6), []),  # a new plan may just be a bad one,
        ({3: [0.3, 0.3]}, range(6), []),  # and new plans may be better
        ({3: [0.3, 0.3]}, [0] * 6, [(3, 4, 0.3, True)]),
    ],
)
def test_steps_in_gate_errors(factors, plans, expected):
    data = data_of(factors, plans)
    data = data._replace(rows=data.rows._replace(value=0.01 * data.rows.value))
    jumps = gate_jumps(data, np.ones(30, bool), np.full(30, 0.02), QUBITS_OF)
    assert [(jump.gate, jump.entry, round(jump.factor, 9), jump.is_confirmed) for jump in jumps] == expected


@pytest.mark.parametrize(("gate", "outdated"), [(0, {0, 3}), (1, {1, 3, 4}), (3, {3})])
def test_a_qubits_change_outdates_its_gates_and_a_gates_only_itself(gate, outdated):
    data = data_of({}, range(6))
    rows = outdated_by(GateJump(gate, 2, 3.0, True), data, QUBITS_OF)
    assert set(zip(data.entry[rows], data.gate[rows])) == {(entry, own) for entry in (0, 1) for own in outdated}


def test_steps_are_told_the_newest_and_largest_first():
    entries = entries_of(bn.ErrorModel(CHIP), [({}, {"A": 0.001}, day(k)) for k in (3, 1, 2)], [])
    jumps = [GateJump(0, 1, 2.0, True), GateJump(1, 1, 0.25, True), GateJump(2, 2, 1.5, False)]
    assert jump_texts(jumps, entries, ["A", "B", "C"]) == [
        "a lone value on 2026-03-03 counts as a failed fit until it is repeated: 'C' 1.5 times higher",
        "the chip changed on 2026-03-02, so older errors around these gates are left out: "
        "'B' 4.0 times lower, 'A' 2.0 times higher",
    ]


@pytest.mark.parametrize(
    ("quantity", "value", "ghz", "when", "is_overruled"),
    [
        ("gate_error", 0.0021, 5.0, 3, True),
        ("gate_error", 0.0019, 5.0, 3, False),
        ("gate_error", 0.00051, 5.0, 3, False),
        ("gate_error", 0.00049, 5.0, 3, True),
        ("gate_error", 0.01, 4.99, 3, False),
        ("gate_error", 0.01, 5.0, 2, False),
        ("t1_us", 4.1, 5.0, 3, True),  # 25 ns / (3 T1) is over twice the older error
        ("t1_us", 4.2, 5.0, 3, False),
    ],
)
def test_a_newer_log_overrules_an_error_that_is_off_by_a_factor_of_two(quantity, value, ghz, when, is_overruled):
    model = bn.ErrorModel(replace(CHIP, observations=[Observation(quantity, "A", value, None, (ghz,), time=day(when))]))
    entries = entries_of(model, [({}, {"A": 0.001, "B": 0.1}, day(2))], [])
    assert [(jump.gate, jump.entry) for jump in overruling(model, entries)] == [(0, 1)] * is_overruled


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"A": 0.999, ("A", "B"): 0.01}, "the one-qubit gates are typically 0.999"),
        ({"A": 0.001, ("A", "B"): 1.0}, "the CZ gates are typically 1"),
        ({"A": 0.6, "B": 0.7, "C": 0.001}, "plan 0 are typically 0.6"),
        ({"A": 1.5}, "not a percentage"),
        ({"A": 0, "B": -1, "C": None}, "taken as failed fits"),
    ],
)
def test_values_that_are_no_errors_are_refused(errors, message):
    with pytest.raises(bn.InputError, match=message):
        bn.learn(CHIP, [({}, errors)])


def test_marks_of_failed_fits_are_no_errors():
    with pytest.raises(bn.InputError, match="no measurement that succeeded; errors of zero"):
        bn.learn(CHIP, [(bn.ErrorModel(CHIP).random_point(), {"A": 0, "B": -1, "C": None})])


def true_ghz(bias, top=5.0, spot=0.1, slope=0.8):
    return (top + 0.2) * math.sqrt(abs(math.cos(math.pi * slope * (bias - spot)))) - 0.2


def fitted(pairs, device=CHIP):
    return with_pairs(device, "A", [Observation("frequency_ghz", "A", ghz, 1e-5, bias=bias) for bias, ghz in pairs])


def with_curve(bias=0.1, slope=0.8, **fields):
    """The chip, with a file that has the true sweet spot of A, and this `slope`."""
    point = BiasPoint(bias, true_ghz(bias))
    own = {
        "bias": bias,
        "drive_ghz": point.ghz,
        "curve": FluxCurve(5.0, 0.2, 0.1, slope),
        "anchor": point,
        "sweet_spot": 0.1,
    }
    return replace(CHIP, controls={"A": Controls(software="qibolab", **own | fields)})


@pytest.mark.parametrize("biases", [(0.0, 0.1, 0.2), (0.15, 0.2, 0.25, 0.3), (-0.1, 0.05, 0.12, 0.3)])
def test_three_pairs_give_a_flux_curve(biases):
    controls = fitted([(bias, true_ghz(bias)) for bias in biases])
    between = np.linspace(biases[0], biases[-1], 9)
    assert_allclose([controls.curve.frequency(bias) for bias in between], list(map(true_ghz, between)), atol=3e-4)
    assert (controls.bias, controls.found_ghz, controls.trusted) == (biases[-1], true_ghz(biases[-1]), True)


@pytest.mark.parametrize("stated_slope", [0.1, 0.6, 0.8, 1.1])
@pytest.mark.parametrize(("today", "biases"), [(0.1, [0.25]), (0.16, [0.25]), (0.1, [-0.05, 0.3]), (0.16, [0.05, 0.3])])
def test_pairs_correct_a_files_slope(today, stated_slope, biases):
    controls = fitted([(bias, true_ghz(bias)) for bias in biases], with_curve(today, stated_slope))
    assert controls.curve.frequency(biases[-1]) == pytest.approx(true_ghz(biases[-1]), abs=1e-5)
    assert controls.curve.frequency(0.22) == pytest.approx(true_ghz(0.22), abs=1e-3)
    assert controls.trusted and controls.found_ghz is None
    assert any("times the file's" in line for line in controls.evidence) == (stated_slope == 0.1)
    for rival in controls.rivals:
        assert rival.frequency(biases[-1]) == pytest.approx(true_ghz(biases[-1]), abs=1e-3) or len(biases) > 1


@pytest.mark.parametrize("biases", [(-0.05, 0.3), (0.3, -0.1), (-0.05,), (0.0,)])
def test_pairs_beyond_the_sweet_spot_give_the_true_curve(biases):
    controls = fitted([(bias, true_ghz(bias)) for bias in biases], with_curve(0.16))
    assert controls.trusted and (controls.curve.slope, controls.curve.sweet_spot) == pytest.approx((0.8, 0.1), rel=0.01)


def test_a_pair_at_todays_bias_shifts_the_curve_and_one_beside_it_leaves_the_slope_open():
    controls = fitted([(0.1, 4.997)], with_curve())
    assert (controls.curve.top_ghz, controls.curve.slope, controls.found_ghz) == pytest.approx((4.997, 0.8, 4.997))
    assert "too close together" in fitted([(0.103, true_ghz(0.103))], with_curve()).doubt


def test_pairs_that_agree_outvote_a_stale_anchor():
    biases = (0.0, 0.12, 0.2, 0.28)
    controls = fitted([(bias, true_ghz(bias, top=4.99)) for bias in biases], with_curve())
    assert controls.curve.frequency(0.1) == pytest.approx(4.99, abs=5e-4)


@pytest.mark.parametrize(
    ("pairs", "device", "message"),
    [
        ([(0, 4.95), (0.1, 5.0), (0.1, 5.0)], CHIP, "three biases"),
        ([(0, 5.0), (0.1, 4.95), (0.2, 5.0)], CHIP, "do not bend downwards"),
        ([(0, 4.8), (0.05, 4.99), (0.1, 4.85), (0.15, 4.99), (0.2, 4.8)], CHIP, "fit no flux curve"),
        ([(bias, true_ghz(bias, top=5.06)) for bias in (0, 0.1, 0.2)], CHIP, "put its sweet spot at 5.06"),
        ([(0.1, 4.94)], with_curve(), "at its old bias they put it at 4.94"),
        ([(0.2, 5.06)], with_curve(), "at or above 5.06"),
        ([(0.2, 5.01)], with_curve(at_bottom=True), "lower sweet spot"),
        ([(0.2, 4.9)], with_curve(has_line=False), "no flux line"),
        ([(0.2, 4.8)], replace(CHIP, controls={"B": Controls(software="other", drive_ghz=4.8002)}), "line of qubit B"),
    ],
)
def test_pairs_that_give_no_curve_say_why(pairs, device, message):
    with pytest.raises(bn.InputError, match=message):
        fitted(pairs, device)
