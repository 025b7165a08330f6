"""Capture and the solve as one loop, through the real nodes, with nobody sending a goal."""

import sys
import time

import numpy as np
import pytest
from hybrid_calib_ros.msg import CalibrationState, Coverage
from hybrid_calib_ros.srv import GetCalibration
from ros_camera import LENS, calibration, stock
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from benchmarks.live_capture.live_captures import BOARDS, Watch, command_line_result
from benchmarks.real_captures.held_out import unseen_error_px
from hybrid_calib_ros.calibration import Calibration
from hybrid_calib_ros.capture.display.panel import GREEN
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.recalibration.gate.decision import rank


def live_calibration(graph):
    return Calibration.from_json(graph.call(GetCalibration, "publisher/get_calibration").calibration_json)


@pytest.mark.parametrize("name", ["boofcv-sony", "euroc-aprilgrid"])
@pytest.mark.slow
def test_a_driver_that_follows_no_advice_ends_as_well_as_the_command_line(graph, shared, name):
    folder, watch = shared / "datasets" / name / "images", Watch(graph.node)
    graph.start("capture", "-r", "image:=driver/image_raw", **BOARDS[name])
    graph.start("publisher", "-r", "image:=driver/image_raw")
    solver = graph.start("calibration")
    offline = command_line_result(shared, name)
    driver = [sys.executable, shared / "plain_driver.py", folder, "--namespace", f"{graph.namespace}/driver"]
    graph.run([*driver, "--hold", "0.5", "--rate", "10"])

    def has_most_photographs():  # a slow machine misses some, and finds them in a later round
        return watch.coverage.finished or watch.coverage.view_count >= 0.6 * len(offline.poses)

    graph.wait_for(
        lambda: has_most_photographs() and watch.is_settled(10), "the last views to be solved", timeout_s=400
    )
    live = live_calibration(graph)
    assert rank(live) >= rank(offline)
    assert watch.coverage.finished or len(live.poses) >= 0.6 * len(offline.poses)  # a good verdict may end it sooner
    live_px, offline_px = (unseen_error_px(each.near, offline.observations.views) for each in (live, offline))
    assert live_px < 1.1 * offline_px
    assert watch.state.wants_views == (live.verdict.level == "weak")
    assert all(line in solver.log for line in watch.state.summary) and watch.state.report in solver.log
    assert max(len(line.partition("]: ")[2]) for line in solver.log.splitlines()) < 300
    assert not graph.call(GetCalibration, "publisher/get_calibration").earlier_ids


@pytest.mark.slow
def test_a_lock_is_told_first_and_not_retried_and_a_rollback_ends_the_capture(graph):
    stock(graph, calibration(1.03))
    states = graph.listen(CalibrationState, "calibration/state", LATCHED)
    coverage = graph.listen(Coverage, "capture/coverage", LATCHED)
    publisher = graph.start("publisher", locked=True)
    capture, solver = graph.start("capture"), graph.start("calibration")
    graph.wait_for_log(capture, "publisher is locked")
    camera = graph.start("simulated_camera", lens="wide", scale=1 / 3, rate=20)
    graph.wait_for(lambda: states and states[-1].decision == "locked" and not states[-1].stage, "the refusal")
    graph.wait_for(lambda: "locked:=false" in coverage[-1].advice, "capture to pass it on")
    tries, later_s = solver.log.count("calibrating from"), time.monotonic() + 7  # a passing refusal is retried in 5 s
    graph.wait_for(lambda: time.monotonic() > later_s)
    assert solver.log.count("calibrating from") == tries and not coverage[-1].finished

    camera.stop()
    publisher.stop()
    overlays = graph.listen(Image, "capture/overlay", 1)
    graph.start("publisher")
    graph.wait_for(lambda: states[-1].live and not states[-1].stage, "the same views to go live")

    def shows_a_good_outcome():
        picture = np.reshape(overlays[-1].data, (overlays[-1].height, overlays[-1].width, 3))
        return (picture[LENS.image_size[1]] == GREEN).all()

    graph.wait_for(lambda: overlays and shows_a_good_outcome(), "the overlay of a camera that has stopped")
    assert graph.call(Trigger, "publisher/rollback").success
    graph.wait_for(lambda: states[-1].decision == "rolled_back" and coverage[-1].finished, "the capture to end")
    assert not states[-1].live and "control reset" in states[-1].next_step
    assert live_calibration(graph).id == calibration(1.03).id
