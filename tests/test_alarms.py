"""What `advise` says and does about a chip over several days."""

import os
from pathlib import Path

import numpy as np
import pytest

import bcd_nna as bn

DAYS = Path(__file__).parent / "fixtures" / "days"
REAL = Path(os.environ.get("BCD_NNA_DEVICES", Path(__file__).parents[2] / "shared" / "devices"))


def advice_after(*names, chip=DAYS / "chip.csv", **options):
    if not chip.exists():
        pytest.skip("the real files are not at hand")
    return bn.advise(bn.load_device(chip, *(DAYS / name for name in names)), **options)


@pytest.mark.parametrize(
    ("name", "chip", "qubit"),
    [
        ("fri.csv", DAYS / "chip.csv", "A"),
        ("swap.csv", DAYS / "chip.csv", "A"),
        ("tls_qw11q_B3.csv", REAL / "qibolab_qw11q_calibration.json", "B3"),
    ],
)
def test_a_qubit_on_a_defect_is_named_first_and_moved_a_little(name, chip, qubit):
    advice = advice_after(name, chip=chip)
    assert advice.alarms[0].label == qubit and repr(advice).startswith(f"Alarm: {qubit} idles on a defect")
    (move,) = [move for move in advice.moves if move.label == qubit]
    spectrum = advice.result.device.qubits[qubit].spectrum
    assert abs(move.to_ghz - move.from_ghz) < 0.08 and "dip of T1" in move.reason
    assert np.interp(move.to_ghz, spectrum.frequencies_ghz, spectrum.t1_us) > max(spectrum.t1_us) / 2


def test_the_alarm_stands_when_no_move_follows_and_says_since_when():
    advice = advice_after("mon.csv", "fri.csv", max_moves=0)
    assert not advice.moves and "first seen in fri.csv" in advice.alarms[0].text


@pytest.mark.parametrize("names", [(), ("mon.csv",), ("fri.csv", "mon.csv")])
def test_a_chip_that_is_well_has_no_alarm(names):
    assert advice_after(*names).alarms == []


@pytest.mark.parametrize(
    ("name", "labels", "since"),
    [("cz_log.csv", [("A", "B"), ("B", "C")], "2026-12-14"), ("rb_log.csv", ["A"], "2026-12-18")],
)
def test_a_gate_error_that_rose_is_an_alarm(name, labels, since):
    advice = advice_after(name)
    assert [alarm.label for alarm in advice.alarms if "rose" in alarm.text and since in alarm.text] == labels
    assert {alarm.label for alarm in advice.alarms} == set(labels) and "from data up to 2026-12-18" in repr(advice)


def test_a_month_of_mere_noise_raises_no_alarm(tmp_path):
    rng = np.random.default_rng(0)
    rows = [f"2026-03-{day:02},{q},{40 * rng.lognormal(0, 0.15):.1f}" for day in range(1, 31) for q in "ABC"]
    (tmp_path / "log.csv").write_text("\n".join(["date,qubit,T1 (us)", *rows]))
    assert advice_after(tmp_path / "log.csv").alarms == []


def test_a_model_that_explains_little_says_so_first():
    advice = advice_after(chip=REAL / "baqis_dongling.json")
    assert f"explains only {advice.checks[0].explained:.0%}" in repr(advice).splitlines()[0]


def test_what_a_reader_had_to_settle_is_an_alarm(tmp_path):
    (tmp_path / "chip.csv").write_text("qubit,f01 (GHz),f_max (GHz)\n7,5.02,5.0\n8,5.402,5.4\n\nqubit_a,qubit_b\n7,8")
    device = bn.load_device(tmp_path / "chip.csv")
    (alarm,) = bn.advise(device).alarms
    assert alarm.label == next(iter(device.qubits)) and "20 MHz above its stated maximum" in alarm.text


def test_a_drive_far_from_its_record_is_an_alarm():
    advice = advice_after(chip=REAL / "qibolab_qw5q_platinum_calibration.json")
    assert any(alarm.label == "4" and "is driven at 6.2640 GHz" in alarm.text for alarm in advice.alarms)
