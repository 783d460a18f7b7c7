"""What the learner believes before it fits anything, against closed forms and against chips drawn the slow way."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import bcd_nna as bn
from bcd_nna.devices._observations import Observation
from bcd_nna.lab.learning._priors import prior_of, shapes_of
from bcd_nna.lab.learning._ranges import checked_ranges, t1_changes
from bcd_nna.lab.learning._unknowns import CELL_GHZ, FAMILIES, Unknowns

RUNNING = {"f_max_ghz": 5.0, "idle_ghz": 4.9, "window_ghz": (4.8, 5.0)}


class Belief:
    """The prior of a device, by the names of its fields."""

    def __init__(self, device, widen_priors=False, **ranges):
        self.unknowns = Unknowns(bn.ErrorModel(device).core, "full", everywhere=widen_priors)
        self.prior = prior_of(self.unknowns, checked_ranges(ranges), widen_priors)

    def of(self, part, name):
        return getattr(self.prior, part)[self.unknowns.span[name]]

    def bands(self, name):
        """Two standard deviations to each side, for each owner, in the device's unit."""
        spreads = np.hypot(self.of("own", name), self.of("shared", name))
        logs = self.of("centre", name)[:, None] + np.outer(spreads, [-2, 2])
        return np.sort(np.exp(logs / FAMILIES[name].power))


def chain(*observations, **own):
    device = bn.make_device(dict.fromkeys("ABC", own), [("A", "B"), ("B", "C")])
    return replace(device, observations=observations)


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("t1_us", (20, 45)),
        ("t_phi_us", (50, 300)),
        ("flux_noise_uphi0", (2, 3)),
        ("pulse_distortion", (1e-3, 5e-3)),
        ("stray_mhz", (1, 7)),
        ("next_neighbour_mhz", (0.1, 0.3)),
        ("flux_crosstalk", (1e-3, 4e-3)),
        ("microwave_crosstalk", (0.01, 0.05)),
    ],
)
def test_an_assumed_value_fills_its_range_and_shares_half_its_variance(name, ends):
    belief = Belief(chain(), **{name: ends})
    assert_allclose(belief.bands(name), [ends] * len(belief.unknowns.labels[name]))
    assert_allclose(belief.of("own", name), belief.of("shared", name))
    assert belief.of("is_open", name).all()
    logs = stats.norm(belief.of("centre", name)[0], math.sqrt(2) * belief.of("own", name)[0])
    mean = stats.lognorm(logs.std(), scale=math.exp(logs.mean())).mean()
    assert_allclose(belief.prior.mean()[belief.unknowns.span[name]], belief.of("chance", name) * mean)


def test_a_stated_value_is_exact_until_data_may_overrule_it():
    device = bn.random_device(bn.grid(1, 3))
    sure, widen_priors = Belief(device), Belief(device, widen_priors=True)
    for name in ("t1_us", "t_phi_us", "flux_noise_uphi0", "pulse_distortion"):
        values = np.array([getattr(qubit, name) for qubit in device.qubits.values()])
        assert_allclose(sure.bands(name), np.c_[values, values])
        assert_allclose(stats.gmean(widen_priors.bands(name), axis=1), values)
        assert (widen_priors.bands(name)[:, 1] > 1.2 * values).all() and not sure.of("is_open", name).any()
    heights = [defect.rate_per_us for qubit in device.qubits.values() for defect in qubit.defects]
    assert_allclose(sure.bands("spectrum"), np.c_[heights, heights])
    assert (sure.prior.chance == 1).all() and sure.prior.weight_spread == 0 < widen_priors.prior.weight_spread
    chances = widen_priors.of("chance", "spectrum")[widen_priors.unknowns.cells.listed > 0]
    assert ((chances > 0.5) & (chances < 1)).all()
    assert widen_priors.of("own", "other")[0] == 0


def test_only_an_assumed_coupling_may_be_absent():
    chances = Belief(chain().with_coupler("A", "B", stray_mhz=1.0)).of("chance", "stray_mhz")
    assert chances[0] == 1 and 0.9 < chances[1] < 1


def test_next_neighbours_follow_the_product_of_their_couplers():
    device = bn.make_device({name: {} for name in "ABC"}, {("A", "B"): {"fixed": True}, ("B", "C"): {"fixed": True}})
    belief = Belief(device, fixed_stray_mhz=(4, 20))
    centre, own, shared = (belief.of(part, "stray_mhz") for part in ("centre", "own", "shared"))
    assert_allclose(belief.bands("stray_mhz")[:2], [(4, 20)] * 2)
    assert_allclose([centre[2], own[2], shared[2]], [centre[:2].mean(), math.hypot(*own[:2]) / 2, shared[:2].mean()])


def test_an_observation_moves_its_family_as_in_a_gaussian_conditional():
    seen = {"A": (0.002, 0.0003), "B": (0.001, 0.0002)}
    device = chain(*(Observation("pulse_distortion", name, *one) for name, one in seen.items()))
    for name, (value, _) in seen.items():
        device = device.with_qubit(name, pulse_distortion=value)
    before, after = Belief(chain()), Belief(device)
    centre, own, shared = (before.of(part, "pulse_distortion") for part in ("centre", "own", "shared"))
    logs, doubts = (after.of(part, "pulse_distortion")[:2] for part in ("centre", "own"))
    values, errors = np.transpose(list(seen.values()))
    assert_allclose(after.prior.mean()[after.unknowns.span["pulse_distortion"]][:2], values**2 + errors**2)
    assert_allclose(doubts, 2 * errors / values, rtol=0.03)
    covariance = np.outer(shared, shared) + np.diag(own**2 + np.r_[doubts, 0] ** 2)
    gain = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    mean = centre[2] + gain @ (logs - centre[:2])
    spread = math.sqrt(covariance[2, 2] - gain @ covariance[:2, 2])
    assert_allclose(after.bands("pulse_distortion")[2] ** 2, np.exp([mean - 2 * spread, mean + 2 * spread]))
    assert not after.of("shared", "pulse_distortion")[:2].any()


def test_a_cell_stands_for_the_defects_that_fall_into_it():
    ranges = {"defects_per_ghz": (5, 80), "defect_width_mhz": (1, 9), "defect_rate_per_us": (0.5, 8)}
    belief = Belief(bn.make_device({"A": RUNNING, "B": RUNNING}), **ranges)
    cells = belief.unknowns.cells
    even = np.flatnonzero(cells.is_even & (cells.qubit == 0))
    assert_allclose(np.diff(cells.centre[even]), CELL_GHZ)
    assert 4.75 < cells.centre[even[0]] < 4.79 and 5.01 < cells.centre[even[-1]] < 5.05
    assert_allclose(belief.of("chance", "spectrum")[even], stats.poisson.sf(0, 20 * CELL_GHZ))
    assert_allclose(np.exp(belief.of("centre", "spectrum")[even]) * cells.width[even], 2 * 0.003)
    assert_allclose(belief.of("own", "spectrum")[even], math.hypot(math.log(9), math.log(16)) / 4)
    assert_allclose(belief.of("shared", "spectrum"), math.log(16) / 4)
    narrow = np.flatnonzero(~cells.is_even)
    assert_allclose(cells.centre[narrow], [4.9, 4.9])
    assert_allclose(np.exp(belief.of("centre", "spectrum")[narrow]), 2)
    assert_allclose(belief.of("own", "spectrum")[narrow], math.log(16) / 4)
    assert (belief.of("chance", "spectrum")[narrow] < belief.of("chance", "spectrum")[even[0]]).all()
    is_next = cells.is_even[:-1] & cells.is_even[1:] & np.isclose(np.diff(cells.centre), CELL_GHZ)
    assert belief.of("swaps", "spectrum").tolist() == [*is_next, False]
    area = cells.area(even[3], 4.95, 0.01) - cells.area(even[3], 4.7, 0.01)
    assert area == pytest.approx(quad(lambda f: cells.rate(even[3], f, 0.01), 4.7, 4.95)[0])


def test_a_swept_qubit_hides_fewer_defects():
    spectrum = bn.Spectrum(np.linspace(4.8, 5, 50), [30] * 50)
    device = bn.make_device({"A": RUNNING | {"spectrum": spectrum}, "B": RUNNING})
    assert set(Belief(device).unknowns.cells.qubit) == {1}
    belief = Belief(device, widen_priors=True)
    chances = belief.of("chance", "spectrum")[belief.unknowns.cells.is_even]
    assert 0 < chances[0] < chances[-1] / 2


def test_the_usual_background_comes_from_the_better_half_of_the_qubits():
    def belief_of(lifetimes):
        return Belief(bn.make_device({q: RUNNING | {"t1_us": t1} for q, t1 in enumerate(lifetimes)}))

    lifetimes = 40 * np.exp(0.9 * stats.norm.ppf((np.arange(301) + 0.5) / 301))
    belief = belief_of(np.where(lifetimes < 39, lifetimes / 10, lifetimes))
    assert_allclose(belief.of("centre", "t1_us"), -math.log(40))
    assert_allclose(belief.of("own", "t1_us"), 0.9, rtol=0.03)
    few = belief_of([40, 20])
    cells = few.unknowns.cells
    assert_allclose(few.of("t1_sensitivity", "spectrum"), 1 / (1 + ((4.9 - cells.centre) / cells.width) ** 2))
    assert few.of("background_index", "spectrum").tolist() == [few.unknowns.number("t1_us", q) for q in cells.qubit]


@pytest.mark.parametrize("time", ["t2_echo_us", "t2_star_us"])
@pytest.mark.parametrize(("t_phi_us", "is_from_t2"), [(60, True), (62, True), (65, False), (55, False), (120, False)])
def test_a_dephasing_time_that_comes_from_t2_is_only_the_shortest_that_it_may_be(time, t_phi_us, is_from_t2):
    """1/T2 = 1/(2 T1) + 1/Tφ, so a T1 of 30 µs and a T2 of 30 µs give 60 µs."""
    device = bn.make_device({"A": RUNNING | {"t1_us": 30, time: 30, "t_phi_us": t_phi_us}})
    ((low, high),) = Belief(device, t_phi_us=(40, 200)).bands("t_phi_us")
    if is_from_t2:
        assert 0.7 * t_phi_us < low < 0.99 * t_phi_us and high == pytest.approx(200)
    else:
        assert (low, high) == pytest.approx((t_phi_us, t_phi_us))


@pytest.mark.parametrize(
    ("echo_us", "least", "most"), [(10, 9, 11.9), (30, 39.9, 40.1), (60, 39.9, 40.1), (90, 39.9, 40.1)]
)
def test_a_short_echo_widens_the_range_of_an_assumed_dephasing_time(echo_us, least, most):
    device = bn.make_device({"A": RUNNING | {"t1_us": 30, "t2_echo_us": echo_us}})
    ((low, high),) = Belief(device, t_phi_us=(40, 200)).bands("t_phi_us")
    assert least < low < most and high == pytest.approx(200)


def test_only_a_ramsey_time_has_a_residual_and_it_is_a_small_share_of_its_rate():
    residuals = [
        Belief(bn.make_device({"A": RUNNING | {"t1_us": 30} | own})).bands("ramsey_residual")[0]
        for own in ({"t2_echo_us": 30}, {"t2_star_us": 30, "t_phi_us": 60}, {"t2_star_us": 30})
    ]
    none, explained, unexplained = 30 * stats.gmean(residuals, axis=1)
    assert none < 1e-20 and 1e-3 < explained < unexplained < 0.5


@pytest.mark.parametrize(
    ("time", "best_us", "white_us"), [("t2_echo_us", 30, 60), ("t2_echo_us", 50, 300), ("t2_star_us", 50, 300)]
)
def test_t2_at_other_frequencies_opens_the_stated_dephasing(time, best_us, white_us):
    sweep = [Observation(time, "A", us, None, (f,)) for f, us in [(4.8, 10), (4.85, 12), (4.98, best_us)]]
    device = bn.make_device({"A": RUNNING | {"t1_us": 30, "t_phi_us": 10, "flux_noise_uphi0": 50}}, observations=sweep)
    belief = Belief(device, flux_noise_uphi0=(2, 5), t_phi_us=(20, 200))
    assert_allclose(belief.bands("flux_noise_uphi0"), [(2, 5)])
    ((low, high),) = belief.bands("t_phi_us")
    assert min(white_us, 200) / 5 < low < white_us < high <= max(1.5 * white_us, 200.001)
    assert (low > white_us / 2) == (time == "t2_echo_us")
    assert belief.of("is_open", "t_phi_us").all() and belief.of("is_open", "flux_noise_uphi0").all()


def test_the_shapes_take_the_middles_of_equal_parts_of_each_range():
    device = bn.make_device({name: {"f_max_ghz": 5.0} for name in "AB"} | {"C": {}}, [("A", "B"), ("B", "C")])
    ranges = {"anharmonicity_ghz": (-0.4, -0.225), "asymmetry": (0.1, 0.8), "gate_ns": (10, 20), "cz_ns": (20, 90)}
    model = bn.ErrorModel(device.with_qubit("A", gate_ns=30))
    expected, shapes = shapes_of(
        model.core, "full", checked_ranges(ranges | {"sweet_spot_mhz": (1, 9)}), np.random.default_rng(0)
    )
    drawn = {name: np.array([shape[name] for shape in shapes]) for name in expected}

    def middles(low, high):
        return np.geomspace(low, high, 2 * len(shapes) + 1)[1::2]

    assert_allclose(np.sort(drawn["anharmonicity_ghz"][:, 1]), middles(-0.4, -0.225))
    assert_allclose(np.sort(drawn["asymmetry"][:, 0]), middles(0.1, 0.8))
    assert_allclose(np.sort(drawn["f_max_ghz"], axis=0).T, [[5] * len(shapes)] * 2 + [6 + middles(0.001, 0.009)])
    assert_allclose(np.sort(drawn["stretch"][:, 1]) * 25, middles(10, 20))
    assert_allclose(np.sort(drawn["stretch"][:, 3]) * 34, middles(20, 90))
    assert (drawn["stretch"][:, 3] == drawn["stretch"][:, 4]).all() and (drawn["stretch"][:, 0] == 1).all()
    assert np.ptp(drawn["asymmetry"], axis=1).any()
    assert_allclose(
        [expected["anharmonicity_ghz"][0], expected["asymmetry"][0], expected["f_max_ghz"][2]], [-0.3, 0.2, 6.003]
    )
    assert_allclose(expected["stretch"], [1, math.sqrt(200) / 25, math.sqrt(200) / 25, 1, 1])
    stated = bn.ErrorModel(bn.random_device(bn.grid(1, 2)))
    assert len(shapes_of(stated.core, "full", checked_ranges(None), np.random.default_rng(0))[1]) == 1


@pytest.mark.parametrize(("ends", "median"), [((0.5, 1.5), 1), ((1.2, 2), 1.2), ((0.4, 0.8), 0.8)])
def test_changes_of_t1_have_the_tails_of_students_distribution(ends, median):
    assert_allclose(t1_changes(ends, np.array([0.025, 0.5, 0.975])), [ends[0], median, ends[1]])
    power = stats.t.ppf(0.8, 2) / stats.t.ppf(0.975, 2)
    assert_allclose(t1_changes(ends, np.array([0.2, 0.8])), median * (np.array(ends) / median) ** power)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ([("t1_us", (1, 2))], "give a dict"),
        ({"t1_us": (20, 10)}, "lower end first"),
        ({"flux_crosstalk": (-1e-3, 1e-3)}, "leave the sign out"),
        ({"stray_mhz": (0, 0.5)}, "starts at 0"),
    ],
)
def test_a_range_that_cannot_be_spread_is_refused(ranges, message):
    with pytest.raises(bn.InputError, match=message):
        bn.learn(chain(), ranges=ranges)


def test_a_range_may_be_one_value_or_none():
    belief = Belief(chain(), stray_mhz=(0, 0), t1_us=(20, 20))
    assert_allclose(belief.bands("t1_us"), 20)
    assert belief.bands("stray_mhz").max() < 1e-9
