"""What is made of the values in a machine's file: the flux curve, the oscillators, and fits that have failed."""

import math

import numpy as np
import pytest

import bcd_nna as bn
from bcd_nna.files.controls._curves import Stated, curve_fields
from bcd_nna.files.controls._qibolab import Platform
from bcd_nna.files.vendors._fits import checked
from bcd_nna.files.vendors._values import number


def true_ghz(bias, slope=0.8):
    return 5.2 * math.sqrt(abs(math.cos(math.pi * slope * (bias - 0.1)))) - 0.2


def stated(bias=0.1, below_mhz=0, **fields):
    """A file with the true curve, whose qubit is driven so far below it."""
    return Stated(bias, true_ghz(bias) - below_mhz / 1e3, 5.0, 0.1, {"one": 0.8}, 0.2)._replace(**fields)


@pytest.mark.parametrize(
    ("said", "others", "slope", "doubt"),
    [
        (stated(), [], 0.8, ""),
        (stated(0.2), [], 0.8, ""),
        (stated(-0.05), [], 0.8, ""),
        (stated(0.2 + 1 / 0.8), [], 0.8, ""),
        (stated(below_mhz=19), [], 0.8, ""),
        (stated(below_mhz=21), [], 0.8, "driven 21 MHz below the recorded top"),
        (stated(below_mhz=-21), [], 0.8, "driven 21 MHz above the recorded top"),
        (stated(0.15, 19), [], 0.8, ""),
        (stated(0.15, 21), [], 0.8, "misses today's frequency by 21 MHz"),
        (stated(0.25, 60), [], 0.8, ""),  # under a quarter of the way from the top
        (stated(0.25, 65), [], 0.8, "misses today's frequency by 65 MHz"),
        (stated(0.2, sweet_spot=None), [], 0.8, "82 MHz below its sweet spot, whose bias is not on record"),
        (stated(slopes={"one": 0.8, "two": 1.03}), [], 0.8, ""),
        (stated(slopes={"one": 0.8, "two": 1.05}), [], 1.05, "0.8 by one and 1.05 by two"),
        (stated(), [3.1, 3.1], 0.8, ""),
        (stated(), [3.3], 0.8, ""),
        (stated(), [3.3, 3.3], 3.3, "3.3 by the other qubits"),
        (stated(), [0.19, 0.19], 0.8, "0.19 by the other qubits"),
        (stated(slopes={}, no_slope="no slope"), [0.5, 0.6, 2], 0.6, "no slope"),
    ],
)
def test_a_curve_passes_through_todays_point_and_is_doubted_if_its_file_disagrees(said, others, slope, doubt):
    fields = curve_fields(said, others)
    curve = fields["curve"]
    assert curve.frequency(said.bias) == pytest.approx(said.drive_ghz, abs=1e-9) and curve.slope == slope
    assert fields["doubt"].endswith(doubt) and bool(fields["doubt"]) == bool(doubt)
    assert curve not in fields["rivals"] and len(fields["evidence"]) == len(said.slopes)
    if said.drive_ghz == true_ghz(said.bias) and not doubt:
        assert curve.frequency(said.bias + 0.07) == pytest.approx(true_ghz(said.bias + 0.07))
        assert abs(curve.sweet_spot - said.bias) < 0.5 / slope


def test_rivals_cover_each_way_in_which_a_file_may_be_right():
    def curves(said):
        fields = curve_fields(said, [])
        return [fields["curve"], *fields["rivals"]]

    unplaced = curves(stated(0.2, sweet_spot=None))
    assert [curve.sweet_spot for curve in unplaced] == pytest.approx([0.1, 0.3])
    assert [curve.slope for curve in curves(stated(0.2, slopes={"one": 0.8, "two": 0.5}))] == [0.8, 0.5]
    assert curves(stated(0.2, drive_ghz=true_ghz(0.2, slope=1.2)))[-1].slope == pytest.approx(1.2)
    assert sorted(np.sign([curve.sweet_spot - 0.1 for curve in curves(stated(below_mhz=10))])) == [-1, 0, 1]
    assert [curves(stated(below_mhz=mhz))[0].top_ghz for mhz in (1.5, 2.5)] == pytest.approx([5.0, 4.9975])


def platform(drives, oscillators=None, script="", **record):
    configs = {f"{name}/drive": {"frequency": 1e9 * ghz} for name, ghz in drives.items()}
    configs |= {f"{name}/flux": {"offset": 0.1, "kind": "opx-output"} for name in drives}
    configs |= {key: {"kind": "oscillator", "frequency": 1e9 * ghz} for key, ghz in (oscillators or {}).items()}
    qubits = {name: {"qubit": {"sweetspot": 0.1} | record} for name in drives}
    return Platform({"single_qubits": qubits}, {"configs": configs}, script)


@pytest.mark.parametrize(
    ("oscillators", "script", "expected"),
    [
        (
            {"A/drive_lo": 5.2, "A/drive12_lo": 5.0, "B/drive_lo": 5.9},
            "",
            [("A/drive_lo", False), ("B/drive_lo", False)],
        ),
        (
            {"m/o1/lo": 5.1, "m/o2/lo": 5.4},
            "W = {'m': (8, {2: ['A'], 1: ['B']})}",
            [("m/o2/lo", False), ("m/o1/lo", False)],
        ),
        ({"first": 5.4, "second": 5.1}, "", [("second", True), ("first", True)]),
        ({"first": 5.16, "second": 5.14}, "", [("first", True), ("second", True)]),  # as good as the best, and in order
        ({"only": 5.2}, "", [("only", True), ("only", True)]),
        ({"only": 5.6, "twpa": 5.0}, "", [None, ("only", True)]),
        ({"near": 5.1, "far": 6.5}, "", [("near", True), ("near", True)]),
    ],
)
def test_each_drive_gets_its_likeliest_oscillator(oscillators, script, expected):
    lab = platform({"A": 5.0, "B": 5.3}, oscillators, script)
    found = [lab.controls(name).oscillator for name in "AB"]
    assert [one and (one.name, one.guessed) for one in found] == expected


@pytest.mark.parametrize(
    ("coefficients", "top_ghz", "doubt"),
    [
        ([-2, 0, 0.009], 5.0, ""),
        ([-2, 0, -0.011], 5.0, "another idle bias"),
        ([-2, 0.28, 0], 5.0, ""),  # its top lies 9.8 MHz above today's frequency
        ([-2, 0.29, 0], 5.0, "another idle bias"),
        ([-2, 1.0, 0], 5.1, ""),
        ([-2, 1.2, 0], 5.1, "another idle bias"),
        ([-2, 0.6, 0], 5.1, "another idle bias"),
        ([0, 0, 0], 5.0, "curve upwards"),
        ([-2, 0], 5.0, "not three numbers"),
        ([-2, None, 0], 5.0, "not three numbers"),
    ],
)
def test_flux_coefficients_must_peak_at_the_sweet_spot(coefficients, top_ghz, doubt):
    controls = platform({"A": 5.0}, flux_coefficients=coefficients, maximum_frequency=1e9 * top_ghz).controls("A")
    assert doubt in controls.pulse_doubt and bool(controls.pulse_doubt) == bool(doubt)


@pytest.mark.parametrize("asymmetry", [0.0, 0.6])
def test_flux_coefficients_give_a_curve_with_their_own_curvature(asymmetry):
    record = {"flux_coefficients": [-2, 0, 0], "frequency_01": 5e9, "frequency_12": 4.75e9, "asymmetry": -asymmetry}
    controls = platform({"A": 5.0}, **record).controls("A")
    assert (controls.curve.charging_ghz, controls.curve.asymmetry, controls.trusted) == (0.25, asymmetry, True)
    assert controls.curve.frequency(0.1 + 0.01 * controls.pulse_unit) - 5 == pytest.approx(-2 * 0.01**2, rel=1e-3)


def read(data=None, **columns):
    """The device of a reader that finds these values, one for each qubit."""

    def reader(_, draft):
        for name, values in enumerate(zip(*columns.values())):
            draft.qubit(name, **dict(zip(columns, values)))

    return checked(reader, data).device()


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([0.1, 1e4, 40], [0, 1, 2]),
        ([0.09, 40, 50], [1, 2]),
        ([4e-5, 40], [1]),
        ([-1, -2, 40], [2]),  # no unit would mend these
        ([math.nan, math.nan, 40], [2]),
        ([4e-5, 5e-5, 40], None),
        ([4e4, 5e4], None),
        ([4e-5], None),
        ([math.nan, math.nan], None),
    ],
)
def test_a_few_wild_values_are_failed_fits_and_most_are_a_wrong_unit(values, kept):
    columns = {"idle_ghz": [5.0] * len(values), "t1_us": values}
    if kept is None:
        with pytest.raises(bn.InputError, match="check the unit"):
            read(**columns)
    else:
        device = read(**columns)
        assert [name for name, qubit in device.qubits.items() if qubit.t1_us == values[name]] == kept
        assert any("set aside as a failed fit" in note for note in device.notes) == (len(kept) < len(values))


def test_stale_levels_and_maxima_are_set_aside():
    device = read(idle_ghz=[5.0] * 3, f12_ghz=[4.75, 5.25, 4.0], f_max_ghz=[4.96, 4.94, 5.1])
    assert [(q.anharmonicity_ghz, q.f_max_ghz) for q in device.qubits.values()] == [(-0.25, 5), (-0.2, 5), (-0.2, 5.1)]
    assert [note.partition(" was set")[0] for note in device.notes[:2]] == [
        "f12 in GHz of 1 (5.25), 2 (4)",
        "the maximum frequency in GHz of 1 (4.94)",
    ]


@pytest.mark.parametrize(
    ("data", "refusal"),
    [
        ({"q": [{"freq": 5e9}]}, "frequencies were read.*'q/0/freq'"),
        ({"q": [{"name": "f01", "value": 5000}]}, "frequencies were read.*'q/f01'"),
        ({"freq": 2}, "frequencies were read"),
        ({"freq": 1.9}, None),
        ({"freq": 16e9}, None),
        ({"readout": {"freq": 7e9}}, None),
        ({"size": 5}, None),
        ({"chip": {"edges": [[0, 1]]}}, "couplers were read.*'chip/edges'"),
        ({"edges": []}, None),
        ({"edges": 4}, None),
    ],
)
def test_a_file_that_holds_what_was_not_read_is_refused(data, refusal):
    if refusal:
        with pytest.raises(bn.InputError, match=refusal):
            read(data, t1_us=[40, 50])
    else:
        assert len(read(data, t1_us=[40, 50]).qubits) == 2


def test_numbers_as_machines_write_them():
    readable = [4.5, "4.5", "4,5", "4.5 ± 0.1", [4.5], [4.5, 0.1], ("4.5", None)]
    assert [number(value) for value in readable] == [4.5] * len(readable)
    assert [number(value) for value in (None, [], "", "N/A", math.nan, [None, None])] == [None] * 6
    assert all(math.isnan(number(value)) for value in (True, "fast", "4,500", [1, 2, 3], {}))
