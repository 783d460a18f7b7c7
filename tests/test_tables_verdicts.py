"""What a table's reader refuses, what it notes and what it passes in silence: each case beside its near miss."""

import math
import re
from datetime import datetime

import pytest

import bcd_nna as bn

CHIP = "qubit,f max (GHz),idle (GHz),T1 (us),neighbours\nQ1,5.2,5.1,40,Q2\nQ2,5.0,5.0,30,Q3\nQ3,5.3,5.3,20,\n"


@pytest.fixture
def load(tmp_path):
    def load(*texts):
        for number, text in enumerate(texts):
            (tmp_path / f"{'abc'[number]}.csv").write_text(text, encoding="utf-8")
        return bn.load_device(*(tmp_path / f"{name}.csv" for name in "abc"[: len(texts)]))

    return load


def with_column(known, header, cells):
    """A table of two qubits that has the column `known`, and a further one."""
    own = {"f max (GHz)": ("5.2", "5.0"), "f01 (GHz)": ("5.1", "5.0"), "T1 (us)": ("40", "30")}[known]
    return f"qubit,{known},{header}\n" + "".join(
        f"Q{k + 1},{own[k]},{cell}\n" for k, cell in enumerate(cells.split(";"))
    )


UNREAD = [  # a known column, a strange one with its cells, and what that seems to hold
    ("T1 (us)", "line A (GHz)", "5.1;5.2", "no frequencies"),
    ("T1 (us)", "line A (MHz)", "2000;12000", "no frequencies"),
    ("T1 (us)", "line A (GHz)", "1.9;5.2", None),
    ("T1 (us)", "line A (GHz)", "12.1;12.2", None),
    ("T1 (us)", "ω strange", "31.4;32.1", "no frequencies"),
    ("T1 (us)", "ω strange", "61;62", None),
    ("T1 (us)", "strange", "5.1;5.2", "no frequencies"),
    ("T1 (us)", "strange", "3000;9000", "no frequencies"),
    ("T1 (us)", "strange", "5.1e9;5.2e9", "no frequencies"),
    ("T1 (us)", "strange", "5;6", None),
    ("T1 (us)", "strange", "2.9;2.8", None),
    ("T1 (us)", "strange", "9.1;9.2", None),
    ("T1 (us)", "strange (mm)", "5.1;5.2", None),
    ("T1 (us)", "strange (us)", "5.1;5.2", None),
    ("T1 (us)", "resonator (GHz)", "7.1;7.2", None),
    ("f max (GHz)", "line A (GHz)", "5.1;5.2", None),
    ("f01 (GHz)", "top of arc (GHz)", "5.2;5.3", "no maximum frequencies"),
    ("f01 (GHz)", "top of arc (V)", "0.2;0.3", None),
    ("f01 (GHz)", "design top (GHz)", "5.2;5.3", None),
    ("f max (GHz)", "top of arc (GHz)", "5.2;5.3", None),
    ("f max (GHz)", "parked near (GHz)", "5.1;4.9", "no idle frequencies"),
    ("f max (GHz)", "parked near (V)", "0.1;0.2", None),
    ("f01 (GHz)", "parked near (GHz)", "5.1;4.9", None),
    ("f max (GHz)", "allowed above (GHz)", "4.8;4.7", "window_min_ghz"),
    ("f max (GHz)", "allowed up until (GHz)", "5.1;4.9", "window_max_ghz"),
    ("f max (GHz)", "allowed power", "-20;-25", None),
    ("f max (GHz)", "strange (MHz)", "-130;-390", "no anharmonicities"),
    ("f max (GHz)", "strange (MHz)", "-120;-200", None),
    ("f max (GHz)", "strange (MHz)", "-400;-200", None),
    ("f max (GHz)", "strange (MHz)", "200;-200", None),
    ("f max (GHz)", "my anharm guess", "1;2", "no anharmonicities"),
    ("f max (GHz)", "T1 at night (us)", "40;30", "no relaxation times"),
    ("f max (GHz)", "T1 at night (us)", "long;short", None),
    ("T1 (us)", "T1 at night (us)", "40;30", None),
    ("f max (GHz)", "long echo thing (us)", "40;30", "no echo times"),
    ("f max (GHz)", "long echo thing (V)", "40;30", None),
    ("f max (GHz)", "drag pulse (ns)", "40;30", "no gate times"),
    ("f max (GHz)", "reset pulse (ns)", "40;30", None),
    ("f max (GHz)", "friend", "Q2;Q1", "no couplers"),
    ("f max (GHz)", "edge list", "Q1-Q2;Q2-Q1", "no couplers"),
    ("f max (GHz)", "comment", "Q2;Q1", None),
    ("f max (GHz)", "friend", "Q2;nobody", None),
    ("T1 (us)", "tuning span", "4.5 to 5.2;4.4 to 5.0", "ranges of frequency"),
    ("f max (GHz)", "tuning span", "4.5 to 5.2;4.4 to 5.0", None),
    ("f max (GHz)", "detuned when parked", "50;60", "as detunings"),
    ("f01 (GHz)", "detuned when parked", "50;60", None),
    ("f max (GHz)", "keep out", "4.9-4.95;", "forbidden bands"),
    ("f max (GHz)", "keep out", "no;no", None),
    ("f max (GHz)", "comment", "fine;broken", "qubit Q2 is dead"),
]


@pytest.mark.parametrize(("known", "header", "cells", "refusal"), UNREAD)
def test_an_unread_column_is_refused_only_if_it_holds_what_the_chip_lacks(known, header, cells, refusal, load):
    text = with_column(known, header, cells)
    if refusal:
        with pytest.raises(bn.InputError, match=refusal):
            load(text)
    else:
        assert f"the column {header!r} was ignored" in load(text).notes


FIELDS = [  # further columns of qubits at 5.1 and 5 GHz, a field, its two values, and words of the one note
    ("f12 (GHz)", "4.88;4.79", "anharmonicity_ghz", [-0.22, -0.21], None),
    ("f02/2 (GHz)", "4.99;4.895", "anharmonicity_ghz", [-0.22, -0.21], None),
    ("f12 (GHz)", "4.88;5.2", "anharmonicity_ghz", [-0.22, -0.2], "line 3: anharmonicity_ghz would be 0.2"),
    ("anharmonicity", "220;210", "anharmonicity_ghz", [-0.22, -0.21], "read in MHz, as its numbers show"),
    ("anharmonicity", "-0.22;-0.21", "anharmonicity_ghz", [-0.22, -0.21], "has no unit and was read in GHz"),
    ("T1", "4e-5;5e-3", "t1_us", [40, 5000], "read in s, as its numbers show"),
    ("T1", "40 us;0.05 ms", "t1_us", [40, 50], None),
    ("T1 (us)", "0;n/a", "t1_us", [30, 30], None),
    ("gamma1 (1/ms)", "25;0", "t1_us", [40, 30], None),
    ("gamma1/2pi (kHz)", "4;5", "t1_us", [250 / (2 * math.pi), 200 / (2 * math.pi)], None),
    ("T2* (us)", "12;soon", "t2_star_us", [12, None], "line 3: T2* (us) is 'soon'"),
    ("T2 echo (us)", "30;60", "t_phi_us", [60, 1e6], None),
    ("1q fidelity", "99.9;0.998", "gate_error", [0.001, 0.002], None),
    ("1q fidelity (%)", "99.9;0", "gate_error", [0.001, None], None),
    ("1q error", "0.2;0.1", "gate_error", [0.2, 0.1], None),
    ("1q error (%)", "30;0.1", "gate_error", [0.3, 0.001], None),
    ("1q error", "0.21;0.1", "gate_error", [None, None], "gate error of 0.21; check its unit"),
    ("1q error", "0.999;1", "gate_error", [None, None], "call it a fidelity"),
    ("tunable", "yes;0.0", "fixed", [False, True], None),
    ("fixed", "tunable;1", "fixed", [False, True], None),
    ("d", "0.3;.1", "asymmetry", [0.3, 0.1], None),
    ("d", "3;1", "asymmetry", [0.2, 0.2], "'d' was ignored"),
    ("x,y", "0,1;2,-3", "position", [(0, 1), (2, -3)], None),
    ("f max (GHz),f min (GHz)", "5.2,4.9;5.0,", "window_ghz", [(4.9, 5.2), None], None),
    ("f max (GHz)", "5.06;5.0", "f_max_ghz", [5.1, 5.0], "qubit Q1 idles 40 MHz above"),
    ("f max (GHz)", "5.55;5.46", "f_max_ghz", [5.55, 5.46], "qubit Q2 idles 460 MHz below"),
    ("avoid from (GHz),avoid to (GHz)", "4.8,4.9;,", "forbidden_ghz", [((4.8, 4.9),), ()], None),
    ("1q (ns)", "20;24", "gate_ns", [20, 24], None),
    ("PiPulseLength", "20 ns;24 ns", "gate_ns", [20, 24], None),
]


@pytest.mark.parametrize(("header", "cells", "field", "values", "note"), FIELDS)
def test_a_column_gives_its_field_and_at_most_one_note(header, cells, field, values, note, load):
    device = load(with_column("f01 (GHz)", header, cells))
    found = [getattr(qubit, field) for qubit in device.qubits.values()]
    assert found == (pytest.approx(values) if isinstance(values[0], float) else values)
    notes = [
        text for text in device.notes if not re.search("lists no couplers|no maximum frequency|say what it holds", text)
    ]
    assert note in notes[0] if note else notes == []


ADDED = [  # a table that is added to the chip, a reading of the device, and its value
    ("pair,CZ error (%)\nQ1-Q2,0.8\nQ2-Q1,0.6", "couplers['Q1', 'Q2'].gate_error", 0.006),
    ("control,target,CZ error (%)\nQ2,Q1,0.8", "couplers['Q1', 'Q2'].control", "Q2"),
    ("control,target,CZ error (%)\nQ2,Q1,0.8\nQ1,Q2,0.9", "couplers['Q1', 'Q2'].control", None),
    ("pair,upper,layer\nQ1-Q2,Q2,3", "couplers['Q1', 'Q2'].upper", "Q2"),
    ("pair,frequency (GHz)\nQ1-Q2,4.9", "couplers['Q1', 'Q2'].interaction_ghz", 4.9),
    ("pair,frequency (GHz)\nQ1-Q2,5.31", "couplers['Q1', 'Q2'].interaction_ghz", None),
    ("qubit,neighbours,CZ time (ns)\nQ1,Q2,50\nQ2,Q1,50", "couplers['Q1', 'Q2'].gate_ns", 50),
    ("qubit,neighbours,CZ time (ns)\nQ1,Q2,50\nQ2,Q1,60", "couplers['Q1', 'Q2'].gate_ns", 34),
    ("stray coupling (kHz),Q1,Q2,Q3\nQ1,,700,20\nQ2,700,,600\nQ3,20,600,", "couplers['Q2', 'Q3'].stray_mhz", 0.6),
    ("stray coupling (kHz),Q1,Q2,Q3\nQ1,,700,20\nQ2,700,,600\nQ3,20,600,", "far_stray_mhz['Q1', 'Q3']", 0.02),
    ("qubit a,qubit b,next neighbour coupling (MHz)\nQ3,Q1,0.3", "next_neighbour_mhz['Q3', 'Q1']", 0.3),
    ("source,victim,crosstalk (dB)\nQ1,Q2,-40", "microwave_crosstalk['Q1', 'Q2']", 0.01),
    ("drive line,qubit,crosstalk (%)\nXY1,Q2,3", "microwave_crosstalk['Q1', 'Q2']", 0.03),
    ("flux crosstalk,Q1,Q2\nQ1,2,0.01\nQ2,0.04,4", "flux_crosstalk['Q1', 'Q2']", 0.01),
    ("forbidden min (GHz),forbidden max (GHz)\n4.7,4.75", "forbidden_ghz", ((4.7, 4.75),)),
    ("qubit,forbidden min (GHz),forbidden max (GHz)\nall,4.7,4.75\nQ1,4.8,4.9", "forbidden_ghz", ((4.7, 4.75),)),
    ("setting,value\nstep (MHz),2\nname,Ada\nsimulated,yes\nversion,2", "step_ghz", 0.002),
    ("qubit,T2 echo (us)\nQ1,40", "qubits['Q1'].t_phi_us", 80),
    ("qubit,f max (GHz)\nQ1,5.04", "qubits['Q1'].idle_ghz", None),
    ("qubit,f max (GHz)\nQ1,5.06", "qubits['Q1'].idle_ghz", 5.1),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.101,25", "qubits['Q1'].t1_us", 25),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.05,25", "qubits['Q1'].idle_ghz", 5.1),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.05,25", "observations[0].at_ghz", (5.05,)),
    ("qubit,f01 (GHz),T1 (us)\nQ1,5.05,25", "qubits['Q1'].idle_ghz", 5.05),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.05,25\nQ2,4.99,25\nQ3,5.2,25", "qubits['Q1'].idle_ghz", 5.05),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.05,25\nQ2,4.97,25\nQ3,5.2,25", "qubits['Q1'].idle_ghz", 5.1),
    ("qubit,detuning (MHz),T1 (us)\nQ1,-4,25", "qubits['Q1'].t1_us", 25),
    ("qubit,detuning (MHz),T1 (us)\nQ1,-6,25", "observations[0].at_ghz", (5.094,)),
    ("qubit,detuning (MHz),T1 (us)\nQ1,10,25\nQ1,100,26", "observations[1].at_ghz", (5.2,)),
    ("qubit,detuning (MHz),T1 (us)\nQ1,0,25\nQ1,110,26", "observations[1].at_ghz", (4.99,)),
    ("qubit,detuning from sweet spot (MHz),T1 (us)\nQ1,-10,25\nQ1,-20,26", "observations[1].at_ghz", (5.18,)),
    ("qubit,detuning,T1 (us)\nQ1,-10,25\nQ1,-20,26", "observations[1].at_ghz", (5.08,)),
    ("qubit,frequency (GHz),delay (us),P1\nQ1,5.0,10,0.5\nQ1,5.01,10,0.6", "qubits['Q1'].spectrum.t1_us[0]", 14.427),
    (
        "qubit,frequency (GHz),delay (us),P1\nQ1,5.0,1,0.9\nQ1,5.0,10,0.5\nQ1,5.01,10,0.6",
        "qubits['Q1'].spectrum.t1_us[0]",
        14.427,
    ),
    ("qubit,frequency (GHz),P1 after 500 ns (%)\nQ1,5.0,50\nQ1,5.01,60", "qubits['Q1'].spectrum.t1_us[0]", 0.72135),
    ("pair,ZZ (kHz),ZZ error (Hz)\nQ1-Q2,50,2000", "observations[0].uncertainty", 0.002),
    ("pair,ZZ (kHz)\nQ1-Q2,50.5(12)", "observations[0].uncertainty", 0.0012),
    ("date,qubit,T1 (us)\n2026-03-04,Q1,50 ± 4%", "observations[0].uncertainty", 2),
    ("pair,ZZ (kHz)\nQ1-Q2,50 ± 4%", "observations[0].uncertainty", 0.002),
    ("pair,ZZ (Hz)\nQ1-Q2,(5.0 ± 0.2)e4", "observations[0].uncertainty", 0.002),
    ("source,victim,microwave crosstalk (dB)\nQ1,Q2,-40 ± 1", "observations[0].uncertainty", 0.01 * (10**0.05 - 1)),
    ("date,qubit,T1 (us),T1 std (us)\n2026-03-04,Q1,25,3", "observations[0].uncertainty", 3),
    ("date,time,qubit,T1 (us)\n2026-03-04,9:30,Q1,25", "observations[0].time", datetime(2026, 3, 4, 9, 30)),
    (
        "date,time,qubit,T1 (us)\n2026-03-04,9:30,Q1,25\n2026-03-04,late,Q2,26",
        "observations[0].time",
        datetime(2026, 3, 4),
    ),
    ("date,qubit,T1 (us)\n46085.5,Q1,25", "observations[0].time", datetime(2026, 3, 4, 12)),
    ("when,qubit,T1 (us)\n1772625600000,Q1,25", "observations[0].time", datetime(2026, 3, 4, 12)),
    ("date,qubit,T1 (us)\n04.03.2026,Q1,25\n,Q2,26", "observations[1].time", datetime(2026, 3, 4)),
    ("date,qubit,T1 (us)\n03/04/2026,Q1,25\n03/14/2026,Q2,26", "observations[0].time", datetime(2026, 3, 4)),
]


@pytest.mark.parametrize(("table", "reading", "value"), ADDED)
def test_an_added_table_gives_its_value(table, reading, value, load):
    found = eval(reading, vars(load(CHIP, table)))
    assert found == (pytest.approx(value, rel=1e-4) if isinstance(value, float | int) else value)


SWEPT = "qubit,frequency (GHz),T1 (us)\nQ1,5.09,30\nQ1,5.1,31\n"
SAID = [  # a table that is added to the chip, words, and whether they stand in a refusal, in a note or nowhere
    (SWEPT + "Q1,5.11,-3", "line 4: a T1 of -3 µs was set aside as a failed fit (1 of the 3", "note"),
    (SWEPT + "Q1,5.11,-3\nQ1,5.12,-4", "line 4: T1 is -3", "refusal"),
    (SWEPT + "Q1,,33", "line 4: this T1 has no frequency, so it was set aside (1 of 3", "note"),
    (SWEPT + "Q1,,33\nQ1,,34", "line 4: this T1 has no frequency; fill", "refusal"),
    (SWEPT + "Q1,5.24,33", "swept above", None),
    (SWEPT + "Q1,5.26,33", "swept above", "note"),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.26,30\nQ1,5.27,31", "starts at 5.26 GHz, above its sweet spot", "refusal"),
    ("qubit,frequency (GHz),T1 (us)\nQ1,5.09,\nQ1,5.1,", "holds no measured time", "note"),
    ("qubit,bias (V),pulse amplitude,T1 (us)\nQ1,0,0,30\nQ1,1,1,31", "both the bias and the pulse vary", "refusal"),
    ("qubit,bias (mA),T1 (us)\nQ1,0,30\nQ1,1,31", "is not in V, mV or a.u.", "refusal"),
    ("qubit,knob (V),T1 (us)\nQ1,0,30\nQ1,1,31", "knob (V)=bias", "refusal"),
    ("qubit,cooldown,frequency (GHz),T1 (us)\nQ1,1,5.1,30\nQ1,2,5.11,31", "this is a log", "refusal"),
    ("qubit,detuning (MHz),T1 (us)\nQ1,-10,25\nQ1,-20,26", "counted from today's frequency", "note"),
    ("qubit,detuning (MHz),T1 (us)\nQ2,-10,25\nQ2,-20,26", "counted from today's frequency", None),
    ("frequency (GHz),Q1,Q1\n5.09,30,31\n5.1,30,31", "a qubit heads two columns", "refusal"),
    ("frequency (GHz),Q1,Q7\n5.09,30,31\n5.1,30,31", "unknown qubit 'Q7'", "refusal"),
    ("frequency (GHz),T1 (us)\n5.09,30\n5.1,30", "does not say which qubit", "refusal"),
    ("qubit,frequency (GHz),P1\nQ1,5.0,0.5\nQ1,5.01,0.6", "needs its delay", "refusal"),
    ("qubit,frequency (GHz),P1 after 1 us\nQ1,5.0,50\nQ1,5.01,60", "reaches 55", "refusal"),
    ("qubit,frequency (GHz),P1 after 1 us\nQ1,5.0,0.5\nQ1,5.01,0.6\nQ1,5.02,-0.4", "line 4: a P1 of -0.4", "note"),
    ("source,victim,flux crosstalk\nQ1,Q2,-0.31", "above 30%", "note"),
    ("source,victim,flux crosstalk\nQ1,Q2,0.3", "above 30%", None),
    ("flux crosstalk (%),Q1,Q2\nQ1,1,0.1\nQ2,0.2,1", "the diagonal is 1", "refusal"),
    ("flux crosstalk,Q1,Q2,\nQ1,,0.1,0.2\nQ2,0.2,,", "without a qubit's name", "refusal"),
    ("Flux crosstalk by rows\n,Q1,Q2\nQ1,,0.1\nQ2,0.2,", "cannot tell which are the sources", "refusal"),
    ("pair,upper\nQ1-Q2,Q3", "give one of the pair's qubits", "refusal"),
    ("pair,CZ error (%)\nQ1-Q2,0.8\nQ1-Q2,0.6", "several errors and no dates", "note"),
    ("pair,CZ error (%)\nQ1-Q2,0.8\nQ2-Q1,0.6", "several errors and no dates", None),
    ("pair,flat top (ns)\nQ1-Q2,30", "no gate times were read", "refusal"),
    ("pair,rise (ns)\nQ1-Q2,3", "'rise (ns)' was ignored", "note"),
    ("qubit,x\nQ1,3", "x and y go together", "refusal"),
    ("qubit,T1 (us),T1 (us)\nQ1,3,4", "repeats an earlier one", "refusal"),
    ("qubit,T1 (us),T1 (us)\nQ1,3,3", "repeats an earlier one", None),
    ("qubit,T1 (us)\n,ms\nQ1,3", "has a second unit", "refusal"),
    ("all times in ms\nqubit,T1\nQ1,3", "may give it one", "refusal"),
    ("all times in ms\nqubit,T1 (us)\nQ1,3", "may give it one", None),
    ("qubit,T1 (us)\nQ1,3,4\nQ2,3", "line 2: 3 cells stand under 2 headers", "refusal"),
    ('qubit,T1 (ns)\nQ1,"30,000"', "thousands separator", "refusal"),
    ("qubit,T1 (us)\nQ1,3\nC1,4", "C1 were ignored as no qubits", "note"),
    ("qubit,T1 (us)\nQ1,3\n# Q2,4,5", "line 3: this row belongs to no table", "note"),
    ("qubit,T1 (us)\nQ1,3\n\nfridge,stage\nplate,4\nstill,1", "line 4: these 3 rows belong to no table", "note"),
    ("qubit,status\nQ1,retuned", "was taken as a remark", "note"),
    ("qubit,status\nQ1,not sure", "usable", "refusal"),
    ("setting,value\nversion,3", "have version 3", "refusal"),
]


@pytest.mark.parametrize(("table", "words", "where"), SAID)
def test_what_is_said_of_an_added_table(table, words, where, load):
    if where == "refusal":
        with pytest.raises(bn.InputError, match=re.escape(words)):
            load(CHIP, table)
    else:
        assert sum(words in note for note in load(CHIP, table).notes) == (where == "note")
