"""The whole loop without ROS, with users who do not do as they are told."""

from collections import Counter

import pytest
from board_frames import LENS

from benchmarks.live_capture.habits import PATIENCE_S, rehearse_habit
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px


@pytest.mark.parametrize("habit", ["short_reach", "deaf", "leaves"])
@pytest.mark.slow
def test_each_habit_ends_with_a_calibration_that_says_what_it_lacks(habit):
    loop, stopped_s = rehearse_habit(habit, LENS, 0)
    live, solve, pixels = loop.live, loop.guidance.solve, probe_pixels(LENS)
    assert stopped_s < PATIENCE_S and solve.view_count == loop.session.state.view_count
    assert ray_error_px(live.generic, LENS, pixels[live.generic.covers(pixels)]) < 3 * live.expected_error_px
    assert len(live.poses) >= 0.8 * solve.view_count
    if habit != "leaves":
        if live.verdict.level == "good":  # what it lacks then costs less than the tolerance
            assert ray_error_px(live.generic, LENS, pixels) < 1
            assert "uncovered" in {reason.code for reason in live.verdict.reasons}
        else:
            assert "covered only" in loop.guidance.advice or "past the limit" in loop.guidance.advice
        assert not loop.guidance.suggestion or max(Counter(loop.asked).values()) <= 4
    loop.wait(600)
    assert loop.session.state.finished
