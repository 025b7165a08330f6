from dataclasses import replace

import pytest

from benchmarks.recalibration import BAD_CAPTURES, capture
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.recalibration.replacement import judge_replacement
from hybrid_calib_ros.record import Verdict
from hybrid_calib_ros.simulation.lenses import LENSES

LENS, VIEWS = LENSES["wide"], 18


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


def test_progress_can_cancel(current, after_a_change):
    def cancel(stage, fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        judge_replacement(after_a_change, current, progress=cancel)
