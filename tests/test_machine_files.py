"""Files that control software writes, with the faults that real ones have. All names and values are invented."""

import copy
import gzip
import json
import os
import random
import shutil
from collections import Counter
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

import bcd_nna as bn

FIXTURES = Path(__file__).parent / "fixtures"
CASES = FIXTURES / "machines"
REAL = Path(os.environ.get("BCD_NNA_DEVICES", Path(__file__).parents[2] / "shared" / "devices"))

RIGHT = {  # file: usable qubits, couplers, {"qubit.field": value}, and words of a note
    "quam_lo_plus_if.json": (2, 1, {"ash.idle_ghz": 4.717, "elm.f_max_ghz": 5.242}, ""),
    "quam_split_lo": (2, 1, {"fir.idle_ghz": 4.661, "oak.idle_ghz": 5.21}, ""),
    "quam_split_lo/state.json": (2, 1, {"fir.idle_ghz": 4.661, "oak.idle_ghz": 5.21}, ""),
    "quam_split_pairs": (2, 1, {"ivy.idle_ghz": 4.93}, ""),
    "quam_pair_list.json": (2, 1, {"elm.idle_ghz": 5.17}, ""),
    "quam_fixed_frequency.json": (2, 1, {"ash.fixed": True, "elm.fixed": True}, "what-if"),
    "quam_negative_t2.json": (
        3,
        2,
        {"ash.t2_echo_us": 41, "elm.t2_echo_us": None, "elm.t_phi_us": 100},
        "elm (-730000)",
    ),
    "qibolab_f12_above_f01.json": (2, 1, {"P.anharmonicity_ghz": -0.2, "R.anharmonicity_ghz": -0.22}, "P (4.6)"),
    "qibolab_placeholder_f12.json": (2, 1, {"P.anharmonicity_ghz": -0.22, "R.anharmonicity_ghz": -0.2}, "R (4.2)"),
    "qibolab_stale_f12.json": (2, 1, {"0.anharmonicity_ghz": -0.21, "1.anharmonicity_ghz": -0.2}, "1 (4.2)"),
    "qibolab_maximum_far_above.json": (2, 1, {"P.f_max_ghz": 5.3, "P.idle_ghz": 4.05}, "outside its window"),
    "qibolab_maximum_too_low.json": (2, 1, {"P.f_max_ghz": 5.41, "R.f_max_ghz": 5.661}, "P (4.35)"),
    "qibolab_stale_maximum.json": (2, 1, {"1.f_max_ghz": 5.02}, "1 (4.6)"),
    "qibolab_oversized_matrix.json": (2, 1, {"P.idle_ghz": 4.7}, "4 rows for 2 qubits"),
    "qibolab_larger_matrix.json": (2, 1, {"0.idle_ghz": 5.21}, "3 rows for 2 qubits"),
    "qibolab_empty_matrix.json": (2, 1, {"P.t1_us": 24}, ""),
    "qibolab_empty_matrix_numbered.json": (2, 1, {"0.t1_us": 40}, ""),
    "qibolab_leftover_pair.json": (2, 1, {"R.idle_ghz": 5}, "R-S"),
    "qibolab_stale_pair.json": (2, 1, {"1.idle_ghz": 5.02}, "1-2"),
    "qibolab_01_parameters.json": (2, 1, {"P.idle_ghz": 4.81, "P.anharmonicity_ghz": -0.214, "P.t1_us": 21.5}, ""),
    "quafu_current.json": (3, 1, {"Q0.idle_ghz": 4.372, "Q0.t1_us": 57.1, "Q0.gate_ns": 48}, "echo"),
    "quantify_device.json": (2, 1, {"ash.idle_ghz": 4.86, "ash.anharmonicity_ghz": -0.23, "ash.gate_ns": 32}, ""),
    "laboneq_qpu.json": (
        2,
        1,
        {"ash.idle_ghz": 5.61, "ash.anharmonicity_ghz": -0.18, "ash.t1_us": 42, "ash.gate_ns": 36},
        "",
    ),
    "iqm_quality_metrics.json": (2, 1, {"QB1.t1_us": 37}, ""),
    "quam_bare_wiring": (2, 1, {"q1.idle_ghz": 4.9, "q2.idle_ghz": 5.25}, ""),
    "quam_failed_f01": (2, 1, {"q1.idle_ghz": 4.9, "q1.t2_echo_us": None}, "its drive was read"),
    "quam_plain_upconverters.json": (2, 1, {"q1.idle_ghz": 4.9, "q2.idle_ghz": 5.25}, ""),
    "quafu_no_couplers.json": (2, 0, {"Q1.idle_ghz": 4.1}, ""),
    "qibolab_01_tunable.json": (3, 2, {}, "t1_us of 1 (-5)"),
    "quantify_nested_text.json": (2, 1, {"q2.idle_ghz": 5.25}, ""),
    "laboneq_coupler_node.json": (2, 1, {"q2.idle_ghz": 5.25}, "c12"),
    "iqm_invalid_as_text.json": (3, 2, {"QB2.t1_us": 44, "QB10.t1_us": 30}, "marked as invalid"),
    "braket_rigetti_frames.json": (3, 2, {"0.idle_ghz": 4.41, "1.idle_ghz": 4.68, "2.t1_us": 36}, ""),
    "braket_iqm.json": (3, 2, {"1.t1_us": 44, "2.t2_star_us": 9, "3.t2_echo_us": 21, "1.idle_ghz": None}, ""),
    "quantify_snapshot.json": (3, 2, {"ash.idle_ghz": 4.95, "elm.anharmonicity_ghz": -0.23, "oak.gate_ns": 28}, ""),
    "quantify_elements.json": (3, 0, {"ash.idle_ghz": 4.95, "oak.gate_ns": 28}, "lists no couplers"),
    "iqm_two_sets": (3, 2, {"QB1.idle_ghz": 4.41, "QB1.t1_us": 53}, ""),
    "laboneq_no_topology.json": (3, 0, {}, "no collision can be looked for; add the couplers"),
}
SINGLE_FILES = [name for name in RIGHT if name.endswith(".json") and "/" not in name]


def data_of(name):
    return json.loads((CASES / name).read_text())


def written(folder, name, text):
    (folder / name).write_text(text if isinstance(text, str) else json.dumps(text))
    return folder / name


def mapped(data, change):
    """`data` with `change(key, number)` in place of each number."""

    def walk(key, value):
        if isinstance(value, dict):
            return {k: walk(k, v) for k, v in value.items()}
        if isinstance(value, list):
            return [walk(key, v) for v in value]
        return change(key, value) if type(value) in (int, float) else value

    return walk("", data)


@pytest.mark.parametrize("name", RIGHT)
def test_right_values(name):
    qubits, couplers, values, words = RIGHT[name]
    device = bn.load_device(CASES / name)
    assert (len(device.qubits), len(device.couplers)) == (qubits, couplers)
    by_text = {str(name): qubit for name, qubit in device.qubits.items()}
    found = {key: getattr(by_text[key.split(".")[0]], key.split(".")[1]) for key in values}
    assert found == pytest.approx(values)
    assert words in " ".join(device.notes)
    assert words or not any("set aside" in note for note in device.notes)


@pytest.mark.parametrize(
    ("name", "dropped"),
    [
        ("qibolab_leftover_pair.json", [("R", "S")]),
        ("qibolab_stale_pair.json", [("1", "2")]),
        ("qibolab_01_parameters.json", ["S", ("R", "S")]),
        ("quafu_current.json", [("Q1", "Q2")]),
    ],
)
def test_what_is_dropped(name, dropped):
    assert [d.element for d in bn.load_device(CASES / name).dropped] == dropped


def test_a_gate_lasts_as_long_as_its_couplers_pulse():
    assert bn.load_device(CASES / "qibolab_01_tunable.json").couplers["0", "2"].gate_ns == 34


def test_roles_in_gates():
    assert bn.load_device(CASES / "quam_fixed_frequency.json").couplers["ash", "elm"].control == "ash"
    assert not bn.load_device(CASES / "quam_split_pairs").couplers["ivy", "yew"].fixed
    edge = bn.load_device(CASES / "quantify_device.json").couplers["ash", "elm"]
    assert (edge.upper, edge.fixed, edge.gate_ns) == ("elm", True, 44)  # the pulse takes ash further below elm


@pytest.mark.parametrize("name", ["quam_split_lo", "quam_split_pairs"])
def test_a_state_without_its_wiring_is_refused(name, tmp_path):
    with pytest.raises(bn.InputError, match=r"wiring\.json beside it"):
        bn.load_device(shutil.copy(CASES / name / "state.json", tmp_path))


def test_a_sweep_against_amplitude_is_refused():
    with pytest.raises(bn.InputError, match="frequency"):
        bn.load_device(CASES / "t1_against_amplitude.csv")


@pytest.mark.parametrize("name", ["whole.json", "defaults.json", "split", "scattered", "scattered/state.json"])
def test_states_that_quam_wrote(name):
    folder = FIXTURES / "quam_0.6.0"
    device, drives = bn.load_device(folder / name), json.loads((folder / "printed.json").read_text())
    assert {q: 1e9 * own.idle_ghz for q, own in device.qubits.items()} == pytest.approx(drives, rel=1e-14)
    assert {(q.anharmonicity_ghz, q.t1_us, q.gate_ns) for q in device.qubits.values()} == {(-0.21, 33, 48)}
    assert list(device.couplers) == [("octave", "port"), ("second", "mixer")]
    assert [q for q, own in device.qubits.items() if own.fixed] == ["stated"]


@pytest.mark.parametrize("name", SINGLE_FILES)
def test_numbers_as_text_and_data_in_memory(name):
    device = bn.load_device(CASES / name)
    for data in (
        data_of(name),
        mapped(data_of(name), lambda _, x: str(x)),
        mapped(data_of(name), lambda _, x: float(x)),
    ):
        other = bn.load_device(data)
        assert (other.qubits, other.couplers, other.dropped) == (device.qubits, device.couplers, device.dropped)


@pytest.mark.parametrize(
    ("name", "key", "factor", "column"),
    [
        ("quam_pair_list.json", "f_01", 1e-9, "frequency (GHz)"),
        ("quam_pair_list.json", "f_01", 6.283, "frequency (GHz)"),
        ("quam_pair_list.json", "T1", 1e9, "T1 (us)"),
        ("quam_negative_t2.json", "T2echo", 1e6, "T2 echo (us)"),
        ("qibolab_01_parameters.json", "T1", 1e-3, "T1 (us)"),
        ("quafu_current.json", "frequency", 1e3, "frequency (GHz)"),
    ],
)
def test_a_unit_wrong_throughout_is_refused_until_a_table_mends_it(name, key, factor, column, tmp_path):
    path = written(tmp_path, name, mapped(data_of(name), lambda k, x: x * factor if k == key else x))
    with pytest.raises(bn.InputError, match="check the unit"):
        bn.load_device(path)
    names = list(bn.load_device(CASES / name).qubits)
    table = written(tmp_path, "mend.csv", f"qubit,{column}\n" + "".join(f"{q},5.{k}\n" for k, q in enumerate(names)))
    assert list(bn.load_device(path, table).qubits) == names


@pytest.mark.parametrize(
    ("name", "old", "new", "what"),
    [
        ("quam_pair_list.json", "f_01", "qubit_frequency", "frequencies"),
        ("quam_pair_list.json", "qubit_pairs", "transmon_pairs", "couplers"),
        ("qibolab_empty_matrix.json", "frequency_01", "f01", "frequencies"),
        ("qibolab_empty_matrix.json", "two_qubits", "couplers", "couplers"),
        ("quafu_current.json", '"frequency"', '"freq"', "frequencies"),
        ("braket_rigetti_frames.json", "charge_tx", "xy_line", "frequencies"),
        ("quantify_device.json", "f01", "f_ge", "frequencies"),
        ("laboneq_qpu.json", "resonance_frequency_ge", "frequency_ge", "frequencies"),
        ("laboneq_qpu.json", "topology_edges", "edges", "couplers"),
    ],
)
def test_no_invented_chip(name, old, new, what, tmp_path):
    with pytest.raises(bn.InputError, match=f"no {what} were read.*{new.strip(chr(34))}"):
        bn.load_device(written(tmp_path, name, (CASES / name).read_text().replace(old, new)))


def test_a_file_that_truly_has_no_frequencies_is_a_what_if():
    assert "what-if" in repr(bn.load_device(CASES / "iqm_quality_metrics.json")).splitlines()[0]


def test_a_table_wins_over_a_failed_fit_and_a_stated_maximum(tmp_path):
    table = written(tmp_path, "add.csv", "qubit,T2 echo (us)\nelm,22\n")
    assert bn.load_device(CASES / "quam_negative_t2.json", table).qubits["elm"].t_phi_us == pytest.approx(33)
    table = written(tmp_path, "add.csv", "qubit,frequency (GHz)\nR,5.9\n")
    assert bn.load_device(CASES / "qibolab_maximum_too_low.json", table).qubits["R"].f_max_ghz == 5.9


def test_an_echo_without_t1():
    data = {"single_qubits": {"P": {"qubit": {"frequency_01": 5e9}, "t1": [0, None], "t2_spin_echo": [5000, 9]}}}
    assert bn.load_device(data).qubits["P"].t_phi_us == pytest.approx(5.45, abs=0.01)


def test_a_yaml_runcard_and_its_folder(tmp_path):
    import yaml

    expected = bn.load_device(CASES / "qibolab_01_parameters.json").qubits
    path = written(tmp_path, "parameters.yml", yaml.safe_dump(data_of("qibolab_01_parameters.json")))
    assert bn.load_device(path).qubits == expected == bn.load_device(tmp_path).qubits


def test_qiskit_properties_in_memory():
    entry = {"date": datetime(2026, 1, 5), "name": "T1", "unit": "us", "value": 96.0}
    gate = {"gate": "ecr", "qubits": [1, 0], "parameters": []}
    data = {"backend_name": "bench", "qubits": [[entry], [entry]], "gates": [gate]}
    for source in (data, SimpleNamespace(backend_name="bench", to_dict=lambda: data)):
        device = bn.load_device(source)
        assert device.qubits[0].t1_us == 96 and device.couplers[1, 0].control == 1


def test_braket_properties_in_every_wrapping(tmp_path):
    data = data_of("braket_rigetti_frames.json")
    data["pulse"]["frames"]["Transmon_1_charge_tx_f12"] = {"frequency": 4.45e9}
    text = json.dumps(data)
    properties = SimpleNamespace(braketSchemaHeader=None, json=lambda: text)
    for source in (
        written(tmp_path, "string.json", json.dumps(text)),
        written(tmp_path, "command.json", {"deviceName": "A", "deviceCapabilities": text}),
        properties,
        SimpleNamespace(properties=properties),
    ):
        qubit = bn.load_device(source).qubits[1]
        assert (qubit.idle_ghz, qubit.anharmonicity_ghz, qubit.t1_us) == pytest.approx((4.68, -0.23, 36))
    assert bn.load_device(data["provider"]).qubits[1].t1_us == 36


def test_a_compressed_snapshot_and_an_experiments_folder(tmp_path):
    content, expected = (
        (CASES / "quantify_snapshot.json").read_bytes(),
        bn.load_device(CASES / "quantify_snapshot.json"),
    )
    assert [(c.gate_ns, c.upper, c.fixed) for c in expected.couplers.values()] == [(42, "elm", True)] * 2
    (tmp_path / "snapshot.json.gz").write_bytes(gzip.compress(content))
    (tmp_path / "snapshot.json").write_bytes(content)
    assert bn.load_device(tmp_path / "snapshot.json.gz").qubits == bn.load_device(tmp_path).qubits == expected.qubits


def test_iqm_sets_join_in_any_order(tmp_path):
    folder = CASES / "iqm_two_sets"
    (calibration, metrics), whole = sorted(folder.iterdir()), bn.load_device(folder)
    for files in ((calibration, metrics), (metrics, calibration), (calibration, folder)):
        device = bn.load_device(*files)
        assert (device.qubits, device.couplers) == (whole.qubits, whole.couplers)
    newer = written(tmp_path, "newer.json", metrics.read_text().replace("5.3e-05", "2e-05"))
    table = written(tmp_path, "add.csv", "qubit,T1 (us)\nQB2,7\n")
    assert [q.t1_us for q in bn.load_device(folder, table, newer).qubits.values()] == [20, 7, 20]
    shutil.copy(metrics, tmp_path)
    with pytest.raises(bn.InputError, match="two sets differ"):
        bn.load_device(tmp_path)
    with pytest.raises(bn.InputError, match="Give this file first"):
        bn.load_device(CASES / "quantify_device.json", metrics)


@pytest.mark.parametrize("name", ["device_config.toml", "control_frequency.yaml"])
def test_settings_are_not_tables(name, tmp_path):
    chip = CASES / "quantify_device.json"
    for files in ([CASES / name], [shutil.copy(CASES / name, tmp_path / "renamed.txt")], [chip, CASES / name]):
        with pytest.raises(bn.InputError, match=r"unknown format.*TOML, INI or YAML"):
            bn.load_device(*files)


def test_missing_couplers_are_noted_until_they_are_added(tmp_path):
    pairs = written(tmp_path, "pairs.csv", "qubit a,qubit b\nash,elm\n")
    for source in (CASES / "quantify_elements.json", written(tmp_path, "chip.csv", "qubit,f01\nash,5\nelm,5.002\n")):
        bare = bn.load_device(source)
        assert "no collision can be looked for" in bare.notes[0]
        for device in (bn.load_device(source, pairs), bn.load_device(bare, pairs)):
            assert list(device.couplers) == [("ash", "elm")] and "no couplers" not in " ".join(device.notes)


def places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield data, key
        yield from places(value)


@pytest.mark.parametrize("name", SINGLE_FILES)
def test_damage_gives_a_device_or_an_input_error(name):
    rng, outcomes, whole = random.Random(0), Counter(), data_of(name)
    junk = [None, "", "x", "#/", "#./x", -1, 0, 1e300, float("inf"), 10**400, True, [], {}, [[]], {"a": {}}, [1, 2, 3]]
    for _ in range(80):
        owner, key = rng.choice(list(places(data := copy.deepcopy(whole))))
        owner[key] = rng.choice(junk)
        try:
            outcomes[type(bn.load_device(data))] += 1
        except bn.InputError:
            outcomes[bn.InputError] += 1
    assert outcomes.keys() == {bn.Device, bn.InputError}


@pytest.mark.skipif(not REAL.is_dir(), reason="SKIPPED real calibration files: no folder of them was found")
def test_new_fields_of_real_files():
    manila = bn.load_device(REAL / "ibm_manila_props.json")
    coupler = manila.couplers[0, 1]
    assert (coupler.control, coupler.fixed, manila.qubits[0].fixed) == (0, True, True)
    assert (coupler.stray_mhz, coupler.gate_error) == pytest.approx((1.88526, 0.0088277), rel=1e-5)
    assert bn.load_device(REAL / "ibm_manila_conf.json").couplers[0, 1].stray_mhz == pytest.approx(coupler.stray_mhz)
    platinum = bn.load_device(REAL / "qibolab_qw5q_platinum_calibration.json")
    assert [(c.upper, c.fixed) for c in platinum.couplers.values()] == [(q, True) for q in "2234"]
    assert (platinum.qubits["0"].t2_star_us, platinum.qubits["0"].t2_echo_us) == pytest.approx(
        (11.062, 53.149), rel=1e-4
    )
    couplers = bn.load_device(REAL / "quam_iqcc_state.json").couplers
    assert couplers and all(coupler.upper == pair[0] for pair, coupler in couplers.items())
