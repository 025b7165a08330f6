"""The calibration node and a publisher, with the views given in the goals."""

from dataclasses import replace

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from hybrid_calib_ros.action import Calibrate, CheckCalibration
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.srv import GetCalibration, SetCalibration
from ros_camera import LENS, Camera, calibration, scene, views_message
from std_srvs.srv import Trigger

from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.calibration import Calibration, load
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.observations import observations_to_message
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

SUCCEEDED, ABORTED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_ABORTED


@pytest.fixture(scope="module")
def nodes(module_graph):
    module_graph.calibration = module_graph.start("calibration", output=str(module_graph.folder / "out"))
    module_graph.start("publisher")
    module_graph.camera = Camera(module_graph)
    return module_graph


@pytest.fixture
def robot(nodes):
    """With the lens's first calibration live."""
    assert nodes.call(
        SetCalibration, "publisher/set_calibration", calibration_json=calibration().to_json(), force=True
    ).success
    return nodes


def live_id(graph):
    return graph.call(GetCalibration, "publisher/get_calibration").id


def test_a_changed_lens_goes_live_with_feedback_a_full_result_and_a_folder(robot):
    feedback, changed = [], scene(1.03, 1)
    status, result = robot.finish_goal(Calibrate, "calibrate", feedback, observations=views_message(1.03, 1))
    assert (status, result.accepted, result.live, result.verdict) == (SUCCEEDED, True, True, "good"), result.message
    assert 0 < result.unseen_error_px < result.current_unseen_error_px
    pixels = probe_pixels(changed.lens, changed.observations)
    assert ray_error_px(GenericModel.from_message(result.table), changed.lens, pixels) < 0.3
    assert result.camera_info.k[0] == pytest.approx(changed.lens.focal_px[0], rel=2e-3)
    assert (result.view_count, len(result.models)) == (24, 9)
    assert 0.03 < result.rms_px < 0.1 and 0 < result.uncertainty_px < 0.5
    stages = [each.stage for each in feedback]
    assert stages.index("pose graph") < stages.index("refinement") < stages.index("going live")
    assert [each.fraction for each in feedback] == sorted(each.fraction for each in feedback)
    saved = load(result.output_folder)
    assert saved.id == result.id == live_id(robot) and result.output_folder == str(robot.folder / "out")
    robot.camera.expect(saved)
    assert robot.diagnostic("calibration", lambda status: result.id in status.message).level == b"\x00"


@pytest.mark.slow
def test_a_dry_run_changes_nothing(robot):
    status, result = robot.finish_goal(Calibrate, "calibrate", observations=views_message(1.03, 2), dry_run=True)
    assert (status, result.accepted, result.live) == (SUCCEEDED, True, False)
    assert live_id(robot) == calibration().id
    assert result.output_folder.endswith("last-attempt") and load(result.output_folder).id == result.id


def test_a_capture_of_one_corner_goes_live_only_by_force(robot):
    corner = views_message(1.0, 3, 10, region=(0.0, 0.0, 0.3, 0.4), span=(0.25, 0.4))
    _, result = robot.finish_goal(Calibrate, "calibrate", observations=corner)
    assert not result.accepted and not result.live and "does not go live" in result.message and result.reasons
    assert live_id(robot) == calibration().id
    status, result = robot.finish_goal(Calibrate, "calibrate", observations=corner, force=True, model="Plumb_Bob")
    assert (status, result.live, result.decision) == (SUCCEEDED, True, "forced")
    assert live_id(robot) == result.id and robot.camera.info().distortion_model == "plumb_bob"


@pytest.mark.slow
def test_a_calibration_that_was_rolled_back_does_not_return_by_itself(robot):
    assert robot.finish_goal(Calibrate, "calibrate", observations=views_message(1.05, 4), force=True)[1].live
    assert robot.call(Trigger, "publisher/rollback").success
    status, result = robot.finish_goal(Calibrate, "calibrate", observations=views_message(1.05, 4))
    assert (status, result.live) == (ABORTED, False) and "rolled back" in result.message
    assert live_id(robot) == calibration().id


def test_a_second_goal_is_rejected_and_the_first_can_be_cancelled(robot):
    feedback, many = [], views_message(1.03, 5, 400)
    first = robot.send_goal(Calibrate, "calibrate", feedback, observations=many)
    robot.wait_for(lambda: any(each.stage == "initial poses" for each in feedback))
    assert not robot.send_goal(Calibrate, "calibrate").accepted
    assert not robot.send_goal(CheckCalibration, "check_calibration").accepted
    robot.wait_for_log(robot.calibration, "another is running")
    assert robot.result_of(first.cancel_goal_async()).goals_canceling
    assert robot.result_of(first.get_result_async()).status == GoalStatus.STATUS_CANCELED
    assert "going live" not in [each.stage for each in feedback]
    assert robot.finish_goal(Calibrate, "calibrate", observations=views_message(), dry_run=True)[0] == SUCCEEDED
    assert live_id(robot) == calibration().id


def spoilt(change):
    message = views_message()
    change(message)
    return {"observations": message}


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        (lambda: spoilt(lambda message: message.views[0].pixels.__setitem__(3, np.nan)), "NaN"),
        (lambda: spoilt(lambda message: message.views[1].pixels.pop()), "values each"),
        (lambda: spoilt(lambda message: setattr(message, "width", 4_000_000_000)), "past the limit"),
        (lambda: spoilt(lambda message: setattr(message, "lit_rows", 4_000_000_000)), "lit mask"),
        (lambda: spoilt(lambda message: setattr(message, "views", message.views[:1])), "views"),
        (lambda: spoilt(lambda message: setattr(message, "views", [])), "views"),
        (lambda: {"model": "generic" * 10_000}, "plumb_bob"),
    ],
)
def test_a_bad_goal_is_aborted_with_its_cause(nodes, goal, cause):
    before = live_id(nodes)
    status, result = nodes.finish_goal(Calibrate, "calibrate", **goal())
    assert status == ABORTED and cause in result.message and len(result.message) < 1000
    assert live_id(nodes) == before


@pytest.mark.parametrize(("zoom", "answer"), [(1.0, "right"), (1.02, "off")])
def test_the_check_tells_a_changed_lens(robot, zoom, answer):
    status, result = robot.finish_goal(CheckCalibration, "check_calibration", observations=views_message(zoom, 6, 5))
    assert (status, result.status, result.id) == (SUCCEEDED, answer, calibration().id) and result.view_count >= 4
    assert result.focal_change == pytest.approx(zoom - 1, abs=0.005)


def test_the_check_reads_a_camera_info_file(robot, tmp_path):
    path = calibration(1.03).save(tmp_path) / "camera_info.yaml"
    goal = {"observations": views_message(1.0, 6, 5), "calibration_file": str(path)}
    status, result = robot.finish_goal(CheckCalibration, "check_calibration", **goal)
    assert (status, result.status, result.id) == (SUCCEEDED, "off", "") and result.error_px > 1


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ({"timeout_s": float("nan")}, "timeout_s"),
        ({"view_count": 2**32 - 1}, "limit"),
        ({"calibration_file": "no/such.yaml"}, "no file"),
        ({"calibration_file": "x" * 10_000}, "xxx"),
        ({"timeout_s": 0.2}, "no new view"),
    ],
)
def test_a_check_that_cannot_run_says_why(robot, goal, cause):
    status, result = robot.finish_goal(CheckCalibration, "check_calibration", **goal)
    assert status == ABORTED and cause in result.message


def test_missing_nodes_are_named_and_the_result_is_saved_for_its_working_distance(graph):
    graph.start("calibration", service_timeout=0.3, working_distance_m=0.3)
    status, result = graph.finish_goal(Calibrate, "calibrate")
    assert status == ABORTED and "capture/get_observations" in result.message
    lens = replace(LENS, pupil_m=0.01)
    views = simulate(lens, 0, 24, noise_px=0.05, min_visible=0.5).observations
    status, result = graph.finish_goal(Calibrate, "calibrate", observations=observations_to_message(views))
    assert status == ABORTED and "publisher/get_calibration" in result.message
    saved, rays = load(result.output_folder), lens.unproject(probe_pixels(lens, views))
    assert (saved.id, saved.working_distance_m) == (result.id, 0.3)
    pixels = GenericModel.from_message(result.table).project(rays)
    near_px, far_px = (rms(pixels - true) for true in (lens.project_near(0.3 * rays), lens.project(rays)))
    assert near_px < 0.2 and far_px > 0.5
    assert graph.diagnostic("calibration", lambda status: status.level == b"\x02").message == result.message


@pytest.mark.slow
def test_the_views_survive_a_folder_that_cannot_be_written(graph):
    (graph.folder / "a file").write_text("")
    graph.start("calibration", output=str(graph.folder / "a file" / "out"))
    graph.start("publisher")
    status, result = graph.finish_goal(Calibrate, "calibrate", observations=views_message())
    assert (status, result.live, result.output_folder) == (SUCCEEDED, True, "")
    assert "could not be written" in result.message
    stored = Calibration.from_json(graph.call(GetCalibration, "publisher/get_calibration").calibration_json)
    assert len(stored.observations.views) == 24


@pytest.mark.slow
def test_an_empty_check_goal_takes_fresh_views_from_capture(graph):
    for name in ("capture", "publisher"):
        graph.start(name)
    node = graph.start("calibration")
    graph.start("simulated_camera", scale=1 / 3)
    coverage = graph.listen(Coverage, "capture/coverage", LATCHED)
    graph.wait_for_log(node, "is live")
    calibrated = coverage[-1].capture_id
    status, result = graph.finish_goal(CheckCalibration, "check_calibration")
    assert (status, result.id) == (SUCCEEDED, live_id(graph)), result.message
    assert result.view_count >= 5 and abs(result.focal_change) < 0.002
    assert coverage[-1].capture_id != calibrated
