"""A rig's nodes as calibrate.launch.py starts them, from images to a live rig, with nobody sending a goal."""

import shutil

import numpy as np
import pytest
import solved_rigs
from action_msgs.msg import GoalStatus
from hybrid_calib_ros.action import CalibrateRig
from hybrid_calib_ros.msg import CalibrationState, Coverage, Observations, Rig
from hybrid_calib_ros.srv import GetCalibration, GetObservations
from ros_rig import start_for_pair
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo

import hybrid_calib_ros as hc
from benchmarks.stereo_rigs import live_rig
from benchmarks.stereo_rigs.live_rig import SIDES
from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_info_yaml
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibrations import camera_info_message
from hybrid_calib_ros.nodes.messages.observations import observations_to_message
from hybrid_calib_ros.nodes.messages.rigs import camera_from_rig_of
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import row_of

RIG = "hybrid_calib_rig"
under_launch = [pytest.mark.thorough, pytest.mark.skipif(not shutil.which("ros2"), reason="the wheels have no ros2")]


def images_of(graph):
    return ",".join(f"{graph.namespace}/{side}/image_raw" for side in SIDES)


def launch(graph, by_launch=False, **arguments):
    commands = live_rig.node_commands(
        graph.folder, by_launch, image=images_of(graph), camera_name=",".join(SIDES), **arguments
    )
    return [graph.run(command) for command in commands]


@pytest.mark.parametrize("by_launch", [False, pytest.param(True, marks=under_launch)])
@pytest.mark.slow
def test_two_drivers_that_follow_no_advice_end_with_rows_that_agree_and_a_true_scale(graph, shared, by_launch):
    states = graph.listen(CalibrationState, f"{RIG}/calibration/state", LATCHED)
    coverage = graph.listen(Coverage, f"{RIG}/capture/coverage", LATCHED)
    launch(graph, by_launch, rectify="true", **live_rig.BOARD)
    for command in live_rig.driver_commands(shared, graph.namespace, rate=4):
        graph.run(command)
    graph.wait_for(lambda: states and coverage and live_rig.is_settled(states[-1], coverage[-1]), timeout_s=400)

    rig = hc.Rig.from_json(graph.call(GetCalibration, f"{RIG}/publisher/get_calibration").calibration_json)
    assert rig.baseline_m(*SIDES) == pytest.approx(live_rig.PUBLISHED_BASELINE_M, rel=0.01)
    assert hc.load_rig(graph.home / "hybrid_calib_ros" / "rig_left_right" / "result").id == rig.id
    consumers = [live_rig.Pairs(graph.node, *topics) for topics in live_rig.CONSUMERS.values()]
    graph.wait_for(lambda: all(len(each.complete) >= 6 for each in consumers), "most photographs")
    for score in (live_rig.score(each.complete.values()) for each in consumers):
        assert score.boards >= 4 and score.row_rms_px < 0.2 and score.square_rms < 0.01


@pytest.mark.slow
def test_one_camera_on_two_topics_is_refused_even_when_forced(graph):
    states = graph.listen(CalibrationState, f"{RIG}/calibration/state", LATCHED)
    start_for_pair(graph, "rig_calibration")
    left = observations_to_message(solved_rigs.views()["left"])
    status, result = graph.finish_goal(CalibrateRig, f"{RIG}/calibrate_rig", observations=[left, left], force=True)
    assert status == GoalStatus.STATUS_ABORTED and not result.live
    assert "left and right are the same camera" in result.message.lower()
    graph.wait_for(lambda: states and states[-1].decision == "no_result", "the refusal")
    assert not states[-1].wants_views and "start again" in states[-1].next_step


@pytest.mark.slow
def test_lenses_from_a_file_and_from_a_driver_are_kept_and_the_mount_is_true(graph):
    truth = row_of(LENSES["pinhole"].scaled(0.25), SIDES)
    infos = {
        name: camera_info_of(
            PARAMETRIC_MODELS["plumb_bob"](lens.image_size, np.r_[lens.focal_px, lens.centre_px, np.zeros(5)])
        )
        for name, lens in truth.lenses.items()
    }
    (graph.folder / "factory lens.yaml").write_text(camera_info_yaml(infos["left"]))
    rigs, driver = (
        graph.listen(Rig, f"{RIG}/rig", LATCHED),
        graph.node.create_publisher(CameraInfo, "right/camera_info", 1),
    )
    _, solver, _ = launch(graph, intrinsics=f"left={graph.folder}/factory lens.yaml, driver", size="6x4")
    graph.wait_for_log(solver, "holds no calibration", meanwhile=lambda: driver.publish(CameraInfo()))

    simulated = {"images": images_of(graph), "camera_names": ",".join(SIDES), "lens": "pinhole", "scale": 0.25}
    cameras = graph.start("simulated_rig", namespace=f"{graph.namespace}/{RIG}", size="6x4", **simulated)
    graph.wait_for(lambda: rigs, "a rig", meanwhile=lambda: driver.publish(camera_info_message(infos["right"])))
    cameras.stop()
    error = camera_from_rig_of(rigs[0])["right"] @ np.linalg.inv(truth.camera_from_rig["right"])
    assert Rotation.from_matrix(error[:3, :3]).magnitude() < 1e-3 and np.linalg.norm(error[:3, 3]) < 5e-4
    graph.wait_for_log(solver, "Next:")
    assert "capture is ready" in solver.log

    # A goal may bring the views, in any order.
    views = [graph.call(GetObservations, f"{RIG}/capture/get_observations/{side}").observations for side in SIDES]
    goal = {"camera_names": list(SIDES[::-1]), "observations": views[::-1], "dry_run": True}
    status, result = graph.finish_goal(CalibrateRig, f"{RIG}/calibrate_rig", **goal)
    assert status == GoalStatus.STATUS_SUCCEEDED and [mount.camera_name for mount in result.rig.mounts] == list(SIDES)
    for found, given in zip(result.camera_infos, infos.values(), strict=True):
        assert list(found.k) == pytest.approx(given.k.ravel())
    assert -result.camera_infos[1].p[3] / result.camera_infos[1].p[0] == pytest.approx(0.06, rel=0.01)
    for observations, cause in (([views[0]], "for each of left, right"), ([views[0], Observations()], "right: ")):
        status, result = graph.finish_goal(CalibrateRig, f"{RIG}/calibrate_rig", observations=observations)
        assert status == GoalStatus.STATUS_ABORTED and cause in result.message
