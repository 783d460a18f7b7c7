"""The calibration's estimates, beliefs and accounts, on instruments whose answers are known."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations, groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bcd_nna as bn
from bcd_nna.lab.calibration._racing import _OPTIMISM, Belief, NoiseLevel, race_values
from bcd_nna.lab.calibration._thompson import Record, fails_as_a_whole, mispredicted

CHAIN = bn.ErrorModel(bn.random_device(bn.grid(1, 3)))
APART = bn.ErrorModel(bn.make_device({name: {"idle_ghz": 5.8} for name in "ABC"}))


def recorded(model, measure, **settings):
    """The result of a calibration, and each of its asks with its answer."""
    run = bn.Calibration(model, **settings)
    log = []
    while not run.done:
        for ask in run.ask():
            log.append((ask, measure(ask.f, ask.block)))
            run.tell(*log[-1])
    return run.result(), log


def bowl(f, block):
    return 1e-3 + 0.1 * float(np.sum((f[block.parameters] - 5.7) ** 2))


@pytest.mark.parametrize(("solver", "budget"), [("race", 100), ("race", 400), ("pattern", 400), ("learn", 100)])
def test_the_estimate_is_the_sum_of_the_last_means_with_its_standard_error(solver, budget):
    result, log = recorded(CHAIN, bn.simulated_measure(CHAIN, noise=0.1), budget=budget, solver=solver)
    repeats = max(2, budget // 25 // len(result.blocks))
    samples = defaultdict(list)
    for ask, error in log[-repeats * len(result.blocks) :]:
        assert (ask.f == result.frequencies).all()
        samples[tuple(ask.block.parameters)].append(error)
    assert result.estimate == pytest.approx(sum(map(np.mean, samples.values())))
    assert result.uncertainty == pytest.approx(math.hypot(*map(stats.sem, samples.values())))
    assert budget - 30 * (solver == "pattern") <= result.evaluations == len(log) <= budget
    assert result.term_evaluations == sum(len(ask.block.terms) for ask, _ in log)
    assert [ask.number for ask, _ in log] == list(range(len(log)))
    assert not any(CHAIN.violations(ask.f) for ask, _ in log[::10])


def test_an_estimate_needs_a_budget_and_two_values_of_each_block():
    assert [recorded(APART, bowl, budget=budget, solver="race")[0].estimate is None for budget in (59, 60)] == [
        True,
        False,
    ]
    calls = iter(range(1, 61))
    result, _ = recorded(APART, lambda *ask: None if next(calls) == 60 else bowl(*ask), budget=60, solver="race")
    assert result.estimate is None and result.notes == ["1 measurement of 60 failed"]


@pytest.mark.parametrize("solver", ["race", "pattern"])
def test_blocks_that_share_a_shot_share_its_setting_and_no_qubit(solver):
    model = bn.ErrorModel(bn.random_device(bn.grid(1, 9)), "basic")
    _, log = recorded(model, bowl, budget=200, solver=solver)
    shots = [list(own) for _, own in groupby((ask for ask, _ in log), lambda ask: ask.shot)]
    assert [own[0].shot for own in shots] == list(range(1, len(shots) + 1)) and max(map(len, shots)) > 1
    for first, second in (pair for own in shots for pair in combinations(own, 2)):
        assert (first.f == second.f).all() and set(first.block.footprint).isdisjoint(second.block.footprint)


@pytest.mark.parametrize("solver", ["race", "pattern"])
def test_a_search_finds_the_bottom_of_a_bowl_and_shares_its_budget_fairly(solver):
    result, log = recorded(APART, bowl, budget=600, solver=solver)
    assert_allclose(result.frequencies, 5.7, atol=0.008)
    assert np.ptp(list(Counter(ask.block.qubit for ask, _ in log).values())) <= 6


@pytest.mark.parametrize("told", [1, 7, 12, 30, 50, 84, 87, 90])
def test_a_race_that_is_resumed_goes_on_where_it_stopped(told, tmp_path):
    settings = {"budget": 90, "solver": "race", "checkpoint": tmp_path / "run.jsonl"}
    with bn.Calibration(APART, **settings) as run:
        for _ in range(told):
            (ask,) = run.ask(1)
            run.tell(ask, bowl(ask.f, ask.block))
    calls = []
    result = bn.calibrate(APART, lambda *ask: calls.append(ask) or bowl(*ask), **settings)
    assert len(calls) == 90 - told and result.evaluations == 90
    assert_allclose(result.frequencies, 5.7, atol=0.03)
    assert result.estimate == pytest.approx(3e-3 + 0.1 * np.sum((result.frequencies - 5.7) ** 2))


def test_a_stored_answer_is_used_only_at_its_own_point(tmp_path):
    """A visit is cut short at one corner of a block, and goes on with another that shares all but one frequency."""
    settings = {"budget": 4, "checkpoint": tmp_path / "run.jsonl", "start": CHAIN.random_point()}
    heard = []

    def solver_from(corner):
        def solver(problem):
            x = np.r_[problem.bounds[0, corner], problem.bounds[1:, 0]]
            heard.append((problem(x), x[0]))
            return problem.x

        return solver

    with bn.Calibration(CHAIN, solver=solver_from(0), **settings) as run:
        (ask,) = run.ask()
        run.tell(ask, ask.f[ask.block.parameters[0]])
    bn.calibrate(CHAIN, lambda f, block: f[block.parameters[0]], solver=solver_from(1), **settings)
    assert len(ask.block.parameters) > 1 and len(heard) > 2 and all(answer == f for answer, f in heard)


@pytest.mark.parametrize(
    ("values", "notes"),
    [
        ([0.01] * 12, []),
        (
            [0.0, -1.0, math.inf] + [0.01] * 9,
            ["3 measurements of 12 failed, counting 2 that gave zero or a negative whole number"],
        ),
        ([-0.001] + [0.01] * 11, ["1 negative value counted as measured; return NaN for a failed fit"]),
        ([0.99] * 9 + [0.5] * 3, []),
        ([0.99] * 5 + [None] * 7, ["7 measurements of 12 failed"]),
    ],
)
def test_notes_count_the_odd_values(values, notes):
    answers = iter(values)
    assert recorded(APART, lambda *_: next(answers), budget=12, solver="race")[0].notes == notes


def test_the_noise_comes_from_pairs_of_repeats():
    pairs = np.random.default_rng(0).normal(1, 0.08, (4000, 2))
    level, record = NoiseLevel(), Record()
    for pair in pairs:
        level.add(*pair)
    record.add(np.repeat(np.arange(4000), 2), np.zeros(8000), 0.003 * pairs.ravel())
    assert_allclose([math.sqrt(level.variance), record.noise], 0.08, rtol=0.03)
    assert Record().noise == 0


def test_a_belief_fades_towards_its_prior():
    def faded(*moves):
        belief = Belief(np.linspace(5, 6, 16), spread=0.5)
        belief.learn(3, 1.0, 0.01)
        for moved in moves:
            belief.fade(moved)
        centring = np.eye(16) - 1 / 16
        return belief, centring @ belief.mean, centring @ (belief.covariance - belief.prior) @ centring

    (first, shape, learnt), (later, later_shape, later_learnt) = faded(), faded(0.7)
    kept = later_shape[3] / shape[3]
    assert 0 < kept < 1 and later.mean.mean() == pytest.approx(first.mean.mean())
    assert_allclose(later_shape, kept * shape)
    assert_allclose(later_learnt, kept**2 * learnt, atol=1e-12)
    assert_allclose(faded(0.3, 0.4)[1], later_shape)
    assert_allclose(faded(0.0)[0].covariance, first.covariance)
    assert later.covariance.min() > 0.5
    assert_allclose(Belief(first.values).prior, 4 * first.prior)


def test_the_prior_of_a_belief_is_smooth_and_falls_with_distance():
    prior = Belief(np.linspace(5, 6, 400)).prior
    assert np.linalg.eigvalsh(prior).min() > 0 and (np.diff(prior[0]) < 0).all()
    assert prior[0, -1] < 0.01 * prior[0, 0] and prior[0, 1] > 0.98 * prior[0, 0]
    assert prior[0, 2] - prior[0, 3] > 1.3 * (prior[0, 1] - prior[0, 2])


def test_a_beliefs_logarithm_starts_at_the_first_error_and_bears_any_sign():
    belief = Belief(np.linspace(5, 6, 4))
    assert_allclose([belief.logarithm(error) for error in (0.01, 0.03, 0.005)], np.log([1, 3, 0.5]), atol=1e-3)
    assert belief.logarithm(-0.01) < belief.logarithm(0.0) < belief.logarithm(1e-4)


def race(belief, errors, allowance, here=5, **further):
    """The batches that a visit asks for, as places among the values, and its choice."""
    search = race_values(belief, here, allowance, noise := NoiseLevel(), np.random.default_rng(0), **further)
    batches, answers = [], None
    try:
        while True:
            batches.append(belief.values.searchsorted(np.concatenate(search.send(answers))).tolist())
            answers = [errors[k] for k in batches[-1]]
    except StopIteration as end:
        return batches, int(belief.values.searchsorted(end.value[0])), noise


def test_each_ask_is_the_optimists_choice_under_the_gaussian_posterior():
    belief = Belief(np.linspace(5, 6, 24))
    errors = 0.01 * np.exp(0.2 * np.sin(np.arange(24) / 2))
    batches, choice, noise = race(belief, errors, 17)
    assert list(map(len, batches)) == [2, 4, 4, 4, 3] and batches[0] == [5, 5] and noise.pairs == 2

    def weights(seen):
        return np.linalg.solve(
            belief.prior[np.ix_(seen, seen)] + noise.variance * np.eye(len(seen)), belief.prior[seen]
        )

    seen = batches[0]
    for batch in batches[1:]:
        mean = belief.logarithm(errors[seen]) @ weights(seen)
        for k in batch:
            hopes = mean - _OPTIMISM * np.sqrt(np.diag(belief.prior - belief.prior[:, seen] @ weights(seen)))
            assert hopes[k] <= hopes.min() + 2e-6
            seen = [*seen, k]
    assert errors[choice] <= 1.01 * errors[seen].min()


def test_a_race_shuns_values_that_fail_and_stays_put_if_all_do():
    errors = np.where(np.arange(12) < 4, math.nan, 0.01 + 0.002 * np.arange(12))
    batches, choice, _ = race(Belief(np.linspace(5, 6, 12)), errors, 80)
    assert choice == 4 and min(k for batch in batches[-5:] for k in batch) >= 4
    assert race(Belief(np.linspace(5, 6, 12)), np.full(12, math.nan), 9)[1] == 5
    assert race(Belief(np.linspace(5, 6, 12)), errors, 0)[:2] == ([], 5)


def test_a_race_starts_from_the_models_values_and_from_stored_ones():
    errors = np.where(np.arange(24) == 17, 0.001, 0.01)
    belief = Belief(np.linspace(5, 6, 24))
    batches, choice, _ = race(belief, errors, 3, expected=errors)
    assert (batches, choice) == ([[5, 5], [17]], 17) and not belief.mean.any()
    stored = [(belief.values[k] + 1e-3, errors[k]) for k in (5, 17)]
    batches, choice, noise = race(Belief(belief.values), errors, 3, stored=stored)
    assert (list(map(len, batches)), choice, noise.pairs) == ([1], 17, 1)


def test_a_record_bars_what_lies_nearer_to_a_failure_than_to_a_success():
    record = Record()
    for places, errors in [(5.7, [0.01, 0.01]), (5.76, [0.01, math.nan]), (5.8, [math.nan, math.nan])]:
        record.add(np.array([1, 1, 0]), np.array([places, places, 5.9]), np.array([*errors, math.nan]))
    assert record.failed == {1: [5.8]}

    def values(start):
        allowed = record.allowed(APART, np.array([2, 0, 1]), start)
        assert_allclose(allowed.intervals[allowed.first[1] :], [[5.55, 6.0]] * 2)
        return allowed.intervals[: allowed.first[1], 0]

    bold, safe = values(None), values(np.full(3, 5.6))
    gap = np.diff(bold).argmax()
    assert_allclose([bold[0], bold[gap], bold[-1]], [5.55, 5.78, 6.0], atol=0.003)
    assert 5.82 < bold[gap + 1] < 5.9
    assert (safe[0], safe[-1]) == (5.7, 5.76) and len(safe) > 10


@pytest.mark.parametrize(
    ("noise", "misfit", "fails"), [(0.0, 0.2, False), (0.0, 0.3, True), (0.3, 0.2, False), (0.3, 0.35, True)]
)
def test_a_model_fails_if_it_misses_by_a_quarter_beyond_the_noise(noise, misfit, fails):
    rng, record = np.random.default_rng(0), Record()
    record.add(np.repeat(np.arange(3000), 2), np.zeros(6000), 0.01 * rng.lognormal(0, noise, 6000))
    assert fails_as_a_whole(record, 0.01 * rng.lognormal(0, misfit, 6000)) == fails


def test_blocks_are_mispredicted_by_a_chi_squared_test():
    record = Record()
    misses = {
        0: [0.28] * 8,
        1: [0.29] * 8,
        2: [0.34] * 2,
        3: [0.35] * 2,
        4: [1.9] + [0.0] * 7,
    }  # one wild value is no failure
    misses |= {5: [0.39], 6: [0.40]}
    blocks = np.repeat(list(misses), list(map(len, misses.values())))
    record.add(blocks, np.zeros(len(blocks)), np.ones(len(blocks)))
    shares = np.concatenate(list(misses.values()))
    assert mispredicted(record, (2 + shares) / (2 - shares)) == [1, 3, 6]


def test_the_race_takes_over_from_a_model_that_fails():
    def jagged(f, block):
        return 1e-3 * math.exp(3 * math.sin(900 * f[block.parameters[0]]))

    result, log = recorded(APART, jagged, budget=120)
    assert "the race took over" in result.notes[0] and len(log) == 120
    assert (log[0][0].f == 5.8).all()


@pytest.mark.parametrize(
    ("hidden", "noise"), [({(0, 3): 0.8}, 0.0), ({(0, 4): 2.0, (1, 4): 0.5}, 0.0), ({}, 0.05), ({(1, 4): 1.0}, 0.05)]
)
def test_a_hidden_coupling_is_found_with_its_size(hidden, noise):
    device = bn.random_device(bn.grid(1, 5))
    truth = bn.ErrorModel(replace(device, far_stray_mhz=hidden))
    measure, calls = bn.simulated_measure(truth, noise), []
    f = truth.random_point()
    found = bn.discover_crosstalk(bn.ErrorModel(device), lambda *ask: calls.append(ask) or measure(*ask), start=f)
    assert found.links == pytest.approx(hidden, rel=0.1 if noise else 1e-4)
    assert found.complete and found.measurements == len(calls) < 100
    assert found.model.error(f) == pytest.approx(truth.error(f), rel=0.01 if noise else 1e-5)
    short = bn.discover_crosstalk(bn.ErrorModel(device), measure, 5, start=f)
    assert (short.complete, short.measurements) == (False, 5)


def test_drift_moves_old_defects_and_puts_new_ones_where_it_is_told():
    device = CHAIN.device.with_qubit(0, defects=[bn.Defect(5.5, 0.002, 1.0)] * 2000)
    centres = [defect.frequency_ghz for defect in bn.drift(device, move_mhz=4).qubits[0].defects]
    assert_allclose([np.mean(centres), np.std(centres)], [5.5, 0.004], atol=3e-4)
    assert bn.drift(device).qubits == device.qubits
    bare = bn.make_device({"U": {"f_max_ghz": 6.1}, "L": {}}, [("U", "L")])
    plan = bn.evaluate(bare, [6.05, 5.95, 5.7])
    landed, anywhere = (bn.drift(bare, new_defects=200, onto=onto) for onto in (plan, None))
    for name, places in {"U": {6.05, 5.9}, "L": {5.95, 5.7}}.items():
        centres = np.array([defect.frequency_ghz for defect in landed.qubits[name].defects])
        assert set(centres.round(2)) == places and 0.0009 < abs(centres - centres.round(2)).max() <= 0.001
        depths = [bare.qubits[name].f_max_ghz - defect.frequency_ghz for defect in anywhere.qubits[name].defects]
        assert 0 <= min(depths) < 0.05 and 0.7 < max(depths) <= 0.75
    assert landed.simulated and sum(len(qubit.defects) for qubit in landed.qubits.values()) == 200


def test_healing_moves_only_a_gate_whose_error_grew_by_more_than_the_threshold():
    plan = bn.evaluate(APART, [5.9, 5.8, 5.8])
    hurt = APART.device.with_qubit("B", defects=[bn.Defect(5.8, 0.003, 0.2)])
    growth = bn.evaluate(hurt, plan).gate_errors[1] / plan.gate_errors[1] - 1
    healed, left = (bn.heal(hurt, plan, threshold=share * growth, effort=0.01) for share in (0.99, 1.01))
    assert (healed.changed, left.changed, left.evaluations) == (["B"], [], 0)
    assert healed.history[0] == left.error > healed.error == healed.history[-1]
    assert (np.diff(healed.history) <= 0).all() and "elsewhere at 1 qubit, such as A" in healed.notes[0]
    banned = bn.heal(APART.device.with_qubit("C", forbidden_ghz=[(5.79, 5.81)]), plan, effort=0.01)
    assert banned.changed == ["C"] and abs(banned.frequencies[2] - 5.8) > 0.01
