"""Model-written tables of measurements, added to a platform of three qubits. All values are invented."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bcd_nna as bn

FIXTURES = Path(__file__).parent / "fixtures"
PLATFORM, TABLES = FIXTURES / "measured" / "platform", FIXTURES / "measured" / "tables"


def at_bias(bias):
    """The frequency of ash, from the numbers in its calibration file."""
    return (4.95 + 0.21) * math.sqrt(math.cos(math.pi * 1.2 * (bias - 0.05))) - 0.21


def at_pulse(amplitude, today=4.95):
    return today - 6 * amplitude**2


ECHOES = {("t2_echo_us", "ash"): [(4.95, 35, None), (4.9, 11.8, None), (4.85, 8.9, None)]}
BY_BIAS = [at_bias(bias) for bias in (0.05, 0.09, 0.13)]
ZZ = {("zz_mhz", ("ash", "elm")): [(4.95, 0.035, None)], ("zz_mhz", ("elm", "oak")): [(5.62, 0.04, None)]}
OBSERVED = {  # for some quantities and elements, each observation's first frequency, value and uncertainty
    "coherence_vs_detuning.csv": {
        ("t2_star_us", "ash"): [(4.95, 18.5, 0.9), (4.925, 4.1, 0.2), (4.9, 2.9, 0.2), (4.85, 2.1, 0.1)],
        ("t1_us", "ash"): [(4.95, 31.2, 1.1), (4.925, 29.8, 1), (4.9, 30.5, 1.3), (4.85, 28.9, 0.9)],
    },
    "t1_against_millivolts.tsv": {
        ("t1_us", "ash"): [
            (at_bias(0.05 + k / 100), t1, None)
            for k, t1 in enumerate([30.1, 29.4, 31, 28.7, 30.2, 12.5, 4.2, 22.8, 29.9])
        ]
    },
    "t1_by_bias.csv": {("t1_us", "ash"): [(at_bias(0.05 + k / 100), 4 if k == 6 else 30, None) for k in range(12)]},
    "pandas_pulse_sweep.csv": {
        ("t2_star_us", "ash"): [(4.95, 18.5, 0.9), (at_pulse(0.05), 4.4, 0.2), (at_pulse(0.1), 2.3, 0.1)]
    },
    "two_scans_beside.csv": {
        ("t1_us", "oak"): [(at_pulse(0.04 * k, 4.96), t1, None) for k, t1 in enumerate([28, 27, 30, 26])]
    },
    "savetxt_ash.dat": {("t2_star_us", "ash"): list(zip(BY_BIAS, [18.5, 4.4, 2.3], [0.9, 0.2, 0.1]))},
    "ramsey_fit_results.csv": {("t2_star_us", "ash"): list(zip(BY_BIAS, [18, 4.4, 2.3], [1, 0.3, 0.2]))},
    "bias_and_frequency.tsv": {("t2_star_us", "ash"): [(4.95, 18.2, 0.8), (4.9213, 3.9, 0.2), (4.8359, 1.9, 0.1)]},
    "echo_wide.csv": {("t2_echo_us", "oak"): [(4.9, 10.9, None), (4.85, 8.4, None), (4.8, 7, None)]},
    "rates_sideways.csv": {
        ("t2_star_us", "ash"): [(4.95, 1 / 0.054, None), (4.9, 1 / 0.345, None), (4.85, 1 / 0.476, None)]
    },
    "dephasing_long.csv": ECHOES,
    "two_header_rows.csv": ECHOES,
    "groups.csv": {("t2_star_us", "oak"): [(4.95, 15, None), (4.9, 2.8, None), (4.85, 1.9, None)]},
    "german.csv": {("t2_echo_us", "ash"): [(4.95, 35, 1.6), (4.9, 11.8, 0.5), (4.85, 8.9, 0.4)]},
    "one_echo_off_the_sweet_spot.csv": {("t2_echo_us", "oak"): [(4.86, 8.6, None)]},
    "lab_book.txt": {("t2_echo_us", "ash"): [(4.85, 8.9, 0.4)]},
    "zz_khz.csv": ZZ,
    "zz_matrix.csv": ZZ | {("zz_mhz", ("ash", "oak")): [(4.95, 0.0012, None)]},
    "zz_pair_as_columns.csv": ZZ,
    "zz_from_the_wiki.md": {("zz_mhz", ("ash", "elm")): [(4.95, -0.0352, 0.0015)]},
    "zz_control_spectator.csv": {("zz_mhz", ("elm", "ash")): [(5.62, 0.034, 0.002)]},
    "zz_conditional_ramsey.csv": {("zz_mhz", ("elm", "oak")): [(5.62, -0.04, None)]},
    "zz_q1_q2.csv": {("zz_mhz", ("ash", "elm")): [(4.95, 0.035, 0.002)]},
}
DRIVES = {("ash", "elm"): 0.1, ("elm", "oak"): 0.05}
FIELDS = {
    "drive_line.csv": ("microwave_crosstalk", DRIVES),
    "aggressor.csv": ("microwave_crosstalk", DRIVES),
    "rabi_through_other_lines.csv": ("microwave_crosstalk", DRIVES | {("ash", "oak"): 0.01}),
    "drive_matrix.csv": ("microwave_crosstalk", DRIVES | {("oak", "elm"): 0.02}),
    "flux_lines.csv": ("flux_crosstalk", {("ash", "elm"): 0.0042, ("elm", "ash"): -0.0031}),
    "cryoscope.csv": ("pulse_distortion", {"ash": 0.0015, "elm": 0.001, "oak": 0.003}),
}


@pytest.fixture(scope="module")
def chip():
    device = bn.load_device(PLATFORM)
    return replace(device, controls={q: replace(c, pulse_curve=(-6.0, 0.0, 0.0)) for q, c in device.controls.items()})


def layout(device):
    """What no measurement may change."""
    return [(q.idle_ghz, q.f_max_ghz) for q in device.qubits.values()], list(device.couplers)


def added(chip, folder, text, **options):
    (folder / "added.csv").write_text(text)
    return bn.load_device(chip, folder / "added.csv", **options)


def test_every_table_has_a_test():
    assert {path.name for path in TABLES.iterdir()} == {*OBSERVED, *FIELDS, "flux_quanta.csv"}


@pytest.mark.parametrize("name", OBSERVED)
def test_observations(name, chip):
    device = bn.load_device(chip, TABLES / name)
    for key, points in OBSERVED[name].items():
        found = [(o.at_ghz[0], o.value, o.uncertainty) for o in device.observations if (o.quantity, o.element) == key]
        assert found == [pytest.approx(point) for point in points]
    assert layout(device) == layout(chip) and {o.source for o in device.observations} == {name}


@pytest.mark.parametrize("name", FIELDS)
def test_fields(name, chip):
    device, (field, right) = bn.load_device(chip, TABLES / name), FIELDS[name]
    found = getattr(device, field, None) or {q: getattr(own, field) for q, own in device.qubits.items()}
    assert {key: found[key] for key in right} == pytest.approx(right, rel=0.003) and layout(device) == layout(chip)


def test_a_sweep_against_bias_puts_its_dip_on_the_platforms_curve():
    spectrum = bn.load_device(PLATFORM, TABLES / "t1_by_bias.csv").qubits["ash"].spectrum
    assert min(zip(spectrum.t1_us, spectrum.frequencies_ghz)) == pytest.approx((4, at_bias(0.11)))


def test_a_setting_that_gives_no_frequency_is_refused(chip):
    doubted = replace(
        chip, controls={q: replace(c, doubt="its slope is a failed fit") for q, c in chip.controls.items()}
    )
    for source, name, message in [
        (chip, "flux_quanta.csv", "a sweep needs a frequency column"),
        (PLATFORM, "pandas_pulse_sweep.csv", "flux_amplitude_frequency"),
        (replace(chip, controls={}), "t1_by_bias.csv", "no flux curve"),
        (doubted, "t1_by_bias.csv", "failed fit"),
    ]:
        with pytest.raises(bn.InputError, match=message):
            bn.load_device(source, TABLES / name)


def test_zz_gives_the_coupling_of_the_closed_form():
    device = bn.load_device(PLATFORM, TABLES / "zz_khz.csv")
    ash, elm, g = device.qubits["ash"], device.qubits["elm"], device.couplers["elm", "ash"].stray_mhz / 1000
    apart, etas = ash.idle_ghz - elm.idle_ghz, (ash.anharmonicity_ghz, elm.anharmonicity_ghz)
    assert abs(2e6 * g**2 * sum(etas) / ((apart + etas[0]) * (apart - etas[1]))) == pytest.approx(35, rel=0.01)
    assert "stray_mhz" not in {a.field for a in device.assumed}


def test_no_hint_leads_from_zz_to_a_coupling(chip, tmp_path):
    text = "qubit a,qubit b,ZZ before reset (MHz)\nash,elm,0.12\nash,oak,0.01\n"
    unread = added(chip, tmp_path, text.replace("(MHz)", "(MHz),layer", 1).rpartition("ash,oak")[0])
    assert "=zz_khz'" in unread.notes[-1] and layout(added(chip, tmp_path, text)) == layout(chip)
    assert added(chip, tmp_path, text, columns={"ZZ before reset": "zz_khz"}).observations[0].value == 0.12
    for meaning in ("stray_mhz", "residual coupling (kHz)"):
        with pytest.raises(bn.InputError, match="holds ZZ"):
            added(chip, tmp_path, text, columns={"ZZ before reset": meaning})


REQUESTS = {  # the rows that advise asks for, an answer, and the field that is then no longer assumed
    "qubit,frequency (GHz),T1 (us)\nash,4.85,": ("21", None),
    "qubit,frequency (GHz),T2* (us)\nash,4.75,": ("1.5", "flux_noise_uphi0"),
    "qubit,frequency (GHz),T2 echo (us)\nash,4.75,": ("6", "flux_noise_uphi0"),
    "qubit_a,qubit_b,ZZ (kHz)\nelm,ash,": ("35", "stray_mhz"),
    "qubit_a,qubit_b,stray_mhz\nelm,ash,": ("4", "stray_mhz"),
    "qubit,pulse_distortion\nash,": ("0.002", "pulse_distortion"),
    "source,victim,flux_crosstalk\nelm,ash,": ("0.002", "flux_crosstalk"),
    "source,victim,microwave_crosstalk\nelm,ash,": ("0.02", "microwave_crosstalk"),
    "qubit,f_max (GHz)\nash,": ("4.951", None),
    "qubit,anharmonicity (MHz)\nash,": ("-215", None),
}


@pytest.mark.parametrize("row", REQUESTS)
def test_a_request_answered_and_left_blank(row, chip, tmp_path):
    blank, answered = added(chip, tmp_path, row), added(chip, tmp_path, row + REQUESTS[row][0])
    assert replace(blank, notes=()) == replace(chip, notes=()) != replace(answered, notes=())
    assert [q.idle_ghz for q in answered.qubits.values()] == [4.95, 5.62, 4.96]
    assert answered.qubits["ash"].spectrum is None
    settled = {a.field for a in chip.assumed} & {a.field for a in set(chip.assumed) - set(answered.assumed)}
    assert settled == {REQUESTS[row][1]} - {None}


@pytest.mark.parametrize("gap", ["\n", "\n\n"])
def test_all_requests_in_one_file(gap, chip, tmp_path):
    assert replace(added(chip, tmp_path, gap.join(REQUESTS)), notes=()) == replace(chip, notes=())
    device = added(chip, tmp_path, gap.join(row + answer for row, (answer, _) in REQUESTS.items()))
    assert {o.quantity for o in device.observations} == {"t1_us", "t2_star_us", "t2_echo_us", "zz_mhz"}
    assert (device.qubits["ash"].idle_ghz, device.qubits["ash"].pulse_distortion) == (4.95, 0.002)


def test_a_row_below_a_chips_own_tables(tmp_path):
    path = tmp_path / "chip.csv"
    path.write_text("qubit,frequency (GHz),T2* (us)\nA,4.8,1.5\n\nqubit,frequency (GHz),T1 (us)\nA,5.0,40\nB,5.3,35\n")
    device = bn.load_device(path)
    assert [q.idle_ghz for q in device.qubits.values()] == [5, 5.3] and device.observations[0].at_ghz == (4.8,)


def test_a_new_calibration_still_moves_its_qubits(chip, tmp_path):
    for text in [
        "qubit,f01 (GHz),T1 (us)\nash,4.85,30",
        "qubit,idle frequency (GHz),T2 echo (us)\nash,4.85,9",
        "qubit,frequency (GHz),T1 (us)\nash,4.85,30\nelm,5.617,30\noak,4.958,30",
        "qubit,frequency (GHz),T2* (us),anharmonicity (MHz)\nash,4.85,3,-210",
    ]:
        device = added(chip, tmp_path, text)
        assert device.qubits["ash"].idle_ghz == 4.85
        assert {seen.at_ghz for seen in device.observations if seen.element == "ash"} == {(4.85,)}


def test_one_row_at_todays_bias_and_at_another(chip, tmp_path):
    device = added(chip, tmp_path, "qubit,bias (V),T2* (us)\nash,0.13,2.3")
    assert device.observations[0].at_ghz == pytest.approx([at_bias(0.13)]) and device.qubits["ash"].t2_star_us is None
    assert added(chip, tmp_path, "qubit,bias (V),T2* (us)\nash,0.05,18").qubits["ash"].t2_star_us == 18


def test_a_spectrum_that_misses_todays_frequency(chip, tmp_path):
    device = added(chip, tmp_path, "frequency (GHz),elm (us)\n5.40,30\n5.45,31\n5.50,29")
    assert layout(device) == layout(chip) and "misses 5.62 GHz" in device.notes[-1]


def test_measurements_of_a_dropped_qubit(chip, tmp_path):
    device = added(chip, tmp_path, "qubit,usable\noak,no\n\n" + (TABLES / "zz_khz.csv").read_text())
    assert [o.element for o in device.observations] == [("ash", "elm")] and "qubit oak were not used" in str(
        device.notes
    )


def test_output_folders_and_tables_together(tmp_path):
    output = FIXTURES / "measurements" / "qibocal" / "ramsey_zz"
    alone = bn.load_device(output)
    assert alone.observations == bn.load_device(output / "platform", output).observations != ()
    both = added(output, tmp_path, "qubit,frequency (GHz),T2* (us)\n0,4.8,1.5")
    assert [o.quantity for o in both.observations] == ["zz_mhz", "t2_star_us"]
    shutil.copytree(output, tmp_path / "bare", ignore=shutil.ignore_patterns("*platform"))
    with pytest.raises(bn.InputError, match="measurements, but no chip"):
        bn.load_device(tmp_path / "bare")


point = st.tuples(st.sampled_from(["ash", "elm", "oak"]), st.integers(3, 300), st.sampled_from(["", "2.5", "9 ± 1"]))


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.lists(point, min_size=1, max_size=6, unique=True), st.sampled_from(["T2* (us)", "T2 echo (us)"]))
def test_no_row_of_t2_moves_a_qubit(chip, tmp_path_factory, rows, header):
    places = [round(chip.qubits[name].idle_ghz - mhz / 1000, 6) for name, mhz, _ in rows]
    lines = [f"{name},{f},{t2}" for (name, _, t2), f in zip(rows, places)]
    device = added(chip, tmp_path_factory.getbasetemp(), "\n".join([f"qubit,frequency (GHz),{header}", *lines]))
    assert layout(device) == layout(chip)
    assert sorted(o.at_ghz[0] for o in device.observations) == sorted(f for f, row in zip(places, rows) if row[2])


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("qubit,frequency (GHz)", "Q{k},5.1", "line 51000: .* 50,000 qubits"),
        ("qubit a,qubit b", "a{k},b{k}", "line 26000: .* 50,000 qubits"),
        ("qubit,f01\nQ1,5\n\nforbidden min,forbidden max", "4.{k}1,4.{k}2", "10,000 bands"),
    ],
)
def test_a_table_past_a_limit_is_refused_where_it_passes_it(head, row, message, tmp_path):
    (tmp_path / "large.csv").write_text("\n".join([head, *(row.format(k=k) for k in range(100_001))]))
    with pytest.raises(bn.InputError, match=message):
        bn.load_device(tmp_path / "large.csv")
