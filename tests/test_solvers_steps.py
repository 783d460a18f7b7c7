"""Each solver's steps against brute force, and its account of its work against a count."""

import math
from dataclasses import replace
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bcd_nna as bn
from bcd_nna.bcd._solvers import Workspace, flatten_blocks
from bcd_nna.solvers._annealing import _TUNINGS, _Cooling
from bcd_nna.solvers._completing import choices_of
from bcd_nna.solvers._genetic import _children
from bcd_nna.solvers._grid import aligned_empty, grid_of
from bcd_nna.solvers._regions import region_phases
from bcd_nna.solvers._scans import folded, grouped, list_scans, split_pairs
from bcd_nna.solvers._sweeps import _draw

CHAIN = bn.ErrorModel(bn.random_device(bn.grid(1, 4), seed=1))
FROZEN = (1e-13, 1e-13)  # so cold that a draw takes the best value


def single_blocks(model):
    return bn.custom_blocks(model, [[label] for label in model.parameters])


def own_model(*terms, step_ghz=0.0):
    """A chain of three qubits with only these terms. Each qubit's window runs from 5.55 to 6 GHz."""
    device = bn.make_device({0: {}, 1: {}, 2: {}}, [(0, 1), (1, 2)], step_ghz=step_ghz)
    return bn.ErrorModel(device).select([]).with_terms([bn.CustomTerm("own", *term) for term in terms])


def moved(f, p, values):
    """A row for each of the `values` of parameter `p`."""
    return np.where(np.arange(len(f)) == p, np.c_[values], f)


def greedy_sweep(model, f, points):
    for p, bounds in enumerate(model.bounds):
        tries = moved(f, p, np.linspace(*bounds, points))
        f = tries[model.error(tries).argmin()]
    return f


def first_epoch(model, sweeps, points, start):
    """A frozen run after its one cooling epoch, and that epoch's step."""
    budget = math.ceil((sweeps + 1.5) * len(start) * points / 0.9)  # which also pays for the scale and the polish
    solver = bn.Annealing(points=points, temperatures=FROZEN)
    run = bn.Descent(model, single_blocks(model), solver, start, epochs=1, budget=budget)
    return run, next(iter(run))


@pytest.mark.parametrize(("physics", "points"), [("full", 7), ("full", 12), ("basic", 9)])
def test_a_frozen_sweep_takes_the_best_value_of_each_frequency_in_turn(physics, points):
    model = bn.ErrorModel(bn.random_device(bn.grid(2, 3), seed=2), physics)
    run, step = first_epoch(model, 1, points, start := model.random_point())
    assert_allclose(run.frequencies, greedy_sweep(model, start, points), rtol=1e-12)
    assert step.evaluations == len(start) * points


@pytest.mark.parametrize("sweeps", [2, 3, 13, 40])
def test_frozen_sweeps_are_greedy_with_pair_tables_or_without(sweeps):
    model = CHAIN.select(CHAIN.core.terms.faint == 0)
    run, step = first_epoch(model, sweeps, 6, f := model.random_point())
    for _ in range(sweeps):
        f = greedy_sweep(model, f, 6)
    assert_allclose(run.frequencies, f, rtol=1e-12)
    assert step.evaluations == sweeps * len(f) * 6


@pytest.mark.parametrize("seed", range(3))
def test_faint_terms_catch_up(seed):
    model = CHAIN.select(CHAIN.core.terms.faint == 1)
    run, _ = first_epoch(model, 100, 8, model.random_point(seed))
    assert model.error(greedy_sweep(model, run.frequencies, 8)) == pytest.approx(
        model.error(run.frequencies), abs=0, rel=1e-6
    )


@pytest.mark.parametrize(
    ("sweeps", "scans"),
    [
        (3, 3 * (1 + 2 + 2 + 3)),  # each term, once for each frequency that it reads
        (16, 16 * (2 + 3) + 1),  # a row for both terms of the pair, and one scan in 16 of the term that never changes
        (17, 17 * (2 + 3) + 2),
    ],
)
def test_sweeps_count_the_terms_that_they_evaluate(sweeps, scans):
    terms = [([0], abs), ([0, 1], min), ([1, 0], max), ([0, 1, 2], max)]
    model = own_model(*terms)
    assert first_epoch(model, sweeps, 4, model.random_point())[1].term_evaluations == 4 * scans


@pytest.mark.parametrize("size", range(2, 8))
def test_a_draw_inverts_the_cumulative_weights(size):
    rng = np.random.default_rng(size)
    for lowest, uniform in product(range(size), [0.0, *rng.random(6)]):
        errors = 100 + rng.random(size)
        errors[lowest] = 99
        weights = np.exp(-errors / 0.8)
        edges = np.r_[0, weights.cumsum()] / weights.sum()
        assert _draw(errors.copy(), 0.8, uniform, -1, 0.0) == edges.searchsorted(uniform, "right") - 1
        for present in range(size):
            turned = (np.interp(uniform, [0, 1], edges[present : present + 2]) + 0.45) % 1
            assert _draw(errors.copy(), 0.8, uniform, present, 0.45) == edges.searchsorted(turned, "right") - 1
        assert _draw(errors.copy(), 1e-3, uniform, -1, 0.0) == lowest


@pytest.mark.parametrize(("entries", "sweeps", "melts"), list(product([2, 9, 500], [1, 70, 1000], [False, True])))
def test_each_cooling_falls_geometrically_from_hot_to_cold(entries, sweeps, melts):
    tuning = _TUNINGS["full"]._replace(hot=0.5, cold=0.002, sweeps_per_epoch=10, cycle=20, restart_each_cycle=melts)
    cooling = _Cooling(tuning, entries, sweeps, None, is_limit=False)
    cooling.scale = 3.0
    found = np.concatenate([cooling.temperatures(epoch) for epoch in range(1, cooling.epochs + 1)])
    length = min(sweeps, 20 * entries)
    one = 3.0 * np.geomspace(0.5, 0.002, length + 1)[1:]
    expected = np.tile(one, sweeps)[-sweeps:]
    is_melting = melts & (length < sweeps) & (expected == one[0])
    assert_allclose(found[~is_melting], expected[~is_melting])
    assert (found[is_melting] > 3.0).all()


@pytest.mark.parametrize(("sweeps", "epochs"), list(product([0, 1, 5, 64, 65, 1000], [None, 0, 1, 3, 7])))
def test_sweeps_are_rounded_down_only_under_a_budget(sweeps, epochs):
    limited, free = (_Cooling(_TUNINGS["full"], 9, sweeps, epochs, is_limit) for is_limit in (True, False))
    assert limited.epochs == min(free.epochs, sweeps)
    assert epochs in (None, free.epochs)
    if limited.epochs:
        assert sweeps - limited.epochs < limited.epochs * limited.sweeps <= sweeps
        assert sweeps <= free.epochs * free.sweeps < sweeps + free.epochs


@pytest.mark.parametrize("budget", [1, 20, 21, 200, 700, 1234, 5000, 30_000])
def test_annealing_spends_its_budget(budget):
    result = bn.allocate(CHAIN, budget=budget)
    assert budget - 3 * len(CHAIN.parameters) < result.evaluations <= budget
    assert result.stop_reason == "budget"


def test_under_a_budget_the_scan_for_the_scale_is_paid_for():
    model = own_model(([0], abs), ([0, 1], max), ([2], abs))
    steps = [
        next(iter(bn.descend(model, solver=bn.Annealing(points=9, temperatures=given), budget=200, epochs=1)))
        for given in (None, FROZEN)
    ]
    assert steps[0].evaluations - steps[1].evaluations == 9 * len(model.parameters)
    assert steps[0].term_evaluations - steps[1].term_evaluations == 9 * (1 + 2 + 1)


def test_effort_multiplies_the_sweeps():
    def work(effort, solver):
        return next(iter(bn.descend(CHAIN, solver=solver, effort=effort, epochs=1))).evaluations

    assert work(0.02, "anneal") == pytest.approx(4 * work(0.005, "anneal"), rel=0.1)
    assert work(0.04, bn.Annealing(0.5)) == work(0.02, "anneal")


@pytest.mark.parametrize("step_ghz", [0.0, 0.001, 0.004])
def test_the_polish_reaches_the_bottom_of_a_bowl(step_ghz):
    bottom = [5.6123, 5.8768, 5.9901]
    model = own_model(*(([q], lambda f, f0=f0: 1e-6 + (f - f0) ** 2) for q, f0 in enumerate(bottom)), step_ghz=step_ghz)
    result = bn.allocate(model, solver=bn.Annealing(1e-4, points=3))
    expected = np.round(np.array(bottom) / step_ghz) * step_ghz if step_ghz else bottom
    assert_allclose(result.frequencies[:3], expected, atol=1e-9 if step_ghz else 2e-5)
    assert result.stop_reason == "converged"


@pytest.mark.parametrize("step_ghz", [0.0, 1e-5])
def test_the_polish_follows_a_valley(step_ghz):
    model = own_model(([0, 1], lambda x, y: 1e-3 + 3 * (x - y - 0.1) ** 2 + (x + y - 11.5) ** 2), step_ghz=step_ghz)
    result = bn.allocate(model, solver=bn.Annealing(1e-4, points=2))
    assert_allclose(result.frequencies[:2], [5.8, 5.7], atol=1e-4)


def test_a_start_that_beats_the_annealing_is_polished_too():
    model = own_model(([0], lambda f: 2 - f / 6 - np.exp(-(((f - 5.7) / 0.003) ** 2))))
    start = np.r_[5.702, model.bounds[1:, 1]]
    result = bn.allocate(model, solver=bn.Annealing(1e-4, points=3), start=start)
    assert result.frequencies[0] == pytest.approx(5.7, abs=3e-5)


def test_the_polish_counts_its_calls():
    calls = []
    model = own_model(([0], lambda f: calls.append(f) or (f - 5.7) ** 2), ([0], lambda f: 0.0))
    run = bn.Descent(model, single_blocks(model)[:1], bn.Annealing(1e-4, points=3), model.random_point())
    steps = [(step, len(calls)) for step in run]
    assert len(steps) > 2
    for (before, called_before), (after, called_after) in pairwise(steps):
        assert 0 <= (called_after - called_before) - (after.evaluations - before.evaluations) <= 3  # for the history
        assert after.term_evaluations - before.term_evaluations == 2 * (after.evaluations - before.evaluations)


def test_a_run_of_no_epochs_does_nothing():
    result = bn.allocate(CHAIN, epochs=0)
    assert (result.changed, result.evaluations, result.epochs) == ([], 0, 0)


def test_a_term_of_three_moving_frequencies_is_said_to_be_slow():
    notes = [bn.allocate(own_model((labels, max)), effort=1e-4).notes for labels in ([0, 1], [0, 1, 2])]
    assert [sum("not tabulated" in note for note in own) for own in notes] == [0, 1]


def test_a_penalty_beyond_single_precision_is_still_avoided():
    model = own_model(([0, 1], lambda x, y: 1e300 * (x > 5.7) + y))
    assert_array_equal(first_epoch(model, 20, 4, model.bounds[:, 0])[0].frequencies[:2], model.bounds[:2, 0])


def test_scans_hold_each_term_once_with_the_faint_ones_last():
    core = CHAIN.core
    work = Workspace(CHAIN, single_blocks(CHAIN), CHAIN.random_point(), noise=0, seed=0)
    tables, distinct = folded(core.tables, core.all_terms)
    shapes = {(core.terms.formula[t], *core.terms.seats[t], *core.terms.numbers[t, 1:]) for t in core.all_terms}
    assert len(distinct) == len(shapes)
    scans = grouped(work, list_scans(work, distinct))
    left, pairs = split_pairs(work, tables, grid_of(work, 3), scans)
    for p in core.all_parameters:
        fresh, faint = np.split(
            scans.terms[scans.first[p] : scans.first[p + 1]], [scans.first_faint[p] - scans.first[p]]
        )
        assert sorted([*fresh, *faint]) == [t for t in sorted(distinct) if p in CHAIN.terms[t].parameters]
        for own, is_faint in ((fresh, 0), (faint, 1)):
            assert (core.terms.faint[own] == is_faint).all() and (np.diff(core.terms.formula[own]) >= 0).all()
        read = {t: value_reads(t) for t in [*fresh, *faint] if p in value_reads(t)}
        assert set(left.terms[left.first[p] : left.first_faint[p]]) == {t for t in fresh if len(read.get(t, ())) > 2}
        assert set(left.terms[left.first[p] : left.first[p + 1]]) == {t for t in read if len(read[t]) != 2}
        assert pairs.first[p + 1] - pairs.first[p] == len({frozenset(own) for own in read.values() if len(own) == 2})


def value_reads(t):
    """The parameters on which the value of a term of the chain depends."""
    table = CHAIN.core.terms
    parameters = CHAIN.terms[t].parameters
    return parameters if table.formulas[table.formula[t]].reads_last_seat else parameters[:-1]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arrays_for_vector_instructions_start_on_a_cache_line(dtype):
    arrays = [aligned_empty(size, 3, dtype=dtype) for size in range(1, 30)]
    assert [(array.ctypes.data % 64, array.shape) for array in arrays] == [(0, (size, 3)) for size in range(1, 30)]


def test_an_exact_step_on_a_star_costs_the_square_of_its_points():
    model = own_model(([1], abs), ([1, (0, 1)], max), ([1, (1, 2)], max), ([(1, 2)], abs))
    star = bn.qubit_blocks(model, [1, 0, 2])[:1]

    def run(budget=None):
        return bn.Descent(model, star, bn.ExactSearch(5), model.random_point(), budget=budget).run()

    result = run()
    assert (result.epochs, result.stop_reason) == (2, "converged")
    assert result.evaluations == 2 * 5 * (5 + 5)
    assert result.term_evaluations == 2 * 5 * (1 + 5 * 3)
    assert [run(budget).evaluations for budget in (50, 99, 100)] == [50, 50, 100]
    with pytest.raises(bn.InputError, match="takes 50 evaluations"):
        run(49)


def test_an_exact_step_moves_only_for_a_gain_and_then_to_the_first_best_value():
    start = np.r_[5.9, own_model().bounds[1:, 1]]
    flat, stepped = own_model(([0], lambda f: -1.0)), own_model(([0], lambda f: float(not 5.6 < f < 5.8)))
    assert bn.allocate(flat, solver=bn.ExactSearch(5), start=start).changed == []
    assert bn.allocate(stepped, solver=bn.ExactSearch(5), start=start).frequencies[0] == pytest.approx(5.6625)


def test_regions_share_the_work_evenly():
    model = bn.ErrorModel(bn.random_device(nx.path_graph(280)), "basic")
    blocks = single_blocks(model)
    phases = region_phases(model, flatten_blocks(model, blocks))
    loads = [sum(len(blocks[b].terms) + 1 for b in region) for regions in phases for region in regions]
    assert [len(regions) for regions in phases] == [4, 4]
    assert np.ptp(loads) <= 2 * max(len(block.terms) + 1 for block in blocks)
    assert sorted(np.concatenate(phases[0] + phases[1])) == list(range(len(blocks)))
    assert len(region_phases(model, flatten_blocks(model, blocks[:100]))) == 1


@pytest.mark.parametrize(("population", "budget"), [(2, 2), (2, 3), (5, 24), (5, 25), (8, 100)])
def test_the_genetic_algorithm_buys_whole_generations_and_keeps_the_best_that_it_saw(population, budget):
    seen = []
    model = own_model(([0], lambda f: seen.append(f) or f), ([1], lambda f: 0.0))
    result = bn.genetic(model, budget=2 * budget, population=population)
    generations = budget // population
    assert (result.epochs, result.stop_reason) == (generations, "budget")
    assert (result.evaluations, result.term_evaluations) == (generations * population, 2 * generations * population)
    born = np.reshape(seen[1 : 1 + result.evaluations], (generations, population))
    assert_array_equal(result.history, [born[0, 0], *np.minimum.accumulate(born.min(axis=1))])
    assert (result.start[0], result.frequencies[0]) == (born[0, 0], born.min())
    with pytest.raises(bn.InputError, match="budget"):
        bn.genetic(model, budget=2 * population - 1, population=population)


def test_children_come_from_two_tournaments_and_a_few_mutations():
    size, length = 2000, 40
    ranks = (np.arange(size) + 0.5) / size
    children = _children(np.tile(ranks[:, None], length), np.random.default_rng(0))
    is_inherited = np.isin(children, ranks)
    assert children[is_inherited].mean() == pytest.approx(1 / 3, abs=0.01)  # the mean of the lesser of two
    counts = [np.unique(child[own], return_counts=True)[1] for child, own in zip(children, is_inherited)]
    assert max(map(len, counts)) == 2
    assert np.mean([own.min() / own.sum() for own in counts]) > 0.4
    assert 0 <= children.min() <= children.max() <= 1
    changes = _children(np.full((size, length), 0.5), np.random.default_rng(1)) - 0.5
    steps = changes[changes != 0]
    assert len(steps) / size == pytest.approx(2, rel=0.05)
    assert np.mean(steps < 0) == pytest.approx(0.5, abs=0.03)
    assert 1 / 3 < np.mean(abs(steps) < 0.03) < 2 / 3  # nudges, beside the genes that were drawn afresh


@pytest.mark.parametrize(("scope", "most"), [(1, 1), (2, 5), (3, 9)])
def test_snake_sets_each_frequency_once(scope, most):
    model = bn.ErrorModel(bn.random_device(bn.grid(3, 3)), "basic")
    result = bn.snake(model, scope=scope, seeds=1, points=4, seed=3)
    assert sorted(p for block in result.blocks for p in block) == list(range(len(model.parameters)))
    assert most / 2 < max(map(len, result.blocks)) <= most
    assert (result.solver, result.epochs) == ("snake", 1)


def test_snake_gives_the_best_of_its_runs_and_the_work_of_all():
    results = [bn.snake(CHAIN, scope=1, seeds=seeds, points=6) for seeds in (1, 2, 3, 4, 5)]
    errors = [result.error for result in results]
    assert errors == sorted(errors, reverse=True) and errors[0] > errors[-1]
    assert [result.evaluations for result in results] == [runs * 6 * len(CHAIN.parameters) for runs in (1, 2, 3, 4, 4)]


@pytest.mark.parametrize(
    ("step_ghz", "low", "spacing"), [(0, 5.5503, 0.002), (0, 5.1, 0.004), (0.001, 5.6, 0.002), (0.005, 5.6, 0.005)]
)
def test_choices_are_round_numbers_and_the_ends_of_what_is_allowed(step_ghz, low, spacing):
    device = bn.make_device({0: {"window_ghz": (low, 6.0)}}, step_ghz=step_ghz, forbidden_ghz=[(5.7011, 5.7511)])
    model = bn.ErrorModel(device)
    lattice = [f for f in (np.arange(7000) * spacing).round(9) if low <= f <= 6 and not 5.7011 <= f <= 5.7511]
    assert_allclose(
        choices_of(model.core, 0), np.unique(np.r_[lattice, *model.core.allowed.intervals].round(9)), atol=1e-8
    )


@pytest.mark.parametrize(("best", "step_ghz"), list(product([5.3, 5.4016, 5.5554, 5.7992, 5.9], [0, 0.001, 0.01])))
def test_a_missing_gate_frequency_is_filled_in_with_the_best(best, step_ghz):
    model = own_model(([(0, 1)], lambda f: (f - best) ** 2), step_ghz=step_ghz)
    result = bn.evaluate(model, {0: 5.9, 1: 5.8, 2: 5.7, (1, 2): 5.6})
    nearest = np.clip(round(best / step_ghz) * step_ghz if step_ghz else best, *model.bounds[3])
    assert_allclose(result.frequencies, [5.9, 5.8, 5.7, nearest, 5.6], atol=1.01e-4)
    assert [note[:55] for note in result.notes] == ["the plan lacks the interaction frequency of 1 coupler; "]


def test_a_plan_is_scored_as_it_is_or_refused():
    plan = dict(zip(CHAIN.parameters, CHAIN.random_point()))
    assert bn.evaluate(CHAIN, plan).notes == []
    assert "at 1 gate: 0" in bn.evaluate(CHAIN, plan | {0: 4.0}).notes[0]
    assert bn.evaluate(CHAIN, plan | {(1, 0): plan[0, 1]}).error == CHAIN.error(list(plan.values()))
    with pytest.raises(bn.InputError, match="two frequencies"):
        bn.evaluate(CHAIN, plan | {(1, 0): 5.0})
    for name in CHAIN.device.qubits:
        with pytest.raises(bn.InputError, match=f"idle frequency of qubit {name}"):
            bn.evaluate(CHAIN, {label: f for label, f in plan.items() if label != name})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effort": 2, "budget": 100}, "effort and budget"),
        ({"solver": bn.Annealing(2), "budget": 100}, "effort and budget"),
        ({"solver": "pattern", "effort": 2, "epochs": 3}, "effort and epochs"),
        ({"effort": 0}, "effort"),
    ],
)
def test_two_ways_to_set_the_work_are_refused(arguments, message):
    with pytest.raises(bn.InputError, match=message):
        bn.descend(CHAIN, **arguments)


def test_blocks_must_be_of_the_chip():
    blocks = single_blocks(CHAIN)
    assert bn.descend(CHAIN, order=blocks).blocks == blocks
    for p in (-1, len(blocks)):
        with pytest.raises(bn.InputError, match="another chip"):
            bn.descend(CHAIN, order=[*blocks, replace(blocks[0], parameters=[p])])


def test_the_least_settings_are_accepted_and_less_is_refused():
    for solver in (bn.Annealing, bn.ExactSearch):
        assert bn.allocate(
            CHAIN, solver=solver(points=2), epochs=1, effort=1 if solver is bn.ExactSearch else 1e-3
        ).changed
        with pytest.raises(bn.InputError, match="points"):
            solver(points=1)
    with pytest.raises(bn.InputError, match="last temperature"):
        bn.Annealing(temperatures=(1, 2))
