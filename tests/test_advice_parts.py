"""The parts of advice, each against its own definition: the rule, the gains, the checks, the alarms and the reasons."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bcd_nna as bn
from bcd_nna.devices._controls import Controls
from bcd_nna.devices._observations import Observation
from bcd_nna.lab.advice._advice import gain_text, screen_of
from bcd_nna.lab.advice._alarms import alarms_of
from bcd_nna.lab.advice._checking import check_errors
from bcd_nna.lab.advice._doubts import Suspects, Trial, worths
from bcd_nna.lab.advice._options import Proposer
from bcd_nna.lab.advice._reach import reach_of
from bcd_nna.lab.advice._reasons import ChipFacts, reason_for
from bcd_nna.lab.advice._requests import request_for
from bcd_nna.lab.advice._rule import Rule
from bcd_nna.lab.advice._search import Search
from bcd_nna.lab.learning._ensemble import RunningChips


def chain(idles, couplers=None, **own):
    qubits = {name: {"f_max_ghz": f + 0.05, "idle_ghz": f} | own for name, f in zip("ABCDEF", idles)}
    return bn.make_device(qubits, dict.fromkeys(zip(qubits, list(qubits)[1:]), couplers or {}))


CROWDED = chain([5.0, 5.005, 4.8, 4.81], {"stray_mhz": 3, "interaction_ghz": 4.65}, t1_us=40)


@pytest.fixture(scope="module")
def chips():
    known = bn.learn(CROWDED).knowledge
    return RunningChips(known, known.today, np.random.default_rng(0))


@pytest.mark.parametrize(("risk", "most_harmed"), [(0.0, 0), (0.1, 24), (0.25, 60), (0.7, 168)])
def test_a_step_may_harm_at_most_the_share_risk_of_the_chips(risk, most_harmed, chips):
    rule = Rule(chips, price=1e-6, risk=risk)
    passed = [rule.advises(np.tile(np.where(np.arange(240) < n, -1e-9, 1e-2), (2, 1)), effort=1) for n in range(240)]
    assert passed == [n <= most_harmed for n in range(240)]


def errors_at(chips, step):
    """Each chip's whole error, with the assumed wait."""
    return chips.ensemble.total(chips.expected.all_terms, step)


@pytest.mark.parametrize("most", [1, 2, 9])
def test_the_search_books_what_its_steps_save_alone_and_together(most, chips):
    rule = Rule(chips, price=1e-4, risk=0.1)
    search = Search(rule, reach_of(chips.expected, chips.today), most)
    today = errors_at(chips, {})
    assert min(most, 2) <= len(search.moves) <= most
    assert search.moves == {p: f for p, f in enumerate(search.plan) if f != chips.today[p]}
    assert_allclose(search.saved[1], today - errors_at(chips, search.moves), atol=1e-7)
    assert np.mean(search.saved[1] < 0) <= 0.1
    for step, savings in search.steps:
        assert_allclose(savings[1], today - errors_at(chips, step), atol=1e-7)
        assert np.mean(savings[1] < 0) <= 0.1
    assert chips.mean(search.saved) == pytest.approx(np.mean(search.saved[1] / today) * stats.hmean(today), rel=1e-5)
    stated = chips.ensemble.total(np.arange(chips.stated_terms))
    assert_allclose(chips.gain(search.saved), np.percentile(search.saved[0] / stated, [10, 50, 90]), rtol=1e-5)
    assert rule.price == pytest.approx(1e-4 * (1 - chips.gain(search.saved)[1]))


def test_an_options_profit_is_its_saving_on_the_expected_chip_less_its_price(chips):
    core, today = chips.expected, chips.today
    reach = reach_of(core, today)
    proposer = Proposer(Rule(chips, price=1e-5, risk=0.1), reach.today, today)

    def effort(step):
        return sum(1 + abs(f - today[p]) / 0.2 * (p < 4) for p, f in step.items())

    def profit(step):
        plans = today, np.array([step.get(p, f) for p, f in enumerate(today)])
        before, after = (core.values(f, core.all_parameters, core.all_terms).sum() for f in plans)
        return before - after - 1e-5 * effort(step)

    sizes = set()
    for p in reach.leaders:
        options = proposer.options(p, 2)
        best = max(profit({p: f}) for f in reach.today[p])
        assert (proposer.promise(p), options[0].profit) == pytest.approx((best, best))
        for option in options:
            assert (option.effort, option.profit) == pytest.approx((effort(option.step), profit(option.step)))
            assert option.step[p] in reach.today[p] and next(iter(option.step)) == p
            sizes.add(len(option.step))
        assert {len(option.step) for option in proposer.options(p, 1)} == {1}
    assert sizes == {1, 2} and reach.leaders == list(range(7))


def test_what_a_measurement_is_worth_is_the_gain_of_choosing_after_it(chips):
    rule = Rule(chips, price=1e-3, risk=0.1)
    suspects = Suspects(chips)
    options = Proposer(rule, reach_of(chips.expected, chips.today).today, chips.today).options(2, 1)[:4]
    trials = [Trial(chips, chips.ensemble, suspects, option) for option in options]
    profits = [
        chips.weights @ (errors_at(chips, {}) - errors_at(chips, one.step)) - 1e-3 * one.effort for one in options
    ]
    found = dict(worths(trials, rule))
    assert max(found.values()) > 1e-6
    for suspect, worth in found.items():
        parts = [trial.parts.get(suspect, np.zeros(240)) for trial in trials]
        informed = [max(0, *(profit + part[i] for profit, part in zip(profits, parts))) for i in range(240)]
        assert worth == pytest.approx(chips.weights @ informed - max(0, *profits), abs=1e-7)
        assert_allclose(np.array(parts) @ chips.weights, 0, atol=1e-9)
    blamed = {suspects.all[number] for number in found}
    assert {("spectrum", "C"), ("flux_noise_uphi0", "C"), ("pulse_distortion", "C"), ("wait", None)} <= blamed
    assert "stray_mhz" not in {quantity for quantity, _ in blamed}


@pytest.fixture(scope="module")
def advice():
    return bn.advise(CROWDED.with_qubit("A", t2_star_us=9).with_qubit("B", t2_star_us=8), price=0.02)


def test_the_advice_agrees_with_its_own_plan(advice):
    result = advice.result
    model = bn.ErrorModel(CROWDED)
    assert advice.moves and {move.label for move in advice.moves} == set(result.changed)
    for move in advice.moves:
        p = model.index(move.label)
        assert (move.from_ghz, move.to_ghz) == (result.start[p], result.frequencies[p])
        assert f"({1e3 * (move.to_ghz - move.from_ghz):+.0f} MHz)" in "".join(advice.summary(None))
        if move.label in CROWDED.qubits:
            assert set(move.recalibrate) == {move.label, *(pair for pair in CROWDED.couplers if move.label in pair)}
            assert (move.t2_star_us[1] > move.t2_star_us[0]) == (move.to_ghz > move.from_ghz)
    medians = [move.gain[1] for move in advice.moves]
    values = [request.value for request in advice.measure_next]
    assert medians == sorted(medians, reverse=True) and values == sorted(values, reverse=True) and 0 < values[-1] < 1
    assert_allclose(result.history, [model.error(result.start), model.error(result.frequencies)])
    assert result.notes == [] and not {move.label for move in advice.if_confirmed} & set(result.changed)


def test_a_summary_counts_what_it_leaves_out(advice):
    requests = [replace(advice.measure_next[0], text=f"request {k}") for k in range(7)]
    for most, head in [(None, "Measure next:"), (7, "Measure next:"), (2, "Measure next (and 5 more requests):")]:
        lines = replace(advice, measure_next=requests).summary(most)
        assert head in lines and sum(line.startswith("  request") for line in lines) == (most or 7)
    for columns in (60, 80, 200):
        assert 15 < sum(math.ceil(len(line) / columns) for line in screen_of(advice, "more", columns=columns)) <= 30


@pytest.mark.parametrize(
    ("gain", "chance", "words"),
    [
        ((0.1, 0.2, 0.3), 0.04, "under 5%, if"),
        ((0.0, 0.2, 0.3), 0.05, ": 5%, if"),
        ((-0.1, 0.2, 0.3), 0.09, "9% (over 10%"),
        ((-0.1, 0.2, 0.3), 0.1, ": 10%, if"),
    ],
)
def test_the_verdict_states_the_chance_of_harm(gain, chance, words, advice):
    assert words in "".join(replace(advice, gain=gain, chance_of_harm=chance).summary())


def test_a_gain_has_the_digits_that_its_size_needs():
    gains = [(0.0512, 0.1, 0.2), (-1e-5, 0.003, 0.0123), (0.00291,) * 3]
    assert list(map(gain_text, gains)) == ["10% (5% to 20%)", "0.3% (0.0% to 1.2%)", "0.29%"]


def checked(measure, count=10):
    """The check of one-qubit gates whose errors `measure` makes from the model's and from the baseline's."""
    device = bn.random_device(bn.grid(1, count), seed=5)
    f = bn.ErrorModel(device).random_point()
    predicted = np.array(list(bn.ErrorModel(device, circuit=bn.Circuit([])).breakdown(f, "gate").values())[:count])
    for q in range(count):
        device = device.with_qubit(q, idle_ghz=f[q])
    rates = [
        1 / qubit.t1_us
        + 1 / qubit.t_phi_us
        + sum(d.rate_per_us / (1 + ((f[q] - d.frequency_ghz) / d.width_ghz) ** 2) for d in qubit.defects)
        for q, qubit in device.qubits.items()
    ]
    baseline = 0.025 * np.array(rates) / 3
    for q, error in enumerate(measure(predicted, baseline)):
        device = device.with_qubit(q, gate_error=error)
    model = bn.ErrorModel(device.with_coupler(0, 1, gate_error=0.5))
    cz, check = check_errors(model, f)
    assert_allclose([check.predicted, check.baseline], [predicted, baseline])
    assert_allclose([*cz.predicted, *cz.baseline], [model.breakdown(f, "gate")[0, 1], 0.034 * 2 / 5 * sum(rates[:2])])
    assert (cz.labels, cz.rank_correlation) == ([(0, 1)], None) and "too few or too alike" in cz.text
    return check


@pytest.mark.parametrize(
    ("measure", "count", "words"),
    [
        (lambda ours, simple: 4 * ours, 16, "explains 25% .* ranks them better"),
        (lambda ours, simple: simple, 16, "ranks them worse"),
        (lambda ours, simple: 1e-3 * (1 + np.arange(8) % 3), 8, "ranks them no better"),
        (lambda ours, simple: ours / 2, 7, "predicts 2.0 times .* too few gates"),
        (lambda ours, simple: 2 * ours, 3, "rank correlation 1.00"),
    ],
)
def test_measured_errors_are_ranked_as_spearman_does(measure, count, words):
    check = checked(measure, count)
    expected = [stats.spearmanr(values, check.measured).statistic for values in (check.predicted, check.baseline)]
    assert_allclose([check.rank_correlation, check.baseline_correlation], expected, atol=1e-12)
    assert re.search(words, check.text)


def on_defect(rate, at=5.0, name="A"):
    return QUIET.with_qubit(name, defects=[bn.Defect(at, 0.002, rate)])


def swept(lifetimes):
    return QUIET.with_qubit("A", spectrum=bn.Spectrum(np.linspace(4.96, 5.04, 9), lifetimes))


QUIET = chain([5.0, 4.7, 5.3], {"interaction_ghz": 4.6}, t1_us=40)
ALARMS = [
    (QUIET, None),
    (chain([5.0]), None),
    (on_defect(0.024), None),
    (on_defect(0.026), "^A idles on a defect: T1 is 20 µs at 5.000 GHz, against 40 µs around it"),
    (on_defect(0.5, 5.001), "escapes it is -12 MHz, to 4.988 GHz.$"),  # where 0.5 / (1 + x²) is half the usual rate
    (on_defect(0.5, 4.999), r"escapes it is \+12 MHz, to 5.012 GHz.$"),
    (on_defect(0.5, 4.8), "^During the CZ of A and B, A sits on a defect: T1 is 1.9 µs at 4.800 GHz"),
    (on_defect(0.5, 4.6), None),
    (on_defect(0.5).with_qubit("A", window_ghz=(4.995, 5.005)), "No allowed frequency is known to escape it"),
    (swept([40, 40, 40, 40, 5, 40, 40, 40, 40]), "Only one point shows it"),
    (swept([40, 40, 40, 26, 5, 40, 40, 40, 40]), "to 5.010 GHz.$"),
    (QUIET.with_qubit("B", t1_us=13.4), None),
    (QUIET.with_qubit("B", t1_us=13.3), "^B has a T1 of 13 µs, against the chip's median of 40 µs. A T1 sweep"),
    (replace(QUIET, controls={"A": Controls(software="other", drive_ghz=5.004)}), None),
    (replace(QUIET, controls={"A": Controls(software="other", drive_ghz=4.99)}), "driven at 4.9900 GHz"),
    (replace(QUIET, observations=[Observation("frequency_ghz", "A", 4.996)]), None),
    (replace(QUIET, observations=[Observation("frequency_ghz", "A", 4.99)]), "found at 4.9900 GHz"),
    (replace(QUIET, observations=[Observation("t2_star_us", "A", 9, at_ghz=[5.059])]), None),
    (
        replace(QUIET, observations=[Observation("t2_star_us", "A", 9, at_ghz=[5.061])]),
        "5.0610 GHz, above its sweet spot",
    ),
]


@pytest.mark.parametrize(("device", "words"), ALARMS, ids=range(len(ALARMS)))
def test_an_alarm_sounds_just_beyond_its_threshold(device, words):
    texts = [alarm.text for alarm in alarms_of(bn.ErrorModel(device).core, device, [], None)]
    assert [bool(words and re.search(words, text)) for text in texts] == [True] * bool(words), texts


@pytest.mark.parametrize(("factors", "labels"), [([2.9] * 5, []), ([3.1] * 5, [None]), ([1, 1, 1, 9.9, 10.1], [4])])
def test_an_alarm_says_where_the_model_explains_little(factors, labels):
    check = checked(lambda ours, simple: factors * ours, 5)
    device = bn.make_device({q: {} for q in range(5)}, [(0, 1)])
    assert [alarm.label for alarm in alarms_of(bn.ErrorModel(device).core, device, [check], None)] == labels


def reason(device, kind, f, *labels):
    """The words for the largest term of this `kind` that reads just these `labels`, or at least those."""
    model = bn.ErrorModel(device)
    wanted = set(map(model.index, labels))
    terms = np.array([t for t, term in enumerate(model.terms) if term.kind == kind and set(term.parameters) == wanted])
    f = np.array(f, float)
    return reason_for(ChipFacts(model.core), model.core.state_at(f), terms, model.term_errors(f)[terms])


AB, BC = ("A", "B"), ("B", "C")
THREE = chain([5.2, 5.0, 4.9], {"stray_mhz": 5}, t1_us=40).with_qubit("B", t1_us=10).with_qubit("C", t1_us=50)
DIPPED = THREE.with_qubit("A", defects=[bn.Defect(4.91, 0.002, 0.475)])


@pytest.mark.parametrize(
    ("device", "kind", "f", "labels", "text"),
    [
        (THREE, "collision", [5.01, 5.0, 4.9, 4.9, 4.7], "AB", "A is 10 MHz from B's 0→1 line at idle"),
        (THREE, "collision", [5.2, 5.0, 4.9, 4.9, 4.7], "AB", "B is under 1 MHz from A's 1→2 line at idle"),
        (THREE, "zz", [4.82, 5.0, 4.9, 4.9, 4.7], "AB", "A is 20 MHz from B's 1→2 line at idle, which gives static ZZ"),
        (
            THREE,
            "collision",
            [5.2, 5.0, 4.9, 4.893, 4.7],
            ["C", AB],
            "B is 7 MHz from C's 0→1 line during the CZ of A and B",
        ),
        (
            THREE,
            "collision",
            [4.553, 5.0, 4.9, 4.9, 4.75],
            ["A", BC],
            "A is 3 MHz from B's 2→3 line during the CZ of B and C",
        ),
        (
            THREE,
            "crossing",
            [5.2, 5.0, 4.9, 4.8, 4.7],
            ["B", "C", AB],
            "B crosses C's 0→1 line on the way to the CZ of A and B",
        ),
        (
            THREE,
            "crossing",
            [4.95, 5.0, 4.9, 4.7, 4.7],
            ["A", "B", AB],
            "A crosses B's 0→1 line on the way to the CZ of A and B",
        ),
        (THREE, "jolt", [5.03, 5.0, 4.9, 4.7, 4.7], ["A", "B", AB], "A is 30 MHz from B's 0→1 line at idle"),
        (
            THREE,
            "microwave_crosstalk",
            [5.204, 5.0, 4.9, 4.9, 4.7],
            "AB",
            "B's drive reaches A, 4 MHz from its 1→2 line",
        ),
        (
            THREE,
            "dephasing_1q",
            [5.1, 5.0, 4.9, 4.9, 4.7],
            "A",
            "A is 150 MHz below its sweet spot at idle, where flux noise dephases it",
        ),
        (
            THREE,
            "distortion",
            [5.2, 5.0, 4.9, 4.9, 4.7],
            ["A", AB],
            "A is pulsed by 100 MHz during the CZ of A and B, which magnifies pulse distortion (not measured)",
        ),
        (
            THREE,
            "relaxation_1q",
            [5.2, 5.0, 4.9, 4.9, 4.7],
            "B",
            "B's T1 is 10 µs against the chip's median of 40, perhaps from a defect",
        ),
        (
            THREE,
            "relaxation_1q",
            [5.2, 5.0, 4.9, 4.9, 4.7],
            "A",
            "A's T1 of 40 µs is known only at 5.200 GHz, and may be shorter at idle",
        ),
        (
            THREE,
            "relaxation_2q",
            [5.2, 5.0, 4.9, 4.97, 4.7],
            ["B", AB],
            "B's T1 of 10 µs is known only at 5.000 GHz, and may be shorter during the CZ of A and B",
        ),
        (
            THREE,
            "relaxation_2q",
            [5.2, 5.0, 4.9, 4.99, 4.7],
            ["B", AB],
            "B's T1 is 10 µs against the chip's median of 40, perhaps from a defect",
        ),
        (chain([5.2]), "relaxation_1q", [5.2], "A", "A's T1 is unknown"),
        (
            DIPPED,
            "relaxation_1q",
            [4.939, 5.0, 4.9, 4.9, 4.7],
            "A",
            "A is 29 MHz from a dip of T1 to 2 µs at 4.910 GHz at idle",
        ),
        (
            DIPPED,
            "relaxation_1q",
            [4.881, 5.0, 4.9, 4.9, 4.7],
            "A",
            "A is 29 MHz from a dip of T1 to 2 µs at 4.910 GHz at idle",
        ),
        (
            DIPPED,
            "relaxation_1q",
            [4.95, 5.0, 4.9, 4.9, 4.7],
            "A",
            "A's T1 is 38.2 µs at 4.950 GHz at idle, and longer elsewhere",
        ),
        (
            DIPPED,
            "relaxation_2q",
            [5.2, 5.0, 4.9, 4.905, 4.7],
            ["A", AB],
            "A's 1→2 line is 5 MHz from a dip of T1 to 2 µs at 4.910 GHz during the CZ of A and B",
        ),
        (
            DIPPED,
            "relaxation_2q",
            [5.2, 5.0, 4.9, 4.715, 4.7],
            ["A", AB],
            "A is 5 MHz from a dip of T1 to 2 µs at 4.910 GHz during the CZ of A and B",
        ),
    ],
)
def test_a_reason_names_the_line_or_the_dip_and_its_distance(device, kind, f, labels, text):
    assert reason(device, kind, f, *labels) == text


@pytest.mark.parametrize(("second", "count"), [(0.9, 1), (1.1, 2), (-9.0, 1)])
def test_a_second_cause_is_named_if_it_saves_a_third_of_the_first(second, count):
    terms = [bn.CustomTerm(kind, [label], abs) for kind, label in [("lesser", "A"), ("main", AB), ("main", "B")]]
    model = bn.ErrorModel(THREE).select([]).with_terms(terms)
    text = reason_for(
        ChipFacts(model.core), model.core.state_at(model.random_point()), np.arange(3), np.array([second, 2, 1])
    )
    assert (
        text.split("; ")
        == ["your term 'main' is high for the CZ of A and B", "your term 'lesser' is high for A"][:count]
    )


@pytest.mark.parametrize(
    ("quantity", "label", "places", "inside", "outside"),
    [
        ("spectrum", "A", [5.0, 5.1], [4.99, 5.21], [4.9, 5.251]),
        ("spectrum", "A", [5.24], [5.19, 5.25], [5.1, 5.251]),
        ("flux_noise_uphi0", "A", [4.9], [4.9, 5.25], [4.89, 5.251]),
        ("flux_noise_uphi0", "A", [], [5.15, 5.25], [5.0, 5.251]),
        ("pulse_distortion", "A", [], [5.1, 5.2], [4.95, 5.201]),
        ("stray_mhz", AB, [], [4.99, 5.01], [4.9, 5.1]),
        ("flux_crosstalk", AB, [], [4.9, 5.0], [4.75, 5.001]),
        ("anharmonicity_ghz", "B", [], [4.7, 4.85], [4.5, 4.95]),
        ("flux_curve", "A", [5.0], [4.99, 5.26], [4.9, 5.35]),
    ],
)
def test_a_request_covers_the_frequencies_that_matter(quantity, label, places, inside, outside):
    request = request_for(THREE.with_coupler(*AB, fixed=False), quantity, label, places)
    low, high = request.range_ghz
    assert outside[0] < low <= inside[0] and inside[1] <= high < outside[1]
    assert f"from {low:.3f} to {high:.3f} GHz" in request.text and len(request.row) == len(request.header)
