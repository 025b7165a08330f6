from dataclasses import replace

import pytest

from benchmarks.unattended.recalibration import BAD_CAPTURES, capture
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.recalibration.replacement import judge_replacement
from hybrid_calib_ros.records.camera import Verdict
from hybrid_calib_ros.simulation.lenses import LENSES

LENS, VIEWS, MOVING = LENSES["wide"], 18, replace(LENSES["fisheye"], pupil_m=0.01)


@pytest.fixture(scope="module")
def current():
    return calibrate(capture("good", LENS, 0, VIEWS))


@pytest.fixture(scope="module")
def after_a_change():
    return calibrate(capture("good", LENS.zoomed(1.01), 1, 12))


def test_a_good_capture_goes_live_after_the_lens_changed(current, after_a_change):
    decision = judge_replacement(after_a_change, current)
    assert (decision.accept, decision.code) == (True, "better_on_unseen_views")
    assert 0.2 < decision.candidate_error_px < decision.current_error_px
    assert "was off by" in decision.reason


@pytest.mark.parametrize("kind", BAD_CAPTURES)
def test_a_bad_capture_never_replaces_a_calibration_that_is_right(current, kind):
    decision = judge_replacement(calibrate(capture(kind, LENS, 3, 12)), current)
    assert not decision.accept
    assert decision.code in ("failed", "unreliable", "less_certain", "too_uncertain")


def test_a_focus_change_halfway_is_caught_even_if_the_verdict_misses_it(current):
    candidate = calibrate(capture("focus change", LENS.zoomed(1.05), 3, 12))
    decision = judge_replacement(replace(candidate, verdict=Verdict("good", ())), current)
    assert (decision.accept, "during the capture" in decision.reason) == (False, True)


def test_a_perfect_model_of_another_tool_wins_on_unseen_views(after_a_change):
    decision = judge_replacement(replace(after_a_change, verdict=Verdict("good", ())), LENS.zoomed(1.01))
    assert (decision.accept, decision.code) == (False, "worse_on_unseen_views")
    assert decision.candidate_error_px > decision.current_error_px


def test_a_model_that_does_not_fit_stays_off_although_its_table_is_better(current):
    decision = judge_replacement(calibrate(capture("good", LENSES["fisheye"], 1, 12), model="plumb_bob"), current)
    assert (decision.accept, decision.code) == (False, "unfit_model")


def test_a_poor_capture_at_another_image_size_stays_off(current):
    decision = judge_replacement(calibrate(capture("one corner", LENS.scaled(0.5), 3, 12)), current)
    assert (decision.accept, decision.code) == (False, "too_uncertain")
    assert "960x540" in decision.reason


def test_cases_that_need_no_unseen_views(current):
    failed = replace(current, verdict=Verdict("failed", ()))
    pairs = ((current, None), (failed, None), (current, LENS.scaled(0.5)), (current, current))
    assert [(d.accept, d.code) for d in (judge_replacement(*pair) for pair in pairs)] == [
        (True, "first"),
        (False, "failed"),
        (True, "new_image_size"),
        (True, "same_views"),
    ]


@pytest.fixture(scope="module")
def biased():
    """As a solve that knows no pupil leaves it: bent to near boards, and sure of itself."""
    result = calibrate(capture("good", MOVING, 4, 12), working_distance_m=0.45)
    sure = result.uncertainty_grid_px / 10
    return replace(result, pupil_shift_m=None, working_distance_m=None, printed_board=None, uncertainty_grid_px=sure)


@pytest.fixture(scope="module")
def for_far_points():
    return calibrate(capture("good", MOVING, 5, 12))


@pytest.mark.slow
def test_a_calibration_without_the_pupil_gives_way_whatever_error_it_states(biased, for_far_points):
    decision = judge_replacement(for_far_points, biased)
    assert (decision.accept, decision.code) == (True, "better_on_unseen_views")


def test_on_the_same_views_the_solve_with_the_pupil_wins_whatever_the_verdicts(for_far_points):
    old = replace(for_far_points, pupil_shift_m=None, verdict=Verdict("good", ()))
    new = replace(for_far_points, verdict=Verdict("weak", ()))
    assert (judge_replacement(new, old).code, judge_replacement(old, new).code) == ("same_views", "less_certain")


@pytest.mark.slow
def test_another_working_distance_goes_live_although_it_is_no_surer(current):
    candidate = replace(calibrate(capture("good", LENS, 6, 12), working_distance_m=0.3), verdict=Verdict("good", ()))
    decision = judge_replacement(candidate, current)
    assert (decision.accept, decision.code) == (True, "new_working_distance")
    assert judge_replacement(replace(candidate, working_distance_m=None), current).code == "less_certain"
    weak = replace(current, working_distance_m=0.3, verdict=Verdict("weak", ()))
    assert judge_replacement(weak, current).code == "same_views"


def test_progress_can_cancel(current, after_a_change):
    def cancel(stage, fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        judge_replacement(after_a_change, current, progress=cancel)
