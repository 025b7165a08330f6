"""Capture and the publisher on a robot, calibration on a workstation, and the link between them cut during a goal.

The machines are network namespaces that the test makes. They are joined to each other and to nothing else.
"""

import os
import shutil
import signal
import subprocess

import pytest
from action_msgs.msg import GoalStatus
from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.msg import Coverage, LookupTable
from hybrid_calib_ros.srv import GetCalibration, GetObservations

from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.nodes.common.qos import LATCHED


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


@pytest.fixture
def machines():
    robot, workstation, switch = names = [f"hybrid-calib-{os.getpid()}-{name}" for name in ("robot", "pc", "switch")]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", robot], capture_output=True).returncode:
        pytest.skip("making network namespaces needs iproute2 and root")
    try:
        ip("netns", "add", workstation)
        ip("netns", "add", switch)
        ip("-n", switch, "link", "add", "switch", "up", "type", "bridge", "mcast_snooping", "0")
        for number, machine in enumerate((robot, workstation), 1):
            ip("-n", switch, "link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", machine)
            ip("-n", switch, "link", "set", f"port{number}", "master", "switch", "up")
            ip("-n", machine, "address", "add", f"10.99.0.{number}/24", "dev", "eth0")
            ip("-n", machine, "link", "set", "eth0", "up")
            ip("-n", machine, "link", "set", "lo", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@pytest.mark.slow
def test_a_cut_link_loses_nothing_and_the_next_goal_succeeds(graph, machines):
    robot, workstation, switch = machines
    graph.run_in_namespace(["ip", "netns", "exec", workstation], cut_the_link_during_a_goal, robot, switch)


def cut_the_link_during_a_goal(graph, robot, switch):
    """Runs on the workstation."""
    on_robot = {"prefix": ("ip", "netns", "exec", robot), "environment": {"ROS_HOME": str(graph.folder / "robot")}}
    camera = graph.start("simulated_camera", **on_robot, scale=0.4, rate=20.0)
    graph.start("capture", **on_robot, max_views=6)
    publisher = graph.start("publisher", **on_robot)
    graph.start("calibration", auto_start=False, service_timeout=6.0)
    coverage, tables = (
        graph.listen(Coverage, "capture/coverage", LATCHED),
        graph.listen(LookupTable, "lookup_table", LATCHED),
    )
    graph.wait_for(lambda: coverage and coverage[-1].view_count == 6, "six views")
    camera.stop()
    assert graph.call(GetCalibration, "publisher/get_calibration").id == ""

    # The publisher is held until the link is cut, so that the goal cannot outrun the test.
    publisher.popen.send_signal(signal.SIGSTOP)
    feedback = []
    goal = graph.send_goal(Calibrate, "calibrate", feedback)
    graph.wait_for(lambda: any(each.fraction > 0 for each in feedback), "the solve")
    ip("-n", switch, "link", "set", "port1", "nomaster")
    publisher.popen.send_signal(signal.SIGCONT)
    cut = graph.result_of(goal.get_result_async())
    assert cut.status == GoalStatus.STATUS_ABORTED and "publisher/get_calibration" in cut.result.message
    assert len(load(cut.result.output_folder).observations.views) == 6 and not tables

    ip("-n", switch, "link", "set", "port1", "master", "switch")
    for node in ("capture", "publisher"):
        graph.diagnostic(node)
    status, result = graph.finish_goal(Calibrate, "calibrate")
    assert (status, result.live) == (GoalStatus.STATUS_SUCCEEDED, True), result.message
    assert list(result.camera_info.k) == pytest.approx(list(cut.result.camera_info.k))
    assert graph.wait_for(lambda: tables)[0].calibration_id == result.id
    assert len(graph.call(GetObservations, "capture/get_observations").observations.views) == 6
