"""One chip, laid out on a sheet in many ways. Each layout gives that chip, and a note for just what was not read."""

import re
from itertools import permutations, product, zip_longest

import openpyxl
import pytest

import bcd_nna as bn

NAMES = ["Q1", "Q2", "Q3"]
NAMINGS = [NAMES, ["0", "1", "2"], ["A", "B", "C"], ["q_10", "q_11", "q_12"]]
VALUES = {
    "f max (GHz)": ["5.21", "5.02", "5.3"],
    "T1 (us)": ["48", "35.5", "41"],
    "anharmonicity (MHz)": ["-210", "-204", "-215"],
}
SWEEP = {"4.95": ["40", "30"], "5": ["8", "31"], "5.015": ["44", "32"]}
SHARES = {(0, 1): 0.1, (1, 0): -0.2, (1, 2): 0.3, (2, 1): 0.4, (0, 2): 0.05}


def load(tmp_path, rows, delimiter=",", padded=False):
    width = max(map(len, rows)) if padded else 0
    (tmp_path / "chip.csv").write_text(
        "".join(delimiter.join([*row, *[""] * (width - len(row))]) + "\n" for row in rows)
    )
    return bn.load_device(tmp_path / "chip.csv")


def turned(rows):
    return [list(column) for column in zip(*rows)]


def beside(left, right, gap=1):
    width = max(map(len, left)) + gap
    return [[*a, *[""] * (width - len(a)), *b] for a, b in zip_longest(left, right, fillvalue=[])]


def qubits(names):
    return [["qubit", *VALUES], *map(list, zip(names, *VALUES.values()))]


def long_qubits(names):
    cells = [[name, *header[:-1].split(" ("), own[k]] for header, own in VALUES.items() for k, name in enumerate(names)]
    return [["qubit", "parameter", "unit", "value"], *cells]


def qubits_with_a_row_of_units(names):
    headers, units = zip(*(header[:-1].split(" (") for header in VALUES))
    return [["qubit", *headers], ["", *units], *qubits(names)[1:]]


QUBIT_TABLES = {
    "upright": qubits,
    "sideways": lambda names: turned(qubits(names)),
    "sideways without a corner": lambda names: turned([["", *VALUES], *qubits(names)[1:]]),
    "sideways under 'parameter'": lambda names: turned([["parameter", *VALUES], *qubits(names)[1:]]),
    "names last": lambda names: [row[::-1] for row in qubits(names)],
    "long": long_qubits,
    "a row of units": qubits_with_a_row_of_units,
    "commented headers": lambda names: [["# qubit", *VALUES], *qubits(names)[1:]],
}
COUPLER_TABLES = {
    "two ends": lambda a, b, c: [["qubit a", "qubit b", "CZ time (ns)"], [a, b, "40"], [b, c, "44"]],
    "pairs": lambda a, b, c: [["pair", "gate time (ns)"], [f"{a}-{b}", "40"], [f"{b}-{c}", "44"]],
    "sideways": lambda a, b, c: [["pair", f"{a}-{b}", f"{b}-{c}"], ["CZ time (ns)", "40", "44"]],
    "matrix": lambda a, b, c: [["CZ time (ns)", a, b, c], [a, "", "40", "0"], [b, "40", "-", "44"], [c, "", "44", ""]],
}
ARRANGEMENTS = {
    "below": lambda first, second: [*first, [], *second],
    "above": lambda first, second: [*second, [], [], *first],
    "titled": lambda first, second: [["Our chip"], [], ["Qubits"], *first, [], ["The gates"], *second],
    "commented": lambda first, second: [
        ["# measured in March"],
        *first,
        [],
        ["# and the gates"],
        *second,
        ["# the end"],
    ],
    "beside": beside,
    "far beside": lambda first, second: beside(first, second, gap=3),
    "beside, titled": lambda first, second: beside([["Qubits"], *first], [["Gates"], *second]),
    "in from the margin": lambda first, second: beside([[]], [*first, [], *second], gap=2),
}


def check_qubits(device, names):
    found = [(q.f_max_ghz, q.t1_us, q.anharmonicity_ghz) for q in device.qubits.values()]
    assert list(device.qubits) == names
    assert found == [(5.21, 48, -0.21), (5.02, 35.5, -0.204), (5.3, 41, -0.215)]


def remarks(device):
    """The notes, without the folder of the file."""
    return [re.sub(r"^\S*(?=chip.csv)", "", note) for note in device.notes if "lists no couplers" not in note]


def is_readable(table, arrangement, names):
    """A sideways table that lacks the word 'qubit' is found only where little else can be meant."""
    if table == "sideways without a corner":
        return not (names[0].isdigit() and arrangement == "in from the margin")
    return not (table == "sideways under 'parameter'" and "beside" in arrangement)


@pytest.mark.parametrize(("table", "gates"), list(product(QUBIT_TABLES, COUPLER_TABLES)))
def test_two_tables_in_any_layout(table, gates, tmp_path):
    for names, arrangement in product(NAMINGS, ARRANGEMENTS):
        if is_readable(table, arrangement, names):
            rows = ARRANGEMENTS[arrangement](QUBIT_TABLES[table](names), COUPLER_TABLES[gates](*names))
            device = load(tmp_path, rows, padded=True)
            check_qubits(device, names)
            lengths = {pair: coupler.gate_ns for pair, coupler in device.couplers.items()}
            assert (lengths, device.notes) == ({tuple(names[:2]): 40, tuple(names[1:]): 44}, ()), rows


def spaced(rows):
    return [[f"{cell:<22}" for cell in row] for row in rows]


@pytest.mark.parametrize("table", ["upright", "sideways", "long"])
@pytest.mark.parametrize(
    ("delimiter", "style"),
    [
        ("\t", list),
        (";", lambda rows: [[cell.replace(".", ",") for cell in row] for row in rows]),
        (",", lambda rows: [[f' "{cell}"' for cell in row] for row in rows]),
        (",", lambda rows: [[f'="{row[0]}"', *row[1:]] for row in rows]),
        ("|", lambda rows: [["", *row, ""] for row in [rows[0], [":--"] * 4, *rows[1:]]]),
        ("|", spaced),
        ("", spaced),
        (" & ", lambda rows: [[r"\hline"], *([*row[:-1], rf"${row[-1]}$ \\"] for row in rows)]),
    ],
)
def test_one_table_in_any_notation(table, delimiter, style, tmp_path):
    device = load(tmp_path, style(QUBIT_TABLES[table](NAMES)), delimiter)
    check_qubits(device, NAMES)
    assert remarks(device) == []


@pytest.mark.parametrize(
    "text",
    [
        "Q1: f max = 5.21 GHz, T1 = 48 us, anharmonicity = -210 MHz\n"
        "Q2: f max = 5020 MHz, T1 = 35.5 us, anharmonicity = -204 MHz\n"
        "Q3: anharmonicity = -0.215 GHz; T1 = 0.041 ms; f max = 5.3 GHz",
        "Q1 f max (GHz),Q1 T1 (us),Q1 anharm (MHz),Q2 f max (GHz),Q2 T1 (us),Q2 anharm (MHz),"
        "Q3 f max (GHz),Q3 T1 (us),Q3 anharm (MHz)\n"
        "5.21,48,-210,5.02,35.5,-204,5.3,41,-215",
        "qubit,f max (GHz),T1/T2 echo (us),anharm (MHz)\nQ1,5.21,48 / 20,-210\nQ2,5.02,35.5/20,-204\nQ3,5.3,41/20,-215",
        "qubit,f max,T1,anharm\nunits,GHz,us,MHz\nQ1,5.21,48,-210\nQ2,5.02,35.5,-204\nQ3,5.3,41,-215",
        'qubit,f max (MHz),T1 (ns),anharm (Hz)\nQ1,"5,210.0",48 000,-2.1e8\n'
        "Q2,5020(3),(3.55 ± 0.1)e4,−204e6\nQ3,~5300,4.1×10^4,215e6",
    ],
)
def test_values_in_other_notations(text, tmp_path):
    check_qubits(load(tmp_path, [[text]]), NAMES)


def test_a_workbook_shows_its_numbers_with_their_formats(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["qubit", "f max", "T1 (us)", "anharm", "1q error"])
    for name, *values in qubits(NAMES)[1:]:
        book.active.append([name, *map(float, values), 0.001])
        for cell, style in zip(book.active[book.active.max_row][1:], ['0.00" GHz"', "0.0", r"0\ \M\H\z;-0", "0.0%"]):
            cell.number_format = style
    book.save(tmp_path / "chip.xlsx")
    device = bn.load_device(tmp_path / "chip.xlsx")
    check_qubits(device, NAMES)
    assert remarks(device) == [] and {qubit.gate_error for qubit in device.qubits.values()} == {0.001}


@pytest.mark.parametrize("place", [1, 4])
@pytest.mark.parametrize(
    ("row", "is_summary"),
    [
        ("whole,5.18,41.5,-210", True),  # the means are 5.1767, 41.5 and −209.67
        ("whole,5.177,42,-209.7", True),
        ("whole,5.18,41.5,", True),
        ("whole,5.18,44.5,-210", False),
        ("whole,5.17,41.5,-210", False),
        ("whole,5.18,,", False),  # one number may agree by chance
        ("all,5,40,-200", True),
        ("Median,5,40,-200", True),
        ("best,5,40,-200", True),
        ("best1,5,40,-200", False),
        ("spare,5,40,-200", False),
        ("all were measured twice", True),
    ],
)
def test_a_row_is_a_summary_by_its_name_or_if_all_its_numbers_are_means(row, is_summary, place, tmp_path):
    rows = qubits(NAMES)
    rows.insert(place, cells := row.split(","))
    device = load(tmp_path, rows)
    note = f"chip.csv, line {place + 1} ({cells[0]!r}) is a summary or a remark, and was ignored"
    assert (cells[0] not in device.qubits) == is_summary
    assert remarks(device) == ([note] if is_summary else [])


def sweeps(names):
    long = [[name, f, own[k]] for k, name in enumerate(names[:2]) for f, own in SWEEP.items()]
    wide = [[f, *own] for f, own in SWEEP.items()]
    headers = ["qubit", "frequency (GHz)", "T1 (us)"]
    named = [f"T1 {name} (us)" for name in names[:2]]
    return {
        "long": [headers, *long],
        "named once": [headers, *([name if f == "4.95" else "", f, t1] for name, f, t1 in long)],
        "in any order": [headers[::-1], *(row[::-1] for row in sorted(long, key=lambda row: row[2]))],
        "wide": [["frequency (GHz)", *named], *wide],
        "wide, bare names": [["T1 (us)"], ["frequency (GHz)", *names[:2]], *wide],
        "wide, the axis last": [[*named, "frequency (GHz)"], *([*own, f] for f, *own in wide)],
        "wide, numbered": [["", "frequency (GHz)", *named], *([str(k), *row] for k, row in enumerate(wide))],
        "wide, two rows of headers": [["frequency (GHz)", *names[:2]], ["", "T1 (us)", "T1 (us)"], *wide],
    }


@pytest.mark.parametrize(
    ("layout", "arrangement"),
    [*product(sweeps(NAMES), ["below", "above"]), *product(["long", "wide", "wide, bare names"], ["beside"])],
)
def test_sweeps_in_any_layout(layout, arrangement, tmp_path):
    device = load(tmp_path, ARRANGEMENTS[arrangement](qubits(NAMES), sweeps(NAMES)[layout]))
    frequencies = [4.95, 5.0, 5.015]
    expected = [bn.Spectrum(frequencies, [40, 8, 44]), bn.Spectrum(frequencies, [30, 31, 32]), None]
    assert [qubit.spectrum for qubit in device.qubits.values()] == expected
    assert not [note for note in device.notes if "ignored" in note or "no unit" in note]


def test_a_wide_sweep_with_a_row_of_units(tmp_path):
    device = load(tmp_path, [*qubits(NAMES), [], ["frequency,Q1,Q2\n(GHz),(ms),(ms)\n4.95,0.04,0.03\n5,0.05,0.03"]])
    assert device.qubits["Q1"].spectrum.t1_us == (40, 50)


@pytest.mark.parametrize(
    ("headers", "kind"), [("frequency (GHz),T1 (us)", "spectrum"), ("frequency (GHz),T2 echo (us)", "sweep")]
)
def test_a_title_may_name_the_qubit_of_a_sweep(headers, kind, tmp_path):
    device = load(tmp_path, [*qubits(NAMES), [], ["Sweep of Q2"], [headers], ["4.95,30\n5,31"]])
    spectrum = device.qubits["Q2"].spectrum
    times = spectrum.t1_us if spectrum else tuple(seen.value for seen in device.observations if seen.element == "Q2")
    assert times == (30, 31) and bool(spectrum) == (kind == "spectrum")
    assert sum(f"read as the {kind} of qubit Q2, whom 'Sweep of Q2' names" in note for note in device.notes) == 1


def matrix(corner, across, down, diagonal="", sources_down=False):
    rows = [[diagonal if i == j else str(SHARES.get((j, i), "")) for j in range(3)] for i in range(3)]
    return [[corner, *across], *([name, *row] for name, row in zip(down, turned(rows) if sources_down else rows))]


def crosstalks(names):
    lines = ["Z1", "Z2", "Z3"]
    return {
        "list": [
            ["source", "victim", "flux crosstalk (%)"],
            *([names[a], names[b], str(x)] for (a, b), x in SHARES.items()),
        ],
        "list of lines": [
            ["flux line", "qubit", "flux crosstalk (%)"],
            *([lines[a], names[b], str(x)] for (a, b), x in SHARES.items()),
        ],
        "matrix": matrix("flux crosstalk (%)", names, names),
        "with its diagonal": matrix("flux crosstalk (%)", names, names, "100"),
        "lines across": matrix("flux crosstalk (%)", lines, names),
        "lines down": matrix("flux crosstalk (%)", names, lines, sources_down=True),
        "titled": [["Flux crosstalk in %"], *matrix("", names, names)],
        "rows: source": [["Flux crosstalk (%); rows: source"], *matrix("", names, names, sources_down=True)],
        "rows: victim": [["Flux crosstalk (%); rows: victim"], *matrix("", names, names)],
        "columns: victim": [["Flux crosstalk (%); columns: victim"], *matrix("", names, names, sources_down=True)],
        "source \\ victim": [["Flux crosstalk (%)"], *matrix("source \\ victim", names, names, sources_down=True)],
        "victim \\ source": [["Flux crosstalk (%)"], *matrix("victim \\ source", names, names)],
    }


@pytest.mark.parametrize(("layout", "arrangement"), list(product(crosstalks("ABC"), ["below", "above", "beside"])))
def test_crosstalk_in_any_layout(layout, arrangement, tmp_path):
    device = load(tmp_path, ARRANGEMENTS[arrangement](qubits(NAMES), crosstalks(NAMES)[layout]))
    assert device.flux_crosstalk == pytest.approx({(NAMES[a], NAMES[b]): x / 100 for (a, b), x in SHARES.items()})
    assert len(remarks(device)) == ("lines" in layout or layout == "titled") and not device.couplers


@pytest.mark.parametrize(
    "rows",
    [
        "pair\nQ1-Q2\nQ2-Q3",
        "pair\nCZ_Q1_Q2\nQ2Q3",
        "from,to\nQ1,Q2\nQ2,Q3",
        "Gate,CZ time (ns)\nQ1-Q2,40\nQ2-Q3,44",
        "qubit,neighbours\nQ1,Q2\nQ2,Q1 and Q3\nQ3,-",
        "qubit,neighbour 1,neighbour 2\nQ2,Q1,Q3\nQ1,,",
        "connectivity,Q1,Q2,Q3\nQ1,1,1,0\nQ2,x,,0.5\nQ3,no,yes,0.0",
        "Coupling map\n,Q1,Q2,Q3\nQ1,0,1,0\nQ2,1,0,1\nQ3,0,1,0",
        "g (MHz),Q1,Q2,Q3\nQ1,0,12,0\nQ2,12,0,-9\nQ3,0,9,0",
        "J,Q1,Q2,Q3\nQ1,,x,\nQ2,x,,x\nQ3,,x,",
        "pair,status\nQ1-Q2,ok\nQ1-Q3,dead\nQ2-Q3,retuned",
    ],
)
def test_couplers_in_any_layout(rows, tmp_path):
    device = load(tmp_path, [*qubits(NAMES), [], [rows]])
    assert set(map(frozenset, device.couplers)) == {frozenset(["Q1", "Q2"]), frozenset(["Q2", "Q3"])}


def test_a_table_may_follow_without_a_gap_under_headers_that_end_in_digits(tmp_path):
    device = load(tmp_path, [*qubits(NAMES), ["f01", "qubit", "T2"], ["5.21", "Q1", "20"]])
    check_qubits(device, NAMES)
    assert (device.qubits["Q1"].idle_ghz, device.qubits["Q1"].t2_echo_us) == (5.21, 20)


def test_three_tables_side_by_side_in_any_order(tmp_path):
    for first, second, third in permutations([qubits(NAMES), COUPLER_TABLES["pairs"](*NAMES), sweeps(NAMES)["long"]]):
        device = load(tmp_path, beside(first, beside(second, third)))
        check_qubits(device, NAMES)
        assert len(device.couplers) == 2 and device.qubits["Q2"].spectrum.t1_us == (30, 31, 32)


@pytest.mark.parametrize(("table", "place"), [("upright", "line 4: "), ("sideways", "line 2, column 3: ")])
def test_a_bad_cell_is_named_by_its_place(table, place, tmp_path):
    rows = [[cell.replace("35.5", "long") for cell in row] for row in QUBIT_TABLES[table](NAMES)]
    with pytest.raises(bn.InputError, match=f"{place}T1"):
        load(tmp_path, [["Our chip"], *rows])
