"""The learner's rows, its Markov chain and its summaries, against closed forms and brute force."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.optimize import brentq

import bcd_nna as bn
from bcd_nna.devices._observations import Observation
from bcd_nna.lab.learning._coherence import RAMSEY_OVER_ECHO
from bcd_nna.lab.learning._evidence import Rows, noisy_rows
from bcd_nna.lab.learning._findings import check_of, contradiction_of
from bcd_nna.lab.learning._knowledge import mean_of, shrink_to_prior
from bcd_nna.lab.learning._learner import Learner
from bcd_nna.lab.learning._priors import Prior
from bcd_nna.lab.learning._ranges import USUAL_RANGES
from bcd_nna.lab.learning._response import responses
from bcd_nna.lab.learning._sampling import DEGREES, Chain, Draws, _density, scatter
from bcd_nna.lab.learning._unknowns import FAMILIES, SLOTS, WEIGHTED, Unknowns
from bcd_nna.simulator._model import with_core

PAIR = bn.make_device(
    {"A": {"window_ghz": (5.99, 6.0)}, "B": {"f_max_ghz": 5.8, "window_ghz": (5.79, 5.8)}}, [("A", "B")]
)
UNKNOWNS = Unknowns(bn.ErrorModel(bn.random_device(bn.grid(1, 2))).core, "full")
BACKGROUND = UNKNOWNS.span["t1_us"].start
CELL = UNKNOWNS.span["spectrum"].start
STRAY = UNKNOWNS.span["stray_mhz"].start
OPEN = [BACKGROUND, BACKGROUND + 1, CELL, CELL + 1, STRAY]


def small_prior():
    """Two backgrounds that share a level, two cells that may swap or take from the first of those, and a coupling."""
    prior = Prior.exactly(np.ones(len(UNKNOWNS)))
    prior.centre[OPEN] = [0.3, -0.2, -0.5, -0.5, 0.1]
    prior.own[OPEN] = [0.6, 0.4, 0.7, 0.7, 0.5]
    prior.shared[OPEN[:2]] = 0.5
    prior.chance[OPEN[2:4]] = 0.4
    prior.swaps[CELL] = True
    prior.background_index[CELL] = BACKGROUND
    prior.t1_sensitivity[CELL] = 0.8
    prior.weight_spread = 0.3
    return prior


def small_rows(values, relative):
    """Rows that `small_predictions` states in full."""
    design = np.zeros((3, SLOTS, len(UNKNOWNS)))
    design[0, 0, [BACKGROUND, CELL, CELL + 1]] = 1, 0.8, 0.1
    design[1, 1:3, BACKGROUND + 1] = 0.4, 0.6
    design[2, :, STRAY] = 0.1, 0.2, 0.3, 0.4
    design = sparse.csr_array(design.reshape(3, -1))
    return Rows(design, np.array(values), np.full(3, relative), np.full(3, 0.05), np.zeros(3, bool))


def small_predictions(x, weights):
    first, second, cell, beside, stray = x
    w = dict(zip(WEIGHTED, weights))
    return [
        w["relaxation_1q"] * (first + 0.8 * cell + 0.1 * beside),
        (0.4 * w["relaxation_2q"] + 0.6 * w["relaxation_waiting"]) * second,
        (0.1 * w["collision"] + 0.2 * w["crossing"] + 0.3 * w["jolt"]) * stray + 0.4 * w["zz"] * stray**2,
    ]


@pytest.mark.parametrize(("values", "relative"), [([3.0, 0.4, 2.5], 0.3), ([1.0, 1.0, 1.0], 30.0)])
def test_the_chain_draws_what_importance_sampling_weighs(values, relative):
    prior, rng, count = small_prior(), np.random.default_rng(0), 100_000
    logs = prior.centre[OPEN, None] + prior.own[OPEN, None] * rng.normal(size=(5, count))
    x = np.exp(logs + prior.shared[OPEN, None] * rng.normal(size=count)) * (
        rng.random((5, count)) < prior.chance[OPEN, None]
    )
    weights = rng.lognormal(0, 0.3, (len(WEIGHTED), count))
    means = np.array(small_predictions(x, weights))
    scales = (relative * means + 0.05) / stats.t.std(DEGREES)
    likelihood = stats.t.pdf(np.c_[values], DEGREES, means, scales).prod(axis=0)
    chain = Chain(UNKNOWNS, prior, rng)
    chain.add(small_rows(values, relative))
    draws = chain.draw(1500, 6)
    for ours, theirs in zip([*draws.x[OPEN], draws.weights[0]], [*x, weights[0]]):
        edges = np.r_[0, np.percentile(theirs, [10, 30, 50, 70, 90])]
        expected = (theirs <= edges[:, None]) @ likelihood / likelihood.sum()
        assert_allclose((ours <= edges[:, None]).mean(axis=1), expected, atol=0.07)
    assert (np.delete(draws.x, OPEN, axis=0) == 1).all()


def test_without_measurements_the_chain_draws_the_prior():
    prior = small_prior()
    draws = Chain(UNKNOWNS, prior, np.random.default_rng(0)).draw(800, 2)
    logs = np.log(draws.x[[BACKGROUND, BACKGROUND + 1, STRAY]])
    assert_allclose(logs.mean(axis=1), [0.3, -0.2, 0.1], atol=0.08)
    assert_allclose(np.cov(logs), [[0.61, 0.25, 0], [0.25, 0.41, 0], [0, 0, 0.25]], atol=0.08)
    assert_allclose((draws.x[[CELL, CELL + 1]] > 0).mean(axis=1), 0.4, atol=0.06)
    assert np.log(draws.weights).std() == pytest.approx(0.3, rel=0.1)


def test_the_chain_keeps_its_predictions_true_through_every_kind_of_move():
    chain = Chain(UNKNOWNS, small_prior(), np.random.default_rng(0))
    rows = small_rows([3.0, 0.4, 2.5], 0.3)
    for added in (1, 2, 3):
        chain.add(noisy_rows(rows.design, rows.value))
        for sweeps in [1, 2] * 10:
            draws = chain.draw(2, sweeps)
            expected = small_predictions(draws.x[OPEN, -1], draws.weights[:, -1])
            assert_allclose(chain.fitted, np.tile(expected, added), rtol=1e-5)
    assert np.flatnonzero(chain.is_seen).tolist() == OPEN


def test_a_step_that_thousands_of_rows_reject_does_not_overflow():
    chain = Chain(UNKNOWNS, small_prior(), np.random.default_rng(0))
    chain.add(small_rows([3.0, 0.4, 2.5], 0.01).take(np.full(3000, 1)))
    draws = chain.draw(40, 4)
    assert small_predictions(draws.x[OPEN, -1], draws.weights[:, -1])[1] == pytest.approx(0.4, rel=0.02)


def test_the_likelihood_is_students_with_a_floor_for_wild_values():
    predicted = np.array([-1.0, 0.1, 1.9, 2.0, 50.0])
    student = stats.t(DEGREES, predicted, (0.2 * abs(predicted) + 0.05) / stats.t.std(DEGREES))
    assert_allclose(_density(predicted, 2.0, 0.2, 0.05, 1e-3), student.pdf(2.0) / stats.t.pdf(0, DEGREES) + 1e-3)


def test_scatter_has_a_standard_deviation_of_one():
    assert scatter(np.random.default_rng(0), (100_000,)).std() == pytest.approx(1, rel=0.02)


def test_an_unseen_member_of_a_family_follows_the_level_that_the_others_taught():
    prior, rng = small_prior(), np.random.default_rng(0)
    chain = Chain(UNKNOWNS, prior, rng)
    chain.add(small_rows([3.0, 4.0, 2.5], 0.05).take(np.array([1])))  # which reads the second background alone
    draws = chain.draw(3000, 4)
    drawn = draws.x.mean(axis=1, dtype=float)
    shrunk, _ = shrink_to_prior(drawn, draws, prior, UNKNOWNS, chain.is_seen)
    assert drawn[BACKGROUND] > 1.5 * prior.mean()[BACKGROUND]
    assert shrunk[BACKGROUND] == pytest.approx(drawn[BACKGROUND], rel=0.08) and shrunk[BACKGROUND] != drawn[BACKGROUND]
    assert shrunk[BACKGROUND + 1] == drawn[BACKGROUND + 1]
    assert_allclose(shrunk[[CELL, STRAY]], prior.mean()[[CELL, STRAY]])


def test_the_mean_chip_keeps_the_product_of_a_weight_and_what_it_trades_off_against():
    factors = np.array([0.25, 1.0, 2.0])
    draws = Draws(
        np.tile(3 / factors, (len(UNKNOWNS), 1)), np.tile(factors, (len(WEIGHTED), 1)), np.zeros((0, 3)), np.zeros(3)
    )
    x, weights = mean_of(draws, UNKNOWNS)
    assert x[BACKGROUND] * weights[WEIGHTED.index("relaxation_1q")] == pytest.approx(3)
    assert x[STRAY] * weights[WEIGHTED.index("collision")] == pytest.approx(3)


def learner_of(device, widen_priors=False, circuit=None):
    return Learner(bn.ErrorModel(device, circuit=circuit), USUAL_RANGES, np.random.default_rng(0), widen_priors)


def at_stated_values(learner, rows):
    return responses(rows.design, learner.unknowns, learner.unknowns.given[:, None], None)[:, 0]


def test_coherence_times_from_the_law_of_decay_are_predicted_exactly():
    stated = {"f_max_ghz": 5.0, "anharmonicity_ghz": -0.2, "asymmetry": 0.0, "flux_noise_uphi0": 4, "t_phi_us": 70}
    defect = bn.Defect(4.85, 0.02, 0.1)

    def relaxation(f):
        return 1 / 40 + 0.1 / (1 + ((f - 4.85) / 0.02) ** 2)

    def t2(f, factor):
        angle = math.acos(((f + 0.2) / 5.2) ** 2)
        slope = math.pi * 5.2 * math.sin(angle) / (2 * math.sqrt(math.cos(angle)))
        gaussian = factor * 2 * math.pi * math.sqrt(math.log(2)) * 4e-3 * slope
        return brentq(lambda t: t * (relaxation(f) / 2 + 1 / 70) + (gaussian * t) ** 2 - 1, 0, 100)

    today = {
        "idle_ghz": 4.9,
        "t1_us": 40,
        "defects": [defect],
        "t2_echo_us": t2(4.9, 1),
        "t2_star_us": t2(4.9, RAMSEY_OVER_ECHO),
    }
    seen = [Observation("t2_echo_us", "A", t2(f, 1), 0.5 * t2(f, 1), (f,)) for f in (4.7, 4.8, 4.99)]
    seen += [Observation("t1_us", "A", 1 / relaxation(f), None, (f,)) for f in (4.84, 4.95)]
    learner = learner_of(bn.make_device({"A": stated | today}, observations=seen))
    rows = learner.coherence
    assert_allclose(
        sorted(1 / rows.value), sorted([today["t2_echo_us"], today["t2_star_us"], *(one.value for one in seen)])
    )
    assert_allclose(at_stated_values(learner, rows), rows.value, rtol=1e-9)
    assert rows.may_be_wild.tolist() == [True, True, False, False, True, True, True]
    assert (rows.relative[:4] < 0.35).all() and rows.relative[1] > rows.relative[0]
    assert_allclose(rows.relative[4:], 0.5, rtol=0.1)


def running_chip():
    device = bn.random_device(bn.grid(1, 3), seed=4)
    model = bn.ErrorModel(device)
    f = model.random_point()
    for name, ghz in zip(device.qubits, f):
        device = device.with_qubit(name, idle_ghz=ghz, gate_error=1e-3)
    for pair, ghz in zip(device.couplers, f[3:]):
        device = device.with_coupler(*pair, interaction_ghz=ghz, gate_error=1e-2)
    return device, f


def test_a_benchmark_is_charged_what_its_gate_costs_when_it_runs_once():
    device, f = running_chip()
    elsewhere = np.r_[f[0] - 0.02, f[1] - 0.03, f[2], f[3] - 0.04, f[4]]
    device = replace(device, observations=[Observation("gate_error", (0, 1), 0.03, 0.004, elsewhere[[0, 1, 3]])])
    once = bn.ErrorModel(device)
    alone = bn.ErrorModel(device, circuit=bn.Circuit([])).breakdown(f, "gate")
    expected = [*(alone[q] for q in range(3)), *(once.breakdown(f, "gate")[pair] for pair in device.couplers)]
    for circuit in (None, bn.Circuit(2 * once.layers)):
        learner = learner_of(device, circuit=circuit)
        rows = learner.benchmarks
        assert_allclose(
            at_stated_values(learner, rows), [*expected, once.breakdown(elsewhere, "gate")[0, 1]], rtol=1e-6
        )
        assert learner.benchmarked.tolist() == [0, 1, 2, 3, 4, 3]
        assert (rows.value.tolist(), rows.absolute.tolist()) == ([1e-3] * 3 + [1e-2] * 2 + [0.03], [0] * 5 + [0.004])
    assert learner_of(device, circuit=bn.Circuit([[(1, 2)]])).benchmarked.tolist() == [0, 1, 2, 4]


def test_rows_of_gates_and_blocks_are_the_models_errors_plus_one_residual():
    device, f = running_chip()
    learner = learner_of(device, widen_priors=True)
    model = learner.model
    x = learner.unknowns.given.copy()
    x[learner.unknowns.residuals] = residuals = 1e-3 * np.arange(1, 6)
    gates = responses(learner.gate_design(f), learner.unknowns, x[:, None], None)[:, 0]
    assert_allclose(gates, list(model.breakdown(f, "gate").values()) + residuals)
    blocks = bn.qubit_blocks(model, [2, 0, 1])
    rows = learner.block_rows(f, blocks, [0.1, 0.2, 0.3])
    expected = [bn.block_error(model, f, block) + residuals[block.qubit] for block in blocks]
    assert_allclose(responses(rows.design, learner.unknowns, x[:, None], None)[:, 0], expected)


def fixed_draws(learner, factors, noise=0.0):
    """Chips whose gates have only residuals, of these `factors` times 1%."""
    x = np.zeros((len(learner.unknowns), len(factors)))
    x[learner.unknowns.residuals] = 0.01 * np.transpose(factors)
    return Draws(
        x, np.ones((len(WEIGHTED), len(factors))), np.zeros((len(FAMILIES), len(factors))), np.full(len(factors), noise)
    )


def test_the_check_on_held_out_data_has_the_misses_and_the_band_that_it_states():
    device, f = running_chip()
    learner = learner_of(device, widen_priors=True)
    rows = noisy_rows(learner.gate_design(f), 0.01 * np.array([1.09, 1.11, 9, 1.89, 1.91]))
    before, after = fixed_draws(learner, [4.0]), fixed_draws(learner, np.linspace(1, 2, 101))
    check = check_of(learner, rows, np.array([0, 1, 3, 4]), before, after)
    assert_allclose(check.predicted, 0.015)
    assert (check.coverage, check.scatter) == (0.5, 0)
    assert check.miss_before == pytest.approx(1 - 1.5 / 4)
    assert check.miss_after == pytest.approx((0.41 / 1.91 + 0.39 / 1.5) / 2)


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ([1, 1, 2.9, 1.4, 1.5], None),
        ([1, 1, 1, 1.4, 2.0], "predicts 2.0 times the measured error for 1 of 2 CZ gates (most of all for (1, 2))"),
        ([1, 3.1, 1, 1, 1], "predicts 3.1 times the measured error for 1 of 3 one-qubit gates (most of all for 1)"),
        ([1.8, 1.6, 0.1, 1, 1], "predicts 1.7 times the measured error for 2 of 3 one-qubit gates (most of all for 0)"),
    ],
)
def test_a_contradiction_is_a_model_that_predicts_more_than_was_measured(ratios, words):
    learner = learner_of(running_chip()[0])
    text = contradiction_of(learner, fixed_draws(learner, [np.multiply(ratios, [0.1, 0.1, 0.1, 1, 1])]))
    assert text == (words and f"even after learning from them, the model {words}")


@pytest.fixture(scope="module")
def learnt():
    qubits = {
        "A": {"f_max_ghz": 5.0, "idle_ghz": 4.95, "t1_us": 40},
        "B": {"f_max_ghz": 4.8, "idle_ghz": 4.8, "t1_us": 25},
    }
    couplers = {("A", "B"): {"gate_error": 0.02, "interaction_ghz": 4.7}}
    return bn.learn(bn.make_device(qubits, couplers, flux_crosstalk={("A", "B"): -0.002}), ranges={"t1_change": (1, 1)})


def test_predictions_are_percentiles_over_the_exact_chips(learnt):
    known = learnt.knowledge
    f = np.array([4.9, 4.6, 4.65])
    errors = [list(with_core(known.model, known.chip(i)).breakdown(f, "gate").values()) for i in range(known.count)]
    assert_allclose(learnt.predict(f), np.percentile(errors + known.residuals.T, [10, 50, 90], axis=0), rtol=0.02)


def test_a_spectrum_is_percentiles_over_the_exact_chips(learnt):
    known = learnt.knowledge
    f, *band = learnt.spectrum("B")
    lifetimes = []
    for curves in (known.chip(i).curves for i in range(known.count)):
        defects = curves.defects[curves.first_defect[1] :]
        peaks = defects["height"] / (1 + ((f[:, None] - defects["centre"]) / defects["width"]) ** 2)
        lifetimes.append(1 / (curves.qubits["background"][1] + peaks.sum(axis=1)))
    assert_allclose(band, np.percentile(lifetimes, [10, 50, 90], axis=0), rtol=1e-4)
    assert f[-1] == 4.8 and f[0] == pytest.approx(known.model.bounds[1:, 0].min(), abs=0.0021)
    assert band[1][-1] == pytest.approx(25, rel=0.15)
    with pytest.raises(bn.InputError, match="is a coupler"):
        learnt.spectrum(("A", "B"))


def test_the_expected_chip_has_the_mean_error_of_the_drawn_ones(learnt):
    known = learnt.knowledge
    f = np.array([4.85, 4.5, 4.6])
    kinds = np.array([term.kind for term in known.model.terms])
    drawn = known.errors(f)[np.char.startswith(kinds, "relaxation")].sum(axis=0)
    found = learnt.model.breakdown(f)
    assert sum(found[kind] for kind in found if "relaxation" in kind) == pytest.approx(drawn.mean(), rel=0.1)
    assert found["rest"] == pytest.approx(known.residuals.mean(axis=1).sum(), rel=0.1)
    assert learnt.model.device.flux_crosstalk["A", "B"] == -0.002
    twice = bn.allocate(learnt.model, circuit=bn.Circuit([[("A", "B")]] * 2), epochs=0)
    assert twice.mechanisms["rest"] == pytest.approx(2 * found["rest"])


def test_only_the_ranges_of_what_is_open_are_listed(learnt):
    unused = {"t1_us", "fixed_stray_mhz", "next_neighbour_mhz", "sweet_spot_mhz"}
    assert learnt.ranges.keys() == USUAL_RANGES.keys() - unused
    assert (learnt.check, learnt.measurements) == (None, 0)


def test_pruning_drops_the_terms_that_vary_least():
    terms = [bn.CustomTerm(str(size), ["A"], lambda f, size=size: 1 + size * (f - 5.995)) for size in (0.5, 2, 8)]
    model = bn.ErrorModel(PAIR).select([]).with_terms(terms)  # a gate has a mean error of 1, and f a range of 0.01
    assert [bn.prune(model, share).kinds for share in (0.004, 0.006, 0.019, 0.021)] == [
        ["0.5", "2", "8"],
        ["2", "8"],
        ["2", "8"],
        ["8"],
    ]


def test_the_most_strongly_coupled_blocks_are_merged_first():
    ties = {(0, 1): 1, (1, 2): 3, (2, 3): 2, (3, 4): 1.5}
    terms = [bn.CustomTerm("tie", pair, lambda x, y, size=size: size * (x - y)) for pair, size in ties.items()]
    model = bn.ErrorModel(bn.make_device({q: {} for q in range(5)})).select([]).with_terms(terms)
    blocks = bn.qubit_blocks(model, range(5))

    def merged(*arguments, **keywords):
        return [block.parameters for block in bn.merge_blocks(model, blocks, *arguments, **keywords)]

    assert merged() == [[0], [1, 2], [3], [4]]
    assert merged(2, max_size=2) == [[0], [1, 2], [3, 4]]
    assert merged(0) == merged(2, max_size=1) == [[0], [1], [2], [3], [4]]
