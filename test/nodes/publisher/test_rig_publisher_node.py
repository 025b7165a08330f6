"""A pair's publisher beside two drivers and a URDF: what it publishes, and that all of it changes as one."""

from pathlib import Path

import numpy as np
import pytest
from ament_index_python.packages import get_package_prefix
from geometry_msgs.msg import TransformStamped
from hybrid_calib_ros.srv import GetCalibration
from known_rigs import RIGHT, mounted, moved, true_rig
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_driver import factory_info
from ros_rig import FACTORY, SIDES, Pair, numbers, start_for_pair, stock_rig
from solved_rigs import PAIR, another_capture, mended, stored_rig
from tf2_msgs.msg import TFMessage

from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.rigs import camera_from_rig_of, matrix_of, transform_message
from hybrid_calib_ros.recalibration.store.renaming import named_as
from hybrid_calib_ros.rig import Rig
from hybrid_calib_ros.simulation.lenses import LENSES

CONTROL = Path(get_package_prefix("hybrid_calib_ros"), "lib", "hybrid_calib_ros", "control")
OPTICAL = mounted((0.01, 0, 0.02), (-69, 69, -69))  # a driver's optical frame in its link
# The robot has the left camera, and each driver its own two frames. Nothing ties the right camera to the robot.
OTHERS = {
    "left_link": ("base_link", mounted((0.3, 0, 1))),
    "left_optical": ("left_link", OPTICAL),
    "right_optical": ("right_link", OPTICAL),
}


def broadcast(graph, links):
    message = TFMessage()
    for child, (parent, parent_from_child) in links.items():
        message.transforms.append(
            TransformStamped(child_frame_id=child, transform=transform_message(parent_from_child))
        )
        message.transforms[-1].header.frame_id = parent
    publisher = graph.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    publisher.publish(message)
    return publisher


def late_tree(robot, condition):
    """What a listener hears that starts now, once that meets the condition. No frame may have two parents."""

    def heard():
        messages = []
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        subscription = robot.node.create_subscription(TFMessage, "/tf_static", messages.append, latched)
        robot.pair.until(lambda: len(messages) >= robot.node.count_publishers("/tf_static"), "each broadcaster")
        robot.node.destroy_subscription(subscription)
        transforms = [each for message in messages for each in message.transforms]
        tree = {each.child_frame_id: (each.header.frame_id, matrix_of(each.transform)) for each in transforms}
        return condition(tree) and (tree, len(transforms))

    robot.wait_for(heard, "the transforms")  # this listener may have begun before the change, and heard both states
    tree, count = robot.wait_for(heard, "the transforms again")
    assert len(tree) == count
    return tree


def second_from_first(tree, first, second):
    def base_from(frame):
        return np.eye(4) if frame == "base_link" else base_from(tree[frame][0]) @ tree[frame][1]

    return np.linalg.inv(base_from(second)) @ base_from(first)


@pytest.fixture(scope="module")
def robot(module_graph):
    graph = module_graph
    graph.store = stock_rig(graph, stored_rig())
    broadcast(graph, OTHERS)
    graph.publisher = start_for_pair(graph, "rig_publisher")
    start_for_pair(graph, "rectify", projection="equidistant")
    graph.pair = Pair(graph)
    return graph


def test_each_camera_has_its_table_and_the_pair_a_stereo_camera_info(robot):
    pair, rig = robot.pair, stored_rig()
    left, right = pair.expect(rig)
    assert left.header.frame_id == right.header.frame_id == "left_optical_rectified"
    assert [*right.p[:3], 0, *right.p[4:]] == list(left.p)  # as the C++ StereoCameraModel asserts
    assert -right.p[3] / right.p[0] == pytest.approx(0.12, abs=2e-4)
    turn = np.reshape(right.r, (3, 3)).T @ np.reshape(left.r, (3, 3))
    assert np.allclose(turn, rig.camera_from_rig["right"][:3, :3])
    for side, driver in zip(SIDES, pair.drivers, strict=True):
        table = driver.table(lambda table, side=side: table.header.frame_id == f"{side}_optical")
        assert np.array_equal(GenericModel.from_message(table).control_points, rig.cameras[side].generic.control_points)
    assert np.allclose(camera_from_rig_of(pair.rigs[-1])["right"], PAIR.camera_from_rig["right"], atol=1e-3)
    assert (
        robot.diagnostic("hybrid_calib_rig/publisher", meanwhile=pair.send).message == "publishing a good calibration"
    )


def test_a_late_listener_gets_every_transform_and_the_drivers_keep_their_frames(robot):
    tree = late_tree(robot, lambda tree: "right_link" in tree)
    assert tree.keys() - OTHERS.keys() == {"right_link", "left_optical_rectified"}
    assert np.allclose(second_from_first(tree, "left_optical", "right_optical"), stored_rig().camera_from_rig["right"])
    r = np.reshape(robot.pair.left.infos[-1].r, (3, 3))
    assert np.allclose(second_from_first(tree, "left_optical", "left_optical_rectified")[:3, :3], r)


def test_a_new_rig_goes_live_between_two_instants_and_is_rolled_back_as_one(robot):
    pair, old, new = robot.pair, stored_rig(), another_capture(5)
    before = pair.expect(old)
    assert "is live, not" in pair.make_live(new, replaces_id="0" * 32).message
    assert "has the cameras a, b" in pair.make_live(named_as(new, "ab"), force=True).message
    assert pair.make_live(new, replaces_id=old.id).success
    assert all(list(one.r) != list(other.r) for one, other in zip(before, pair.expect(new), strict=True))
    tree = late_tree(robot, lambda tree: True)
    assert np.allclose(second_from_first(tree, "left_optical", "right_optical"), new.camera_from_rig["right"])

    assert pair.trigger("rollback").success
    assert [list(info.r) for info in pair.expect(old)] == [list(info.r) for info in before]
    assert robot.store.load().record.id == old.id and list(pair.state(live_id=old.id).rolled_back_ids) == [new.id]
    left, right = (
        {info.header.stamp.sec: list(info.r) == list(first.r) for info in driver.infos}
        for driver, first in zip(pair.drivers, before, strict=True)
    )
    assert {(left[stamp], right[stamp]) for stamp in left.keys() & right.keys()} == {(True, True), (False, False)}


def test_a_mend_is_marked_and_its_board_calibration_stays_at_hand(robot):
    pair, board = robot.pair, stored_rig()
    mend = mended(board, (1e-3, 0, 0))
    assert (
        "not the live board" in pair.make_live(mended(another_capture(1), (1e-3, 0, 0)), replaces_id=board.id).message
    )
    assert pair.make_live(mend, replaces_id=board.id).success
    pair.expect(mend)
    assert pair.rigs[-1].mended_from == pair.call(GetCalibration, "get_board_calibration").id == board.id
    assert pair.trigger("rollback").success


def test_when_one_driver_refuses_the_other_gets_its_values_back(robot):
    pair = robot.pair
    infos = pair.expect(stored_rig())
    pair.state(driver="other")
    pair.right.refuses = True
    answer = pair.trigger("hand_over")
    assert not answer.success and "for right" in answer.message and "read-only" in answer.message
    assert [info.k[0] for info in pair.left.given] == [infos[0].k[0], 400]
    assert pair.held() == FACTORY
    pair.right.refuses = False


@pytest.mark.slow
def test_controls_verbs_change_both_drivers(robot):
    pair, old, new = robot.pair, stored_rig(), another_capture(2)

    def control(*words):
        process = robot.run([CONTROL, *words])
        process.may_end = True
        pair.until(lambda: not process.alive, "control")
        assert process.wait() == 0, process.log
        return process.log

    assert pair.make_live(new, force=True).success
    infos, advice = pair.expect(new), pair.state(live_id=new.id, driver="other").driver_advice
    handed = control(*advice.partition(" control ")[2].split())
    assert pair.held() == numbers(infos)
    pair.state(driver="live")
    status = control("status", robot.namespace)
    assert status.startswith("rig ") and new.id in status and "hold the live calibration" in status
    control("rollback", robot.namespace)
    assert pair.held() == numbers(pair.expect(old))
    control(*handed.partition(" control ")[2].split())
    assert pair.held() == FACTORY


def test_a_urdf_that_comes_later_keeps_its_joint_and_the_camera_gets_a_frame_of_ours(robot):
    robot.pair.expect(stored_rig())
    broadcast(robot, {"right_link": ("base_link", mounted((0.3, -0.1, 1)))})
    tree = late_tree(robot, lambda tree: "right_calibrated_optical_frame" in tree)
    assert tree["right_link"][0] == "base_link"
    found = second_from_first(tree, "left_optical", "right_calibrated_optical_frame")
    assert np.allclose(found, stored_rig().camera_from_rig["right"])
    robot.pair.right.table(lambda table: table.header.frame_id == "right_calibrated_optical_frame")


def test_binned_fisheyes_share_their_rows_past_180_degrees(robot):
    pair, lens = robot.pair, LENSES["ultra"]
    assert pair.make_live(Rig.of(true_rig(dict.fromkeys(SIDES, "ultra"))), force=True).success
    pair.size = (320, 320)
    for driver in pair.drivers:
        driver.holds = factory_info()
        driver.holds.binning_x = driver.holds.binning_y = 4
    for point in np.array([[0.2, 0.1, 1.0], [-0.8, -0.5, 0.6], [0.1, 1.0, -0.03]]):
        raw = [(lens.project(each[None])[0] + 0.5) / 4 - 0.5 for each in (point, moved(RIGHT, point))]
        (left, right), infos = pair.rectified_spots(raw, lambda *messages: {each.width for each in messages} == {320})
        assert abs(left[1] - right[1]) < 0.1
        assert {(info.distortion_model, info.header.frame_id) for info in infos} == {
            ("latlon", "left_optical_rectified")
        }
        # Each column is an angle out of the plane across the baseline.
        angles = [(spot[0] - info.p[2]) / info.p[0] for spot, info in zip((left, right), infos, strict=True)]
        distance_m = -infos[1].p[3] / infos[1].p[0] * np.cos(angles[1]) / np.sin(angles[0] - angles[1])
        assert distance_m == pytest.approx(np.linalg.norm(point), rel=0.01)
