"""The verbs, as the installed program, against real nodes."""

import pytest
from board_frames import frame
from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.msg import Coverage
from ros_camera import calibration, image_message, stock, views_message
from ros_control import control, status_rows
from ros_driver import REMAP, Driver, factory_info
from std_srvs.srv import Trigger

from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.nodes.common.isolation import private_graph
from hybrid_calib_ros.nodes.common.qos import LATCHED


@pytest.fixture(scope="module")
def robot(module_graph):
    """The calibration node has a ROS_HOME of its own, as on another machine."""
    graph = module_graph
    stock(graph, calibration())
    graph.start("publisher", *REMAP)
    graph.start("capture", *REMAP)
    far = {"ROS_HOME": str(graph.folder / "far")}
    graph.solver = graph.start("calibration", environment=far, output=str(graph.folder / "out"), auto_start=False)
    graph.driver = Driver(graph)
    graph.driver.state(driver="other")
    graph.diagnostic("capture")
    graph.diagnostic("calibration")
    return graph


def show_the_board(robot):
    """In six poses, through the lens of `calibration()`."""
    coverage = robot.listen(Coverage, "capture/coverage", LATCHED)
    for index in range(6):
        image = image_message(frame(index))
        robot.driver.until(lambda shown=index: coverage and coverage[-1].view_count > shown, message=image)


def test_each_verb_reaches_its_node_and_says_what_happened(robot):
    camera = robot.namespace
    expected = {
        f"status {camera} --wait 60": (0, calibration().id),
        f"reset {camera[1:]}": (0, "fresh capture"),
        f"calibrate {camera} --model none": (1, "the model must be one of"),
        f"rollback {camera}": (1, "no earlier calibration"),
        "status /elsewhere --wait 0": (3, "no node of ours runs"),
        "check --views 0": (2, "must be from 1"),
    }
    for (status, text), (found, log) in zip(expected.values(), control(robot, *expected), strict=True):
        assert found == status and text in log, log


@pytest.mark.slow
def test_a_wrong_calibration_is_handed_over_found_off_and_rolled_back_in_a_far_result_folder_too(robot):
    driver, folder = robot.driver, robot.folder / "out"
    _, result = robot.finish_goal(Calibrate, "calibrate", observations=views_message(1.03, 1))
    assert load(folder).id == result.id
    advice = driver.state(live_id=result.id, driver="other").driver_advice
    handed, checked = control(robot, advice.partition(" control ")[2], f"check {robot.namespace} --timeout 0,1")
    assert handed[0] == 0 and driver.holds.k[0] == result.camera_info.k[0]
    assert checked[0] == 1 and "no new view" in checked[1]
    show_the_board(robot)
    ((status, log),) = control(robot, f"check {robot.namespace}")
    assert status == 1 and "is off" in log, log
    status, rows = status_rows(robot)
    assert status == 1 and rows["live"].startswith(f"Calibration {result.id} is live, but it is no longer right")
    assert "is off" in rows["check"] and "last solve" not in rows and rows["next"].startswith("Calibrate again.")
    report = robot.diagnostic("calibration")
    assert report.level == report.ERROR and report.message == rows["check"]
    assert f"Calibration {result.id} is live, but it is no longer right" in robot.solver.log
    (rolled_back,) = control(robot, f"rollback {robot.namespace}")
    assert robot.call(Trigger, "capture/reset").success  # a check takes only the views of the last minute
    show_the_board(robot)
    (checked,) = control(robot, f"check {robot.namespace}")
    assert rolled_back[0] == checked[0] == 0 and "still right" in checked[1], checked[1]
    status, rows = status_rows(robot)
    assert status == 0 and calibration().id in rows["live"] and "still right" in rows["check"]
    assert result.id not in str(rows) and "nothing more is needed" in rows["next"]
    driver.until(lambda: (folder / "rolled-back").exists() and (folder / "report.html").exists())
    assert (load(folder).id, load(folder / "rolled-back" / result.id).id) == (calibration().id, result.id)
    assert control(robot, handed[1].strip().partition(" control ")[2])[0][0] == 0 and driver.holds == factory_info()


def test_one_camera_needs_no_name_and_two_do(robot):
    # In a graph of its own: nodes that other tests have killed linger in the shared one.
    with private_graph():
        first = robot.start("publisher", namespace="/left/hybrid_calib")
        robot.wait_for_log(first, "no calibration")
        ((status, log),) = control(robot, "")
        assert status == 1 and "/left/hybrid_calib" in log and "no calibration" in log
        robot.wait_for_log(robot.start("publisher", namespace="/right/hybrid_calib"), "no calibration")
        lines = ("rollback --wait 60", "status /right/image_raw --wait 60", "reset left --wait 8")
        unnamed, named, absent = control(robot, *lines)
    assert unnamed[0] == 2 and "/left, /right" in unnamed[1]
    assert "/right/hybrid_calib" in named[1]
    assert absent[0] == 3 and "no capture node" in absent[1]
