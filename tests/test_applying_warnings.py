"""`apply_plan` warns and refuses only where there is cause: each case beside its near miss."""

import pytest
from test_applying import platform, quam_state

import bcd_nna as bn


@pytest.mark.parametrize("offsets", [{"joint_offset": 0.05}, {"joint_offset": 0.05, "independent_offset": 0.1}])
def test_two_offsets_are_said_to_move_only_if_there_are_two(offsets, tmp_path):
    changes = bn.apply_plan({"q": 4.95}, quam_state(tmp_path / "lab", offsets), tmp_path / "new")
    assert any("both offsets" in note for note in changes.notes) == (len(offsets) == 2)


@pytest.mark.parametrize("unit", [1, 1e3, 1e9])
@pytest.mark.parametrize(("ghz", "is_like"), [(1.9, False), (2, True), (15, True), (15.1, False)])
def test_a_typed_plan_is_refused_if_a_second_column_may_hold_frequencies(ghz, is_like, unit, tmp_path):
    (plan := tmp_path / "plan.csv").write_text(f"qubit,frequency (GHz),other\n0,4.75,{ghz * unit}\n")
    source = platform(tmp_path / "lab")
    if is_like:
        with pytest.raises(bn.InputError, match="may hold frequencies too"):
            bn.apply_plan(plan, source, tmp_path / "new")
    else:
        assert bn.load_device(bn.apply_plan(plan, source, tmp_path / "new").out).qubits["0"].idle_ghz == 4.75
