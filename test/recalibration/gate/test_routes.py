"""Each route into a store. test/nodes/ takes goals, mends and a rig's lens down theirs through real nodes."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest
from solved_rigs import PAIR, another_capture, changed, mended, stored_rig, views

import hybrid_calib_ros as hc
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.gate.rig_lenses import RigLenses
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store, camera_folder
from hybrid_calib_ros.records.camera import Reason, Verdict

WEAK = Verdict("weak", (Reason("uncertain", "weak", "It is uncertain.", ""),))
FAILED = Verdict("failed", ())


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))


def gate_of(result, name):
    """With `result` live."""
    cameras = getattr(result, "cameras", ())
    gate = Gate(Store(camera_folder(name) / (RIG_HISTORY if cameras else "history")), cameras)
    gate.offer(result, None, replaces_id="")
    return gate


def live_id(gate):
    return gate.store.load().record.id


def in_a_rig(lens, **fields):
    """The left camera's publisher, with its own calibration live, beside a rig that has `lens` for it."""
    gate = gate_of(stored_rig().cameras["left"], "left")
    rig = another_capture(1)
    gate_of(changed(rig, cameras={**rig.cameras, "left": lens}, **fields), "rig")
    return gate, RigLenses(gate, "left")


@pytest.fixture(scope="module")
def zoomed_lens():
    zoomed = replace(PAIR, lenses={**PAIR.lenses, "left": PAIR.lenses["left"].zoomed(1.02)})
    return hc.calibrate(views(2, 12, zoomed)["left"])


@pytest.fixture(params=["camera", "rig"])
def old_and_new(request):
    rigs = stored_rig(), another_capture(1)
    return rigs if request.param == "rig" else [rig.cameras["left"] for rig in rigs]


def test_nothing_but_the_gate_changes_a_store():
    package = Path(hc.__file__).parent
    callers = {
        str(path.relative_to(package))
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr in ("add", "add_or_extend", "roll_back")
        and "store" in ast.unparse(node.value).lower()
    }
    assert callers == {"recalibration/gate/admission.py"}


def test_an_offer_must_name_the_live_one_and_not_have_failed_unless_it_is_forced(old_and_new):
    old, new = old_and_new
    gate = gate_of(old, "it")
    with pytest.raises(hc.CalibrationError, match=f"{old.id} is live"):
        gate.offer(new, old, replaces_id="")
    with pytest.raises(hc.CalibrationError, match="only force"):
        gate.offer(replace(new, verdict=FAILED), old, replaces_id=old.id)
    assert live_id(gate) == old.id
    gate.offer(replace(new, verdict=FAILED), old, replaces_id="", force=True)
    assert live_id(gate) == new.id


def test_what_was_rolled_back_returns_by_neither_an_offer_nor_a_folder(old_and_new):
    old, new = old_and_new
    gate = gate_of(old, "it")
    gate.offer(new, old, replaces_id=old.id)
    assert gate.roll_back(new).record.id == old.id
    with pytest.raises(hc.CalibrationError, match="rolled back"):
        gate.offer(new, old, replaces_id=old.id)
    assert not gate.adopt(new) and live_id(gate) == old.id


def test_a_folder_of_the_command_is_adopted_once_and_never_if_it_failed(old_and_new):
    old, new = old_and_new
    gate = gate_of(old, "it")
    with pytest.raises(hc.InputError, match="verdict failed"):
        gate.adopt(replace(new, verdict=FAILED))
    assert gate.adopt(new) and live_id(gate) == new.id
    gate.offer(old, new, replaces_id=new.id)
    assert not gate.adopt(new) and live_id(gate) == old.id


def test_a_mend_goes_live_only_over_its_own_board_calibration():
    board = stored_rig()
    gate = gate_of(board, "rig")
    with pytest.raises(hc.CalibrationError, match="not the live board"):
        gate.offer(mended(another_capture(1), (1e-3, 0, 0)), board, replaces_id=board.id)
    mend = mended(board, (1e-3, 0, 0))
    assert gate.offer(mend, board, replaces_id=board.id).record.id == mend.id


def test_a_rigs_weak_lens_of_another_size_does_not_replace_a_good_calibration():
    half = hc.calibrate(views(1, 8, PAIR.scaled(0.5))["left"])
    gate, lenses = in_a_rig(replace(half, verdict=WEAK))
    assert "Only a good one may replace it" in lenses.take_in()
    assert live_id(gate) == stored_rig().cameras["left"].id


def test_a_rigs_lens_with_an_equal_verdict_must_earn_its_place_and_is_weighed_once():
    gate, lenses = in_a_rig(another_capture(1).cameras["left"])
    assert "not clearly surer" in lenses.take_in()
    assert live_id(gate) == stored_rig().cameras["left"].id
    assert not RigLenses(gate, "left").take_in()


@pytest.mark.slow
def test_a_rigs_lens_goes_live_when_the_camera_has_changed_but_does_not_delay_the_start(zoomed_lens):
    gate, lenses = in_a_rig(zoomed_lens)
    assert not lenses.take_in(postpone=True) and lenses.postponed
    lenses.stop()
    with pytest.raises(RuntimeError, match="stopped"):
        lenses.take_in()
    assert live_id(gate) == stored_rig().cameras["left"].id
    lenses = RigLenses(gate, "left")
    lenses.take_in(postpone=True)
    lenses.take_in()
    assert live_id(gate) == zoomed_lens.id and not lenses.postponed


@pytest.mark.slow
def test_a_lens_that_a_rig_only_kept_gets_no_credit_for_a_refit(zoomed_lens):
    """The views show a zoom of 2%. A refit would find it, but the kept lens is further off than the camera's own."""
    wrong = replace(PAIR, lenses={**PAIR.lenses, "left": PAIR.lenses["left"].zoomed(0.9)})
    kept = replace(zoomed_lens, models=hc.calibrate(views(2, 8, wrong)["left"]).models)
    gate, lenses = in_a_rig(kept, kept_intrinsics=("left",))
    assert "does not take its lens" in lenses.take_in()
    assert live_id(gate) == stored_rig().cameras["left"].id
