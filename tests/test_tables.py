"""Tables as labs keep them, each with its right values. All values are invented."""

from pathlib import Path

import pytest

import bcd_nna as bn

CASES = Path(__file__).parent / "fixtures" / "tables"
TWO = {"qubits": ["Q1", "Q2"], "f_max_ghz": [5.21, 5.02]}
THREE = {"qubits": ["Q1", "Q2", "Q3"], "f_max_ghz": [5.21, 5.02, 5.3]}
CHAIN = THREE | {"couplers": [("Q1", "Q2"), ("Q2", "Q3")]}
FULL = THREE | {"anharmonicity_ghz": [-0.21, -0.204, -0.215], "t1_us": [48, 35, 41]}
UNITS = TWO | {"anharmonicity_ghz": [-0.21, -0.204], "t1_us": [48, 35], "notes without": "no unit"}
SCAN = {"spectra": {"Q1": (40, 8, 44)}}


def t_phi(t1, echo):
    return 1 / (1 / echo - 1 / (2 * t1))


RIGHT = {
    "add_dropped_qubit.csv": CHAIN | {"f_max_ghz": [5.21, 5.02, 5.33], "t1_us": [48, 35, 44]},
    "add_frequency.csv": {"idle_ghz": [5.3, 5.02], "f_max_ghz": [5.3, 5.02]},
    "add_t2.csv": {"t_phi_us": [6.4, t_phi(35, 5)]},
    "bracket_uncertainty.csv": {"f_max_ghz": [5.2103, 5.0211, 5.3007], "t1_us": [23.4, 35, 41.3]},
    "chain_without_positions.csv": {"couplers": [(f"Q{k}", f"Q{k + 1}") for k in range(1, 8)]},
    "charging_energy.csv": TWO | {"anharmonicity_ghz": [-0.28, -0.275], "note": "E_C"},
    "coupler_sheet_2q_header.xlsx": TWO | {"coupler gate_ns": [40], "coupler gate_error": [0.006]},
    "coupler_status_active.csv": CHAIN,
    "crosstalk_per_mille.csv": {"flux": {("Q2", "Q1"): 4e-4, ("Q1", "Q2"): 5e-4, ("Q3", "Q1"): 1e-4}},
    "crosstalk_scaled.csv": {"flux": {("Q1", "Q2"): 4e-4, ("Q2", "Q1"): 5e-4}},
    "cz_error_column.csv": TWO
    | {"couplers": [("Q1", "Q2")], "gate_error": [None, None], "note": "'CZ error (%)' was ignored"},
    "f10.csv": {"idle_ghz": [4.71, 4.52], "f_max_ghz": [4.71, 4.52]},
    "formatted_last_column.xlsx": TWO,
    "gamma1_column.csv": {"t1_us": [10, 8]},
    "gamma1_spectrum.csv": FULL | {"spectra": {"Q1": (40, 8, 50)}},
    "hash_column.csv": TWO | {"t1_us": [48, 35]},
    "hash_header.csv": TWO | {"qubits": ["0", "1"], "t1_us": [48, 35]},
    "header_starts_with_digit.csv": TWO | {"couplers": [("Q1", "Q2")], "gate_error": [7e-4, 9e-4]},
    "hidden_sheet.xlsx": TWO | {"note": "hidden sheet 'old'"},
    "mean_and_std_rows.csv": FULL | {"note": "line 6 ('Std')"},
    "mean_row.csv": FULL | {"note": "line 5 ('Mean')"},
    "nan_cell.csv": CHAIN | {"t1_us": [30, 35, 41]},
    "no_neighbours.csv": FULL | {"couplers": [("Q1", "Q2")]},
    "numeric_neighbours.csv": {"f_max_ghz": [5.213, 5.024, 5.301], "couplers": [("1", "2"), ("1", "3")]},
    "omega_over_2pi.csv": FULL | {"f_max_ghz": [4.71, 4.52, 4.8]},
    "other_blanks.csv": CHAIN | {"t1_us": [30, 35, 30], "anharmonicity_ghz": [-0.21, -0.2, -0.215]},
    "pair_in_brackets.csv": CHAIN | {"coupler gate_ns": [40, 44]},
    "pair_joined.csv": CHAIN | {"coupler gate_ns": [40, 44]},
    "pairs_only.csv": CHAIN | {"f_max_ghz": [6, 6, 6], "coupler gate_ns": [40, 44]},
    "percent_cells.xlsx": {"flux": {("Q1", "Q2"): 0.004, ("Q2", "Q1"): 0.005}},
    "plus_minus.csv": CHAIN | {"t1_us": [23.4, 35, 41.3]},
    "quality_factor.csv": TWO | {"note": "'Q' was ignored"},
    "qubits_as_columns.csv": FULL | {"couplers": []},
    "qubits_as_columns_parameter.csv": FULL,
    "side_by_side.csv": THREE | {"coupler gate_ns": [40, 44, 42], "coupler interaction_ghz": [None] * 3},
    "spectrum_name_once.csv": FULL | SCAN,
    "spectrum_with_t2.csv": FULL | SCAN | {"t2_echo_us": [None] * 3, "note": "flux_noise_uphi0 from T2 echo"},
    "t2_and_t2_echo.csv": {"t_phi_us": [160, 175], "note": "'T2 (us)' was ignored"},
    "add_two_day_log.csv": {"idle_ghz": [5.21, 5.02], "t1_us": [44, 37], "spectra": {}},
    "t2_at_limit.csv": {"t_phi_us": [89_700, 1e6]},
    "t2_ramsey_and_echo.csv": {"t_phi_us": [160, 175], "t2_star_us": [12, 9]},
    "t2_star_from_pdf.csv": {"t_phi_us": [100, 100], "t2_star_us": [4.2, 3.1], "t2_echo_us": [None, None]},
    "t2_without_t1.csv": {"t_phi_us": [t_phi(30, 6), t_phi(30, 5)]},
    "target_column.csv": TWO | {"note": "'target (GHz)' was ignored"},
    "units_row_labelled.csv": UNITS,
    "units_row_other_units.csv": UNITS,
    "wide_numeric_names.csv": {"f_max_ghz": [5.21, 5.02], "spectra": {"0": (40, 8, 44), "1": (33, 35, 31)}},
    "wide_t1_prefix.csv": FULL | {"spectra": {"Q1": (40, 8, 44), "Q2": (33, 35, 31)}},
}
REFUSED = {
    "t1_against_amplitude.csv": "has no flux curve .* give the sweep against frequency",
}


def check(device, right):
    for what, value in right.items():
        if what in ("qubits", "couplers"):
            assert list(getattr(device, what)) == value
        elif what in ("note", "notes without"):
            assert any(value in note for note in device.notes) == (what == "note"), device.notes
        elif what in ("flux", "microwave"):
            assert {pair: getattr(device, f"{what}_crosstalk")[pair] for pair in value} == pytest.approx(value)
        elif what == "spectra":
            assert {name: q.spectrum.t1_us for name, q in device.qubits.items() if q.spectrum} == value
        elif what in ("window_ghz", "forbidden_ghz"):
            assert [getattr(qubit, what) for qubit in device.qubits.values()] == value
        else:
            records = device.couplers if what.startswith("coupler ") else device.qubits
            assert [getattr(record, what.split()[-1]) for record in records.values()] == pytest.approx(value), what


def load(name):
    return bn.load_device(*[CASES / "add_base.json"] * name.startswith("add_"), CASES / name)


def test_every_case_has_a_test():
    assert {path.name for path in CASES.iterdir()} == {*RIGHT, *REFUSED, "add_base.json"}


@pytest.mark.parametrize("name", RIGHT)
def test_case_is_read(name):
    check(load(name), RIGHT[name])


@pytest.mark.parametrize("name", REFUSED)
def test_case_is_refused(name):
    with pytest.raises(bn.InputError, match=REFUSED[name]):
        load(name)


@pytest.mark.parametrize("name", [name for name in RIGHT if name.startswith("add_")])
def test_table_added_to_a_finished_device(name):
    check(bn.load_device(bn.load_device(CASES / "add_base.json"), CASES / name), RIGHT[name])


def test_tables_version_2():
    device = bn.load_device(CASES.parent / "tables_2.csv")
    q, c = device.qubits["Q2"], device.couplers["Q4", "Q5"]
    assert (q.t2_star_us, q.t2_echo_us, q.gate_error, q.pulse_distortion, q.fixed) == (17, 49, 8e-4, 1e-3, False)
    assert (c.gate_error, c.upper, c.fixed, device.microwave_crosstalk["Q1", "Q2"]) == (0.0061, "Q4", False, 0.012)
