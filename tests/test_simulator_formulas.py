"""The error of each mechanism, against the formulas of the docs in plain Python.

The reference shares no code with the model. It has flux by root finding, means over a ramp by quadrature, ZZ by
perturbation theory, and the error of a phase by its expansion in products of Z. No two qubits of the chip are alike.
"""

import math
from collections import Counter
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import hadamard
from scipy.optimize import brentq

import bcd_nna as bn

RAMP = 0.1
QUBITS = {
    name: bn.Qubit(
        f_max_ghz=top,
        anharmonicity_ghz=-0.19 - 0.007 * k,
        t1_us=20 + 7 * k,
        t_phi_us=50 + 11 * k,
        flux_noise_uphi0=2 + k,
        asymmetry=0.1 + 0.06 * k,
        gate_ns=20 + 3 * k,
        pulse_distortion=1e-3 * (k + 1),
        defects=(bn.Defect(top - 0.1, 0.002, 0.5), bn.Defect(top - 0.3, 0.004, 1.5)),
    )
    for k, (name, top) in enumerate({"A": 6.1, "B": 5.95, "C": 6.05, "D": 5.9, "E": 6.0, "F": 5.85}.items())
}
COUPLERS = {
    tuple(pair): bn.Coupler(gate_ns=30 + 4 * k, stray_mhz=4 + k)
    for k, pair in enumerate(["AB", "CB", "CD", "DE", "EF"])
}
DEVICE = bn.Device(
    qubits=QUBITS,
    couplers=COUPLERS,
    far_stray_mhz={("A", "E"): 1.5},
    next_neighbour_mhz={("A", "C"): 2.0},
    flux_crosstalk={("B", "C"): 1e-3, ("C", "B"): -2e-3, ("A", "B"): 3e-3, ("A", "D"): 4e-3, ("E", "D"): 0.0},
    microwave_crosstalk={("A", "B"): 0.02, ("B", "C"): 0.03, ("F", "A"): 0.01},
)
# Side by side stand two upper qubits, two lower ones, one of each, a gate and a waiting qubit, and two waiting qubits.
LAYERS = [[tuple(pair) for pair in layer.split()] for layer in ("AB CD EF", "CB DE", "AB DE", "EF")]
WAITS_NS = {"A": 300, "B": 200, "D": 100}


class Place(NamedTuple):
    """What one qubit does in one layer."""

    qubit: bn.Qubit
    idle: float
    f: float
    gate: tuple | None = None
    ns: float = 0.0
    level: int = 1  # where it goes when both qubits of its gate are excited

    @property
    def eta(self):
        return self.qubit.anharmonicity_ghz


def places_in(layer, plan):
    places = {name: Place(qubit, plan[name], plan[name]) for name, qubit in QUBITS.items()}
    for pair in layer:
        lower, upper = sorted(pair, key=lambda name: QUBITS[name].f_max_ghz)
        gate = {"gate": pair, "ns": COUPLERS[pair].gate_ns}
        places[lower] = places[lower]._replace(f=plan[pair], level=0, **gate)
        places[upper] = places[upper]._replace(f=plan[pair] - places[upper].eta, level=2, **gate)
    return places


def frequency(qubit, flux):
    josephson = np.sqrt(np.cos(np.pi * flux) ** 2 + (qubit.asymmetry * np.sin(np.pi * flux)) ** 2)
    return (qubit.f_max_ghz - qubit.anharmonicity_ghz) * np.sqrt(josephson) + qubit.anharmonicity_ghz


def flux(qubit, f):
    return brentq(lambda x: frequency(qubit, x) - f, 0, 0.5)


def slope(qubit, f):
    return abs(frequency(qubit, flux(qubit, f) + 1e-20j).imag) / 1e-20


def flux_dephasing(qubit, f):
    return 2 * math.pi * math.sqrt(math.log(2)) * qubit.flux_noise_uphi0 * 1e-6 * slope(qubit, f) * 1e3


def relaxation(qubit, f, blur=0.0):
    """A blur widens each defect, and keeps its area."""
    widths = [(defect, defect.width_ghz + blur) for defect in qubit.defects]
    peaks = [d.rate_per_us * d.width_ghz * width / ((f - d.frequency_ghz) ** 2 + width**2) for d, width in widths]
    return 1 / qubit.t1_us + sum(peaks)


def on_ramp(rate, place):
    return quad(rate, place.idle, place.f, limit=200)[0] / (place.f - place.idle)


def over_pulse(rate, place):
    return (1 - 2 * RAMP) * rate(place.f) + 2 * RAMP * on_ramp(rate, place)


def pulse(place):
    return flux(place.qubit, place.f) - flux(place.qubit, place.idle)


def dephasing(qubit, rate, ns, white, slow):
    us = ns / 1e3
    return white * us / qubit.t_phi_us + slow * (rate * us) ** 2


def without_echo(ns):
    return (math.log(1000e9 / (2 * math.pi * ns)) + 0.92) / (3 * math.log(2))


def waiting(place, ns, blur, slow):
    yield "relaxation_waiting", relaxation(place.qubit, place.idle, blur) * ns / 1e3 / 3
    yield "dephasing_waiting", dephasing(place.qubit, flux_dephasing(place.qubit, place.idle), ns, 1 / 3, slow)


def in_cz(place, usual_ns):
    qubit = place.qubit
    is_upper = place.level == 2
    rate = 0.24 * relaxation(qubit, place.f, 0.33 / usual_ns)
    rate += 0.08 * on_ramp(lambda f: relaxation(qubit, f, 0.5 / usual_ns), place)
    if is_upper:
        rate += 0.16 * relaxation(qubit, place.f + place.eta, 0.33 / usual_ns)
    yield "relaxation_2q", rate * place.ns / 1e3
    mean = over_pulse(lambda f: flux_dephasing(qubit, f), place)
    yield "dephasing_2q", dephasing(qubit, mean, place.ns, *((0.70, 20.5) if is_upper else (0.39, 9.7)))
    phase = 2 * math.pi * qubit.pulse_distortion * pulse(place) * slope(qubit, place.f) * 0.85 * place.ns
    yield "distortion", (0.36 if is_upper else 0.16) * phase**2


def of_one_qubit(name, plan, decoupling):
    idle = places_in([], plan)[name]
    qubit = idle.qubit
    yield "relaxation_1q", relaxation(qubit, idle.f, 0.33 / qubit.gate_ns) * qubit.gate_ns / 1e3 / 3
    yield "dephasing_1q", dephasing(qubit, flux_dephasing(qubit, idle.f), qubit.gate_ns, 1 / 3, 5.0)
    lengths = [max(COUPLERS[pair].gate_ns for pair in layer) for layer in LAYERS]
    own = [places_in(layer, plan)[name] for layer in LAYERS]
    for place, length in zip(own, lengths):
        if place.gate:
            yield from in_cz(place, np.mean([one.ns for one in own if one.gate]))
        if left := length - place.ns:
            yield from waiting(place, left, 0.19 / np.mean(lengths), without_echo(left))
    if ns := WAITS_NS.get(name):
        yield from waiting(idle, ns, 0.19 / ns, 1 / 3 if decoupling else without_echo(ns))


def saturated(error):
    return 1 / (1 / error + 1 / 0.5)


def line(detuning, g, ns, height, width):
    return saturated(height * (2 * math.pi * g * ns) ** 2 / (1 + (detuning * ns / width) ** 2) ** 3)


def detunings(a, b, fa, fb):
    """Those of the swap and of the two leaks, but for the line of the pair's own gate."""
    are_partners = a.gate and a.gate == b.gate
    leaks = [(a, fa + a.eta - fb), (b, fa - fb - b.eta)]
    return [fa - fb, *(leak for raised, leak in leaks if not (are_partners and raised.level == 2))]


def crossing(a, b, g, ns):
    def sign(detuning):
        return math.sin(3 * math.asin(np.clip(detuning * ns, -0.5, 0.5)))

    sweep = abs((a.f - b.f) - (a.idle - b.idle)) * ns
    speed = sweep if sweep > 2 else 1 + (sweep / 2) ** 2
    lines = zip([0.8, 1, 1], detunings(a, b, a.idle, b.idle), detunings(a, b, a.f, b.f))
    crossed = sum(c * (1 - sign(before) * sign(after)) / 2 for c, before, after in lines)
    return crossed * saturated((2 * math.pi * g) ** 2 * RAMP * ns * ns / speed)


def zz_shift(a, b, g, ns, m, n):
    def energy(i, j):
        return i * a.f + a.eta * i * (i - 1) / 2 + j * b.f + b.eta * j * (j - 1) / 2

    def push(i, j):
        others = [((i + 1) * j, energy(i + 1, j - 1)), (i * (j + 1), energy(i - 1, j + 1))]
        gaps = [(square, energy(i, j) - other) for square, other in others]
        return sum(square * g**2 * gap / (gap**2 + ns**-2) for square, gap in gaps)

    return push(m, n) - push(m, 0) - push(0, n) + push(0, 0)


def zz_squared(a, b, g, ns):
    """The products of Z in the phase that reach from one gate to the other, squared and added."""
    usual, raised_a, raised_b, both = (
        zz_shift(a, b, g, ns, m, n) for m, n in [(1, 1), (a.level, 1), (1, b.level), (a.level, b.level)]
    )
    further = both - raised_a - raised_b + usual
    shifts = [
        n_a * n_b * (usual + 0.58 * (p * (raised_a - usual) + q * (raised_b - usual) + 0.75 * p * q * further))
        for n_a, p, n_b, q in product([0, 1], repeat=4)
    ]
    products = (hadamard(16) @ shifts).reshape(4, 4) / 4
    return np.sum((2 * math.pi * ns * products[1:, 1:]) ** 2)


def of_one_pair(a, b, g, ns, is_driven=False, is_echoed=False):
    if a.gate or b.gate:
        yield "crossing", crossing(a, b, g, ns)
        yield "jolt", sum(line(detuning, g, ns, 0.039, 1.45) for detuning in detunings(a, b, a.idle, b.idle))
    if a.gate and a.gate == b.gate:
        return
    height, width, c = (
        (0.195, 1.11, 0.021) if is_driven else (0.23, 1.13, 0.05) if a.gate or b.gate else (0.45, 0.3, 0.065)
    )
    yield "collision", sum(line(detuning, g, ns, height, width) for detuning in detunings(a, b, a.f, b.f))
    for upper, other in ((a, b), (b, a)):
        if upper.level == 2:
            yield "collision", line(upper.f + 2 * upper.eta - other.f, g, upper.ns, 0.1, 1)
            yield "collision", line(upper.f + upper.eta - other.f - other.eta, g, upper.ns, 0.13, 1)
    if not is_echoed:
        yield "zz", saturated(c * zz_squared(a, b, g, ns))


def links():
    """Each pair with a coupling, that coupling in GHz, and how the two are related."""
    strays = {pair: coupler.stray_mhz for pair, coupler in COUPLERS.items()}
    yield from ((pair, mhz / 1e3, "coupler") for pair, mhz in strays.items())
    yield from ((pair, mhz / 1e3, "far") for pair, mhz in DEVICE.far_stray_mhz.items())
    for first, second in combinations(strays, 2):
        if len(ends := tuple(sorted(set(first) ^ set(second)))) == 2:
            mhz = DEVICE.next_neighbour_mhz.get(ends, math.sqrt(strays[first] * strays[second]) / 5)
            yield ends, mhz / 1e3, "next"


def crosstalk_kind(pair, kind):
    return kind if DEVICE.graph.has_edge(*pair) else "far"


def full_terms(plan, decoupling):
    idle = places_in([], plan)
    for name in QUBITS:
        yield from of_one_qubit(name, plan, decoupling)
    for (a, b), g, relation in links():
        terms = list(of_one_pair(idle[a], idle[b], g, max(QUBITS[a].gate_ns, QUBITS[b].gate_ns), is_driven=True))
        for layer in LAYERS:
            at = places_in(layer, plan)
            terms += of_one_pair(at[a], at[b], g, max(at[a].ns, at[b].ns) or max(one.ns for one in at.values()))
        if a in WAITS_NS and b in WAITS_NS:
            terms += of_one_pair(idle[a], idle[b], g, min(WAITS_NS[a], WAITS_NS[b]), is_echoed=decoupling)
        yield from (("far" if relation == "far" else kind, error) for kind, error in terms)
    for (pair, share), layer in product(DEVICE.flux_crosstalk.items(), LAYERS):
        source, victim = map(places_in(layer, plan).get, pair)
        if source.gate and victim.gate and source.gate != victim.gate:
            phase = 2 * math.pi * share * pulse(source) * slope(victim.qubit, victim.f) * min(source.ns, victim.ns)
            yield crosstalk_kind(pair, "flux_crosstalk"), 0.008 * phase**2
    for pair, ratio in DEVICE.microwave_crosstalk.items():
        source, victim = map(idle.get, pair)
        overlaps = np.exp(-(((source.f - victim.f - np.array([0, victim.eta])) * source.qubit.gate_ns) ** 2))
        yield crosstalk_kind(pair, "microwave_crosstalk"), ratio**2 * overlaps @ [0.6, 1.3]


def basic_decoherence(place):
    qubit = place.qubit
    rates = {
        "relaxation": lambda f: relaxation(qubit, f),
        "dephasing": lambda f: 1 / qubit.t_phi_us + flux_dephasing(qubit, f),
    }
    for cause, rate in rates.items():
        if place.gate:
            yield f"{cause}_2q", 2 / 5 * over_pulse(rate, place) * place.ns / 1e3
        else:
            yield f"{cause}_1q", rate(place.f) * qubit.gate_ns / 1e3 / 3


def basic_terms(plan):
    for layer in [[], *LAYERS]:
        at = places_in(layer, plan)
        for place in at.values():
            if place.gate or not layer:
                yield from basic_decoherence(place)
        for pair, g, relation in links():
            a, b = map(at.get, pair)
            if not layer or (relation != "next" and a.gate != b.gate):
                ns = max(a.ns, b.ns) if layer else max(a.qubit.gate_ns, b.qubit.gate_ns)
                peaks = g**2 / (np.square(detunings(a, b, a.f, b.f)) + 0.5 / (math.pi * ns) ** 2)
                yield "far" if relation == "far" else "collision", peaks @ [0.8, 1, 1]
        for pair, share in DEVICE.flux_crosstalk.items():
            source, victim = map(at.get, pair)
            if source.gate and source.gate != victim.gate:
                phase = 2 * math.pi * share * pulse(source) * slope(victim.qubit, victim.f) * source.ns * (1 - RAMP)
                yield crosstalk_kind(pair, "flux_crosstalk"), phase**2 / 6


def plans(model):
    """Random plans; and crowded ones, in which pairs sit on their lines and ramps are short."""
    yield from map(model.random_point, range(3))
    for seed in range(3):
        yield np.random.default_rng(seed).uniform(5.62, 5.68, len(model.parameters))
    yield np.array([5.8, 5.61, 5.81, 5.6, 5.82, 5.59, 5.605, 5.62, 5.59, 5.61, 5.6])


def check(model, terms_at):
    for f in plans(model):
        expected = Counter()
        for kind, error in terms_at(dict(zip(model.parameters, f))):
            expected[kind] += error
        found = model.breakdown(f)
        assert found.keys() == expected.keys()
        for kind, error in expected.items():  # the model has the mean dephasing of a ramp from only four points
            assert found[kind] == pytest.approx(error, rel=1e-3 if kind == "dephasing_2q" else 1e-7, abs=0), kind


@pytest.mark.parametrize("decoupling", [True, False])
def test_the_full_physics(decoupling):
    model = bn.ErrorModel(DEVICE, circuit=bn.Circuit(LAYERS, WAITS_NS, decoupling))
    check(model, lambda plan: full_terms(plan, decoupling))


def test_the_basic_physics():
    check(bn.ErrorModel(DEVICE, "basic", bn.Circuit(LAYERS)), basic_terms)


@pytest.mark.parametrize("physics", ["full", "basic"])
def test_a_ramp_of_no_height_is_the_limit_of_short_ones(physics):
    model = bn.ErrorModel(DEVICE, physics)
    f = model.random_point()
    f[model.index("B")] = f[model.index(("A", "B"))]
    nearly = f.copy()
    nearly[model.index("B")] += 1e-6
    for kind in ("relaxation_2q", "dephasing_2q"):
        assert model.breakdown(f)[kind] == pytest.approx(model.breakdown(nearly)[kind], rel=2e-4)


def test_a_spectrum_costs_what_the_defects_cost_that_it_was_drawn_from():
    def swept(qubit):
        f = np.linspace(4.6, 7.0, 4801)
        return {"spectrum": bn.Spectrum(f, 1 / relaxation(qubit, f)), "defects": ()}

    device = DEVICE.with_qubit("A", **swept(QUBITS["A"])).with_qubit("B", **swept(QUBITS["B"]))
    listed, measured = (bn.ErrorModel(one, circuit=bn.Circuit(LAYERS, WAITS_NS)) for one in (DEVICE, device))
    is_own = [term.kind.startswith("relaxation") and {"A", "B"} >= set(term.qubits) for term in listed.terms]
    for f in plans(listed):
        np.testing.assert_allclose(measured.term_errors(f)[is_own], listed.term_errors(f)[is_own], rtol=0.02)


def test_a_hub_has_the_error_of_its_layers_taken_one_by_one():
    """Around a qubit with many couplers, the model counts equal layers once, with a weight."""
    leaves = range(1, 35)
    qubits = {0: {"f_max_ghz": 6.1}} | {name: {"f_max_ghz": 5.9} for name in [*leaves, "beyond"]}
    couplers = {(0, leaf): {"gate_ns": 30 + 10 * (leaf % 2), "stray_mhz": 3} for leaf in leaves}
    device = bn.make_device(qubits, couplers | {(1, "beyond"): {"stray_mhz": 30}}, next_neighbour_mhz=0.0)
    layers = [[(0, leaf)] for leaf in (1, 2, 3, 4, 5)] + [[]]
    f = bn.ErrorModel(device).random_point()

    def collisions(layers):
        return bn.ErrorModel(device, circuit=bn.Circuit(layers)).breakdown(f)["collision"]

    driven = collisions([])
    assert collisions(layers) - driven == pytest.approx(sum(collisions([layer]) - driven for layer in layers))
