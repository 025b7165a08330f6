from dataclasses import replace

import numpy as np
import pytest
from solved_rigs import another_capture, changed, knocked, mended, stored_rig, views

from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.recalibration.gate.reprojection import errors_on
from hybrid_calib_ros.recalibration.gate.same_capture import confirms
from hybrid_calib_ros.records.camera import Reason, Verdict
from hybrid_calib_ros.rig import calibrate_rig

KNOCK = (0.002, 0, 0)


@pytest.fixture(scope="module")
def after_knock():
    return calibrate_rig(views(1, 12, knocked(KNOCK)))


def judged(candidate, current, **options):
    return judge_candidate(candidate, current, **{"has_predecessor": False, "unasked": True, **options})


def with_reason(rig, code, level="weak"):
    return replace(rig, verdict=Verdict(level, (Reason(code, level, f"It is {code}.", ""),)))


def less_sure(rig, name, factor):
    camera = replace(rig.cameras[name], uncertainty_grid_px=factor * rig.cameras[name].uncertainty_grid_px)
    return replace(rig, cameras={**rig.cameras, name: camera})


@pytest.mark.parametrize("turn_rad", np.eye(3) * 0.002, ids=["pitch", "yaw", "roll"])
def test_the_corners_show_a_turn_about_any_axis(turn_rad):
    rig = stored_rig()
    own, off = (errors_on(each, rig, rig.poses, lambda: None).mean_px() for each in (rig, mended(rig, turn_rad)))
    assert own == pytest.approx(0.05 * np.sqrt(np.pi / 2), rel=0.1) and off > 1.5 * own


@pytest.mark.slow
def test_a_knocked_rig_is_replaced(after_knock):
    decision = judged(after_knock, stored_rig(), unasked=False)
    assert decision.accept and decision.code == "better_on_unseen_views"
    assert decision.candidate_error_px < 0.08 and decision.current_error_px > 0.2


@pytest.mark.slow
def test_a_rig_that_is_still_right_stays_against_one_that_is_surer_only_in_part(after_knock):
    right = replace(mended(stored_rig(), KNOCK), mended_from=None)
    decision = judged(less_sure(less_sure(after_knock, "left", 0.1), "right", 3), right)
    assert decision.code == "less_certain" and "the lens of right" in decision.reason
    assert not decision.accept and not confirms(decision, after_knock, right)


@pytest.mark.slow
def test_a_knock_does_not_let_in_a_rig_that_is_unsure_by_more(after_knock):
    weak = with_reason(less_sure(after_knock, "left", 10), "uncertain")
    assert judged(weak, stored_rig()).code == "too_uncertain"


@pytest.mark.slow
def test_more_instants_of_the_same_capture_replace_a_weak_rig_unless_they_bring_doubts():
    rig = stored_rig()
    early = calibrate_rig({n: c.observations.with_views(c.observations.views[:4]) for n, c in rig.cameras.items()})
    assert early.verdict.level == "weak"
    assert judged(rig, early).code == "more_views" and judged(early, rig).code == "less_certain"
    shaky = with_reason(rig, "not_synchronised")
    assert judged(shaky, early).accept and judged(shaky, early, has_predecessor=True).code == "unreliable"


def test_the_decisions_that_need_no_test():
    rig = stored_rig()
    assert judged(rig, None).code == "first" and judged(with_reason(rig, "not_paired", "failed"), None).code == "failed"
    assert judged(rig, rig).code == "same_views" and not judged(with_reason(rig, "uncertain"), rig).accept
    assert judged(rig, mended(rig, KNOCK)).code == "unreliable"  # a capture that was resumed must not undo a mend
    alike = replace(another_capture(1), camera_from_rig=rig.camera_from_rig)
    assert judged(with_reason(alike, "not_synchronised"), rig).code == "unreliable"
    three = changed(
        rig,
        cameras={**rig.cameras, "top": rig.cameras["left"]},
        camera_from_rig={**rig.camera_from_rig, "top": np.eye(4)},
    )
    assert judged(rig, three).code == "new_image_size"
    assert judged(with_reason(rig, "uncertain"), three).code == "too_uncertain"
