"""Checking a live rig with the board, on a real pair's photographs."""

import subprocess
import sys

import pytest
from action_msgs.msg import GoalStatus
from hybrid_calib_ros.action import CheckCalibration
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.srv import SetCalibration
from ros_rig import start_for_pair
from solved_rigs import changed, turned

import hybrid_calib_ros as hc
from benchmarks.stereo_rigs import live_rig
from hybrid_calib_ros.nodes.common.qos import LATCHED

RIG = "hybrid_calib_rig"


@pytest.mark.slow
def test_a_rig_is_right_until_its_mount_is_turned(graph, shared):
    def check(**fields):
        return graph.finish_goal(CheckCalibration, f"{RIG}/check_calibration", **fields)

    def make_live(record):
        request = {"calibration_json": record.to_json(), "force": True}
        assert graph.call(SetCalibration, f"{RIG}/publisher/set_calibration", **request).success

    coverage = graph.listen(Coverage, f"{RIG}/capture/coverage", LATCHED)
    start_for_pair(graph, "rig_capture", **live_rig.BOARD | {"square": live_rig.SQUARE_M})
    start_for_pair(graph, "rig_calibration", auto_start=False)
    start_for_pair(graph, "rig_publisher")
    board = [word for name, value in live_rig.BOARD.items() for word in (f"--{name}", value)]
    command = ["rig", shared / "rigs/boofcv-bumblebee2", *board, "--output", graph.folder / "pair"]
    subprocess.run([sys.executable, "-m", "hybrid_calib_ros.cli", *command], capture_output=True, check=True)
    rig = hc.load_rig(graph.folder / "pair")
    graph.wait_for(lambda: coverage, "capture")
    for fields, cause in (({}, "nothing to check"), ({"calibration_file": "pair"}, "hybrid-calib check")):
        status, result = check(**fields)
        assert status == GoalStatus.STATUS_ABORTED and cause in result.message

    make_live(rig)
    for driver in live_rig.driver_commands(shared, graph.namespace, rate=4):
        graph.run(driver)
    status, result = check(view_count=8)
    assert (status, result.status, result.id) == (GoalStatus.STATUS_SUCCEEDED, "right", rig.id), result.message
    assert result.view_count >= 8 and 0 < result.rms_px < 0.2

    make_live(changed(rig, camera_from_rig=turned(rig.camera_from_rig, (0.004, 0, 0))))
    result = check(view_count=8)[1]
    assert result.status == "off" and "right against left has changed: a pitch of 0.2" in result.message
