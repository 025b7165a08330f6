"""The publisher beside a driver that has a CameraInfo of its own: stamps, hand-over, and copies after a rollback."""

from dataclasses import replace

import pytest
import rclpy
from hybrid_calib_ros.srv import SetCalibration
from ros_camera import calibration, stock
from ros_driver import REMAP, Driver, factory_info
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo
from std_srvs.srv import Trigger

from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.nodes.publisher.drivers.copies import DriverCopies, read_copy
from hybrid_calib_ros.nodes.publisher.drivers.hidden_files import copy_files
from hybrid_calib_ros.recalibration.gate.admission import ROLLED_BACK
from hybrid_calib_ros.recalibration.store.result_copies import note_result_folder


@pytest.fixture(scope="module")
def robot(module_graph):
    module_graph.store = stock(module_graph, calibration())
    module_graph.publisher = module_graph.start("publisher", *REMAP)
    module_graph.driver = Driver(module_graph)
    return module_graph


def focal(record):
    return record.parametric.parameters[0]


def make_live(graph, record, **fields):
    return graph.call(SetCalibration, "publisher/set_calibration", calibration_json=record.to_json(), **fields)


def stamps_from(source):
    return lambda status: {each.key: each.value for each in status.values}["stamps_from"] == source


def test_stamps_come_from_the_driver_and_a_wrong_size_is_still_noticed(robot):
    driver = robot.driver
    robot.diagnostic("publisher", stamps_from("camera_info"), meanwhile=driver.send)
    driver.until(lambda: not driver.publisher.get_subscription_count(), "a rest between two samples")
    driver.info()
    first = driver.stamp + 1
    for _ in range(20):
        driver.send(with_image=False)
        robot.wait_for(lambda: driver.infos[-1].header.stamp.sec == driver.stamp)
    assert [info.header.stamp.sec for info in driver.infos[-20:]] == list(range(first, first + 20))
    assert {(info.header.frame_id, info.k[0]) for info in driver.infos} == {("optical", focal(calibration()))}

    driver.until(lambda: "320x180" in driver.states[-1].problem, size=(320, 180))  # its CameraInfo hides the change
    wrong = driver.stamp + 1
    driver.send(size=(320, 180))
    robot.diagnostic("publisher")
    driver.holds = None
    robot.diagnostic("publisher", stamps_from("images"), meanwhile=driver.send)
    driver.info()
    assert wrong not in [info.header.stamp.sec for info in driver.infos]


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_stereo_camera_keeps_its_calibration(robot, side):
    driver = robot.driver
    driver.holds = CameraInfo()
    assert "hand-over" in driver.state(driver="uncalibrated").driver_advice
    driver.holds = factory_info(baseline_m=0.1 * (side == "right"))
    if side == "left":
        driver.holds.r = [0.99995, -0.01, 0.0, 0.01, 0.99995, 0.0, 0.0, 0.0, 1.0]
    assert not driver.state(driver="stereo").driver_advice
    answer = robot.call(Trigger, "publisher/hand_over")
    assert not answer.success and "baseline" in answer.message and "camera_info_url" not in answer.message
    assert not driver.given


def test_a_service_that_another_camera_shares_is_not_called(robot):
    driver, other = robot.driver, rclpy.create_node("second_usb_cam", namespace=robot.namespace)
    other.create_service(SetCameraInfo, "driver/set_camera_info", lambda _, response: response)
    other.create_publisher(CameraInfo, "second/camera_info", 1)
    driver.holds = factory_info()
    driver.state(driver="other")
    robot.diagnostic("publisher", meanwhile=driver.send)  # so that it has been discovered
    answer = robot.call(Trigger, "publisher/hand_over")
    other.destroy_node()
    assert not answer.success and "second/camera_info" in answer.message and not driver.given
    robot.diagnostic("publisher")


def test_the_driver_gets_its_own_values_back_after_any_number_of_hand_overs(robot):
    driver = robot.driver
    assert "nothing to go back to" in robot.call(Trigger, "publisher/restore_driver").message
    driver.holds = factory_info()
    assert "old values" in driver.state(driver="other").driver_note
    for _ in range(2):
        answer = robot.call(Trigger, "publisher/hand_over")
        assert answer.success and driver.holds.k[0] == focal(calibration())
        driver.state(driver="live")
    (copy,) = (robot.store.folder.parent / "driver").glob("*.yaml")
    assert str(copy) in answer.message and read_camera(copy).parameters[0] == 400
    assert robot.call(Trigger, "publisher/restore_driver").success and driver.holds == factory_info()


def test_a_second_restore_changes_nothing_and_never_replaces_newer_values(robot):
    driver = robot.driver
    driver.state(driver="other")
    calls = len(driver.given)
    assert "already" in driver.trigger("restore_driver").message
    driver.holds = factory_info(450.0)  # from another calibrator
    robot.diagnostic("publisher", meanwhile=driver.send)
    robot.diagnostic("publisher", meanwhile=driver.send)
    answer = driver.trigger("restore_driver")
    assert not answer.success and "newer values" in answer.message and len(driver.given) == calls
    driver.holds = CameraInfo()
    driver.state(driver="uncalibrated")
    driver.holds = factory_info()


def test_a_driver_that_answers_success_and_keeps_its_values_has_not_taken_them(robot):
    driver = robot.driver
    driver.state(driver="other")
    driver.applies = False
    answer = driver.trigger("hand_over")
    driver.applies = True
    assert not answer.success and "still holds the values from before" in answer.message
    driver.until(lambda: "after a restart" in driver.states[-1].driver_advice)


def test_after_a_rollback_no_copy_passes_for_the_live_one_and_none_is_lost(robot, monkeypatch):
    driver, old, new = robot.driver, calibration(), calibration(1.03)
    folders = [robot.store.folder.parent / "result", robot.folder / "named by output"]
    monkeypatch.setenv("ROS_HOME", str(robot.home))
    note_result_folder(folders[1])  # as a calibration node does that has long since stopped
    assert make_live(robot, new, replaces_id=old.id).success
    for folder in folders:
        new.save(folder)
    (folders[1] / "notes.txt").write_text("mine")
    driver.state(live_id=new.id, driver="other")
    assert robot.call(Trigger, "publisher/hand_over").success
    driver.state(driver="live")

    answer = robot.call(Trigger, "publisher/rollback")
    assert answer.success and driver.holds.k[0] == focal(old)
    assert read_camera(robot.store.folder.parent / "camera_info.yaml").parameters[0] == focal(old)
    for folder in folders:
        assert load(folder).id == old.id and read_camera(folder / "camera_info.yaml").parameters[0] == focal(old)
        assert load(folder / "rolled-back" / new.id).id == new.id and str(folder) in answer.message
        assert new.id not in (folder / "report.html").read_text()
    assert (folders[1] / "notes.txt").read_text() == "mine"
    assert list(driver.state(live_id=old.id, driver="live").rolled_back_ids) == [new.id]

    driver.holds = driver.given[-2]  # it was away during the rollback, and comes back with what it had saved
    driver.until(lambda: driver.holds.k[0] == focal(old))
    fewer = new.observations.with_views(new.observations.views[1:])
    refusal = make_live(robot, replace(new, id="1" * 32, observations=fewer), replaces_id=old.id)
    assert refusal.message == ROLLED_BACK


def test_the_file_of_a_driver_that_shows_zeros_is_copied_before_it_is_overwritten(robot):
    """As v4l2_camera does while its file is for another image size."""
    driver, file = robot.driver, robot.folder / "my [cameras]" / "front.yaml"
    file.parent.mkdir()
    file.write_text("image_width: 1920")
    robot.node.declare_parameter("camera_info_url", f"file://{file.parent}/${{NAME}}.yaml")
    driver.holds = CameraInfo(width=640, height=360)
    driver.state(driver="uncalibrated")
    answer = driver.trigger("hand_over")
    (copy,) = (robot.store.folder.parent / "driver" / "files").iterdir()
    assert answer.success and str(copy.parent) in answer.message and copy.read_text() == "image_width: 1920"


def test_the_default_folder_is_copied_for_a_driver_with_no_url(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    (tmp_path / "camera_info").mkdir()
    for name in ("hd_webcam.yaml", "notes.txt"):
        (tmp_path / "camera_info" / name).write_text(name)
    for url in ("package://no_such_package/a.yaml", f"file://{tmp_path}/camera_info/notes.txt", "flash:///1"):
        copy_files(url, tmp_path / "copies")
    assert not (tmp_path / "copies").exists()
    copy_files("", tmp_path / "copies")
    assert [each.read_text() for each in (tmp_path / "copies").iterdir()] == ["hd_webcam.yaml"]


def test_each_live_calibration_is_handed_over_when_asked_for(graph):
    stock(graph, calibration())
    graph.start("publisher", *REMAP, hand_over=True, use_sim_time=True)  # with a clock that stands still
    driver = Driver(graph)
    driver.state(driver="live", hands_over=True)
    assert make_live(graph, calibration(1.03), force=True).success
    driver.until(lambda: driver.holds.k[0] == focal(calibration(1.03)))
    driver.state(driver="live", live_id=calibration(1.03).id)
    driver.holds = factory_info()  # a restart of a driver that saves nothing
    driver.until(lambda: driver.holds.k[0] == focal(calibration(1.03)))
    assert graph.call(Trigger, "publisher/restore_driver").success
    driver.state(driver="other")
    graph.diagnostic("publisher", meanwhile=driver.send)
    assert driver.holds == factory_info() and len(driver.given) == 4


def test_a_copy_holds_every_field_and_a_damaged_one_is_named(tmp_path):
    odd = factory_info(focal=1 / 3)
    odd.distortion_model, odd.d, odd.binning_x = 'a "model": of its own', [1e-300] * 14, 2
    odd.roi.width, odd.roi.height, odd.roi.do_rectify = 64, 48, True
    copies = DriverCopies(tmp_path, "camera")
    for info in (odd, CameraInfo()):
        assert read_copy(copies.keep(info)) == info
    assert len(list(tmp_path.iterdir())) == 2
    copies.newest().write_text("image_width: 3")
    with pytest.raises(InputError, match=r"had-0002\.yaml is damaged"):
        read_copy(copies.newest())
