"""The coupling of next neighbours: typical, stated, from ZZ and learnt; and what stays as it was."""

import json
from pathlib import Path

import numpy as np
import pytest

import bcd_nna as bn

FIXTURES = Path(__file__).parent / "fixtures"
LINKS = [("A", "B"), ("B", "C")]


def chain(couplers=LINKS, c_ghz=5.19, **more):
    tops = {"A": 5.0, "B": 5.6, "C": c_ghz}
    qubits = {name: {"f_max_ghz": ghz, "idle_ghz": ghz, "anharmonicity_ghz": -0.2} for name, ghz in tops.items()}
    return bn.make_device(qubits, couplers, **more)


def links(**fields):
    return dict.fromkeys(LINKS, fields)


def is_assumed(device):
    return any(each.field == "next_neighbour_mhz" for each in device.assumed)


def added(device, folder, text):
    (folder / "more.csv").write_text(text)
    return bn.load_device(device, folder / "more.csv")


def test_only_tunable_couplers_of_real_chips_get_the_typical_value():
    assert chain().next_neighbour_mhz == {("A", "C"): 0.5} and is_assumed(chain())
    assert chain(links(stray_mhz=8)).next_neighbour_mhz == {("A", "C"): 0.5}
    assert chain(links(fixed=True)).next_neighbour_mhz == {}
    assert chain().with_coupler("A", "B", fixed=True).next_neighbour_mhz == {}
    assert bn.random_device(bn.grid(2, 2), seed=0).next_neighbour_mhz == {}


def test_a_lab_states_it_in_python_or_in_a_table(tmp_path):
    table = added(chain(), tmp_path, "qubit_a,qubit_b,next neighbor coupling (kHz)\nC,A,800")
    for device in (chain(next_neighbour_mhz=0.8), chain(next_neighbour_mhz={("C", "A"): 0.8}), table):
        assert list(device.next_neighbour_mhz.values()) == [0.8] and not is_assumed(device)


def test_its_rows_among_the_couplers_add_no_coupler(tmp_path):
    device = added(chain(), tmp_path, "qubit_a,qubit_b,stray (MHz),next neighbour coupling (MHz)\nA,B,1.2,\nC,A,,0.8")
    assert list(device.couplers) == LINKS and device.couplers["A", "B"].stray_mhz == 1.2
    assert list(device.next_neighbour_mhz.values()) == [0.8] and not any("ignored" in note for note in device.notes)


def test_a_measured_zz_gives_it(tmp_path):
    coupling, detuning, eta = 0.9, -190, -200
    zz_khz = 2e3 * coupling**2 * (1 / (detuning - eta) - 1 / (detuning + eta))  # to second order
    device = added(chain(), tmp_path, f"qubit_a,qubit_b,ZZ (kHz)\nA,C,{zz_khz}")
    assert device.next_neighbour_mhz["A", "C"] == pytest.approx(coupling, rel=0.02)
    assert device.far_stray_mhz == {} and not is_assumed(device)


@pytest.mark.parametrize("true_mhz", [0.2, 1.5])
def test_the_learner_learns_it(true_mhz):
    truth, rng, data = bn.ErrorModel(chain(c_ghz=5.0, next_neighbour_mhz=true_mhz)), np.random.default_rng(0), []
    for detuning in rng.uniform(0, 0.03, 16):
        plan = np.array([5.0, 5.6, 5.0 - detuning, 4.98, 4.95])
        errors = truth.breakdown(plan, "gate")
        data.append((plan, {gate: error * rng.lognormal(0, 0.03) for gate, error in errors.items()}))
    learnt = bn.learn(chain(c_ghz=5.0), data, progress=False).model.device
    assert learnt.next_neighbour_mhz["A", "C"] == pytest.approx(true_mhz, rel=0.3)


@pytest.mark.parametrize("detuning_ghz", [0.003, 0.198])
def test_the_pulse_simulator_agrees_on_what_it_costs(detuning_ghz):
    plan = np.array([5.0, 5.6, 5.0 + detuning_ghz, 4.9, 4.95])
    on, off = (chain(links(stray_mhz=0), 5.2, next_neighbour_mhz=mhz) for mhz in (0.5, 0))
    predicted = bn.ErrorModel(on).error(plan) - bn.ErrorModel(off).error(plan)
    simulated = bn.simulate_pulses(on, plan).error - bn.simulate_pulses(off, plan).error
    assert simulated > 1e-3 and predicted == pytest.approx(simulated, rel=0.3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (-0.5, "next_neighbour_mhz"),
        (5e5, "next_neighbour_mhz"),
        ({("A", "C"): float("nan")}, "next_neighbour_mhz"),
        ({("A", "B"): 0.5}, "stray_mhz"),
        ({("A", "Z"): 0.5}, "'Z'"),
        ({("A", "C"): 0.5, ("C", "A"): 0.6}, "twice"),
    ],
)
def test_an_impossible_coupling_is_refused(given, words):
    with pytest.raises(bn.InputError, match=words):
        chain(next_neighbour_mhz=given)


def test_a_stored_device_keeps_its_typical_values(tmp_path):
    data = json.loads((FIXTURES / "device_1.json").read_text(encoding="utf-8")) | {"simulated": False}
    (tmp_path / "old.json").write_text(json.dumps(data))
    old = bn.load_device(tmp_path / "old.json")
    couplers = [coupler["stray_mhz"] for coupler in data["couplers"]]
    assert any(each.field == "stray_mhz" and each.value == 1 for each in old.assumed)
    for device in (old, added(old, tmp_path, f"qubit,T1 (us)\n{next(iter(old.qubits))},33")):
        assert [coupler.stray_mhz for coupler in device.couplers.values()] == couplers
        assert device.next_neighbour_mhz == {}


def test_it_is_stored(tmp_path):
    device = bn.load_device(FIXTURES / "device_4_next_neighbours.json")
    assert device.next_neighbour_mhz == {(0, 2): 0.8, (1, 3): 0.5} and is_assumed(device)
    device.save(tmp_path / "again.json")
    assert bn.load_device(tmp_path / "again.json") == device
