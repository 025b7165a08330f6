from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from board_frames import LENS

from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.capture.display.panel import draw_panel
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.solving.attempt import LOCKED, NO_RESULT, ROLLED_BACK, UNAVAILABLE, Attempt
from hybrid_calib_ros.capture.solving.summary import Surroundings, state_after
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.simulation.scenes import simulate

ROBOT = Surroundings("control reset", driver_note="The driver has old values.", driver_advice="Hand it over.")
PLACEMENTS = {"good": {"min_visible": 0.5}, "weak": {"region": (0.4, 0.4, 0.6, 0.6), "span": (0.3, 0.4)}}


@cache
def attempt(level):
    placement = PLACEMENTS.get(level, {"max_tilt_rad": 0.01, "face_axis": True})
    record = calibrate(simulate(LENS, 0, 20, noise_px=0.05, **placement).observations)
    assert record.verdict.level == level
    ending = {"decision": "failed"} if level == "failed" else {"decision": "first", "live": True}
    return Attempt("a", 20, saved=True, report="/out/report.html", **ending).giving(record)


def test_a_good_result_ends_the_capture_and_points_to_the_driver():
    state = state_after(attempt("good"), ROBOT)
    assert (state.done, state.wants_views, state.next_step) == (True, False, "Hand it over.")
    assert state.summary[0].startswith("Verdict good") and "px" in state.summary[0]
    assert state.summary[1:] == (f"Calibration {state.id} is live.", "Report: /out/report.html", ROBOT.driver_note)


def test_a_weak_result_says_what_is_missing_and_asks_for_it():
    state = state_after(attempt("weak"), ROBOT)
    assert state.wants_views and not state.done and state.next_step.startswith("Add")
    assert any("covered only" in line for line in state.summary)


def test_a_failed_result_shows_no_figure_of_its_lens():
    state = state_after(attempt("failed"), ROBOT)
    assert state.wants_views and "tilted" in state.next_step
    assert "Not live." in state.summary and not any("px" in line or "driver" in line for line in state.summary)


def test_a_weakness_that_views_cannot_cure_ends_the_capture():
    misfit = Reason("camera_info_misfit", "weak", "No model fits.", "Use the table.")
    state = state_after(replace(attempt("weak"), reasons=(misfit,)), Surroundings())
    assert (state.done, state.wants_views, state.next_step) == (True, False, "Use the table.")


@pytest.mark.parametrize(
    ("ending", "wants_views", "done", "step"),
    [
        ({"decision": LOCKED}, False, False, "locked:=false"),
        ({"decision": UNAVAILABLE}, False, False, "views are kept"),
        ({"decision": ROLLED_BACK}, False, True, "control reset"),
        ({"decision": "unreliable"}, False, True, "control reset"),
        ({"decision": "less_certain"}, False, True, "nothing more"),
        ({"decision": "less_certain", "saved": False}, False, False, "nothing more"),
        ({"decision": "untested"}, True, False, "more places"),
        ({"decision": NO_RESULT, "id": ""}, True, False, "more places"),
        ({"dry_run": True}, False, False, "without dry_run"),
    ],
)
def test_a_result_that_is_not_live_says_so_and_keeps_the_views_while_they_may_serve(ending, wants_views, done, step):
    state = state_after(replace(attempt("good"), live=False, why="it is so. And more", **ending), ROBOT)
    assert (state.wants_views, state.done) == (wants_views, done) and step in state.next_step
    assert any(line.startswith(("Not live", "There is no result")) for line in state.summary)


def test_the_panel_keeps_its_size_and_shows_the_progress_and_then_the_outcome():
    outcome = state_after(attempt("weak"), ROBOT)
    solves = (replace(outcome, summary=()), replace(outcome, summary=(), stage="refinement", fraction=0.25), outcome)
    before, during, after = (draw_panel(640, "kept", Guidance(None, False, "Move.", solve=each)) for each in solves)
    assert before.shape == during.shape == after.shape
    assert np.count_nonzero(during[0, :, 2] > 200) == 160
    assert np.count_nonzero(after.max(axis=2) > 128) > 2 * np.count_nonzero(during.max(axis=2) > 128)
