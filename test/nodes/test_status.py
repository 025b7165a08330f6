"""The one status: its rules on the nodes' messages, and then over real nodes as `control status` shows it."""

from dataclasses import replace

import pytest
from board_frames import frame
from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.msg import CalibrationState, Coverage, PublisherState
from ros_camera import calibration, image_message, stock
from ros_control import status_rows
from ros_driver import REMAP, Driver
from std_srvs.srv import Trigger

from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.reports import Check, Report
from hybrid_calib_ros.nodes.status import Heard, status_of

SOLVED = Heard(
    "/camera",
    capture=Coverage(capture_id="first", view_count=20, finished=True, advice="Done."),
    calibration=CalibrationState(
        capture_id="first", id="new", verdict="good", live=True, done=True, summary=["Fine."], next_step="Done."
    ),
    publisher=PublisherState(camera_name="camera", live_id="new", verdict="good"),
)
FRESH_CAPTURE = Coverage(capture_id="second", advice="Show the board.")
RIGHT = Check("new", "first", "right", "It is still right.")
OFF = Check("new", "first", "off", "It is off by 9 px.", "It is off by 9 px.")


def watching(level, status, calibration_id="new", **values):
    return {"watch": Report(f"{status}. So it seems.", level, {"id": calibration_id, "status": status, **values})}


def test_a_solve_is_told_of_only_while_its_capture_lasts():
    assert status_of(SOLVED).now.details == ("Fine.",)
    status = status_of(replace(SOLVED, capture=FRESH_CAPTURE))
    assert status.last_solve is None and status.now.text == "To calibrate again: Show the board."
    assert status.live.calibration_id == "new" and status.is_usable


@pytest.mark.parametrize("said", [{"check": RIGHT}, {"check": OFF}, {"reports": watching(ERROR, "off")}])
def test_a_finding_is_shown_only_beside_its_calibration(said):
    assert status_of(replace(SOLVED, **said)).findings
    earlier = PublisherState(camera_name="camera", live_id="old", verdict="good")
    status = status_of(replace(SOLVED, publisher=earlier, **said))
    assert not status.findings and status.last_solve is None and status.is_usable


@pytest.mark.parametrize(
    ("check", "reports"),
    [
        (OFF, watching(OK, "right")),
        (replace(OFF, status="unknown", message="Cannot tell."), {}),
        (replace(OFF, stage="waiting for views"), {}),
        (RIGHT, watching(WARN, "off")),
        (RIGHT, watching(ERROR, "unknown", cause="behind")),
    ],
)
def test_nothing_is_called_good_beside_a_finding_of_off(check, reports):
    status = status_of(replace(SOLVED, check=check, reports=reports))
    assert not status.is_usable and status.live.tone == "failed"
    assert [finding.tone for finding in status.findings.values()] == ["failed"]
    assert status.last_solve is None and status.now.tone != "good"


def test_a_watch_that_cannot_work_and_a_silent_node_are_told_of():
    status = status_of(replace(SOLVED, reports=watching(WARN, "unknown"), silent=("rectify",)))
    assert status.live.title == "Live, but not watched" and status.is_usable
    assert status.warnings == ("The rectify node does not answer.",)


def test_lost_frames_are_told_of_beside_another_trouble():
    reports = {"capture": Report("The board is not found.", WARN, {"frame_loss": "only 3.0 of 30 frames arrive"})}
    assert "Only 3.0 of 30 frames arrive." in status_of(replace(SOLVED, reports=reports)).warnings


@pytest.mark.slow
def test_a_restart_names_the_live_calibration_and_starting_again_drops_the_old_advice(graph):
    stock(graph, calibration())
    graph.start("publisher", *REMAP)
    graph.start("capture", *REMAP)
    solver = graph.start("calibration", auto_start=False)
    graph.driver = Driver(graph)
    coverage = graph.listen(Coverage, "capture/coverage", LATCHED)
    graph.driver.until(lambda: coverage and coverage[-1].view_count, message=image_message(frame(0)))
    graph.wait_for_log(solver, f"Calibration {calibration().id} is live")

    solves = graph.listen(CalibrationState, "calibration/state", LATCHED)
    graph.finish_goal(Calibrate, "calibrate")  # one view gives no usable result
    advice = graph.wait_for(lambda: solves and solves[-1].next_step)
    _, rows = status_rows(graph)
    assert rows["last solve"].startswith(solves[-1].summary[0])

    assert graph.call(Trigger, "capture/reset").success
    status, rows = status_rows(graph)
    assert status == 0 and calibration().id in rows["live"]
    assert "last solve" not in rows and advice not in rows["next"]
