import signal
from array import array
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
from hybrid_calib_ros.srv import GetCalibration, SetCalibration
from rclpy.qos import ReliabilityPolicy
from ros_camera import SIZE, Camera, calibration, stock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, RegionOfInterest
from sensor_msgs.srv import SetCameraInfo
from std_srvs.srv import Trigger

from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.camera import Verdict

OK, WARN, ERROR = b"\x00", b"\x01", b"\x02"
POINTS = np.array([[0.1, 0.05, 1.0], [-0.3, 0.2, 1.0], [0.4, -0.1, 1.0]])


def project_as_image_geometry(info, points):
    """Its PinholeCameraModel takes the ROI's offset off the principal point, then divides by the binning."""
    k = np.reshape(info.k, (3, 3)).copy()
    k[:2, 2] -= info.roi.x_offset, info.roi.y_offset
    k[:2] /= [[max(info.binning_x, 1)], [max(info.binning_y, 1)]]
    project = cv2.fisheye.projectPoints if info.distortion_model == "equidistant" else cv2.projectPoints
    return project(points[None], np.zeros(3), np.zeros(3), k, np.array(info.d))[0].reshape(-1, 2)


def set_calibration(graph, text, **fields):
    return graph.call(SetCalibration, "publisher/set_calibration", calibration_json=text, **fields)


@pytest.fixture(scope="module")
def robot(module_graph):
    stock(module_graph, calibration())
    module_graph.publisher = module_graph.start("publisher", "-r", "image:=driver/image_raw", history=3)
    module_graph.camera = Camera(module_graph, "driver/image_raw")
    return module_graph


def test_the_stored_calibration_is_published_for_every_image(robot):
    camera, record = robot.camera, calibration()
    # It subscribes best-effort until it has seen our publisher, and a frame can fall into the change.
    subscribers = partial(robot.node.get_subscriptions_info_by_topic, f"{robot.namespace}/driver/image_raw")
    robot.wait_for(lambda: [each.qos_profile.reliability for each in subscribers()] == [ReliabilityPolicy.RELIABLE])
    info = camera.info()
    assert (info.header.frame_id, info.header.stamp.nanosec, info.width, info.height) == ("optical", 7, *SIZE)
    assert (info.binning_x, info.roi.width, list(info.r)) == (0, 0, list(np.eye(3).ravel()))
    assert np.abs(project_as_image_geometry(info, POINTS) - record.parametric.project(POINTS)).max() < 1e-6
    assert 0.5 < info.p[0] / info.k[0] <= 1 and abs(info.p[2] - info.k[2]) < 1
    table = camera.table(lambda table: table.header.frame_id == "optical")
    assert table.calibration_id == record.id
    assert np.array_equal(GenericModel.from_message(table).control_points, record.generic.control_points)
    for _ in range(20):
        camera.send()
        robot.wait_for(lambda: camera.infos[-1].header.stamp.sec == camera.stamp)
    assert robot.diagnostic("publisher", meanwhile=camera.send).level == OK


def test_the_drivers_binning_and_crop_are_applied_once(robot):
    driver = robot.node.create_publisher(CameraInfo, "driver/camera_info", 10)
    roi = RegionOfInterest(x_offset=40, y_offset=20, width=400, height=300)

    def until_level(level, held):
        """It subscribes anew once it has seen our publisher, so a single message could fall into the change."""

        def send():
            driver.publish(held)
            robot.camera.send(size=(200, 150))

        robot.diagnostic("publisher", lambda status: status.level == level, meanwhile=send)

    until_level(ERROR, CameraInfo())
    until_level(OK, CameraInfo(binning_x=2, binning_y=2, roi=roi))
    info = robot.camera.info(size=(200, 150))
    assert (info.width, info.height, info.binning_x, info.roi.x_offset, info.roi.height) == (*SIZE, 2, 40, 300)
    binned = (calibration().parametric.project(POINTS) - (40, 20) + 0.5) / 2 - 0.5
    assert np.abs(project_as_image_geometry(info, POINTS) - binned).max() < 1e-6
    robot.camera.info()  # a full-size image, while the driver still says that it bins
    assert "second time" in robot.call(Trigger, "publisher/hand_over").message
    until_level(ERROR, CameraInfo())


def test_another_size_or_an_absurd_one_gets_no_camera_info(robot):
    camera = robot.camera
    camera.info()
    first = camera.stamp + 1
    camera.send(Image(width=2**32 - 1, height=0))
    status = robot.diagnostic(
        "publisher", lambda s: "320x180" in s.message, meanwhile=lambda: camera.send(size=(320, 180))
    )
    assert status.level == ERROR and "rescale" in status.message and status.message in robot.publisher.log
    wrong = range(first, camera.stamp + 1)
    camera.info()
    assert not [info for info in camera.infos if info.header.stamp.sec in wrong]


def test_it_keeps_silent_on_a_topic_that_the_driver_has(robot):
    rival = robot.node.create_publisher(CameraInfo, "camera_info", 10)
    assert robot.diagnostic("publisher", lambda status: "probe" in status.message).level == WARN
    first = robot.camera.stamp + 1
    robot.diagnostic("publisher", meanwhile=robot.camera.send)
    robot.diagnostic("publisher")
    contested = range(first, robot.camera.stamp + 1)
    robot.node.destroy_publisher(rival)
    robot.camera.info()
    assert not [info for info in robot.camera.infos if info.header.stamp.sec in contested]


def test_the_hand_over_finds_the_service_by_type_and_never_takes_another_cameras(robot):
    received, succeeds = [], [True]

    def serve(name):
        def answer(request, response):
            received.append((name, request.camera_info))
            response.success, response.status_message = succeeds[0], "read-only"
            return response

        return robot.node.create_service(SetCameraInfo, name, answer)

    def hand_over_until(text):
        return robot.wait_for(lambda: text in (answer := robot.call(Trigger, "publisher/hand_over")).message and answer)

    robot.camera.info()
    absent = robot.call(Trigger, "publisher/hand_over")
    assert not absent.success and "no node offers" in absent.message
    saved = read_camera(absent.message.rpartition("saved as ")[2])
    assert f"camera_info_url:=file://{robot.home}/" in absent.message
    assert "RealSense and ZED" in absent.message and "i_calibration_file" in absent.message
    assert np.allclose(saved.parameters, calibration().parametric.parameters, rtol=1e-12)

    robot.node.create_publisher(Image, "other/image_raw", 1)
    robot.wait_for(lambda: robot.diagnostic("publisher"))  # lets the image topic be discovered before its service
    serve("other/set_camera_info")
    assert not hand_over_until("driver_service").success and not received
    serve("driver/usb_node/store_info")
    assert hand_over_until("store_info").success
    assert [(name, info.k[0]) for name, info in received] == [("driver/usb_node/store_info", saved.parameters[0])]
    succeeds[0] = False
    refused = hand_over_until("read-only")
    assert not refused.success and "camera_info.yaml" in refused.message


def test_bad_requests_change_nothing(robot):
    live, other = calibration().id, calibration(1.03)
    failed = replace(other, verdict=Verdict("failed", ()))
    for text, fields, cause in [
        ("", {"force": True}, "calibration_json"),
        ("[" * 100_000, {"force": True}, "calibration_json"),
        (other.to_json()[:-200], {"force": True}, "calibration_json"),
        (other.to_json().replace(other.id, "../../outside"), {"force": True}, "id"),
        (other.to_json(), {"replaces_id": "0" * 32}, f"{live} is live"),
        (failed.to_json(), {"replaces_id": live}, "failed"),
    ]:
        answer = set_calibration(robot, text, **fields)
        assert not answer.success and cause in answer.message
    assert "no earlier" in robot.call(Trigger, "publisher/rollback").message
    robot.camera.expect(calibration())


def test_both_outputs_switch_together_and_roll_back(robot):
    old, new = calibration(), calibration(1.03)
    robot.camera.infos.clear()
    request = SetCalibration.Request(calibration_json=new.to_json(), replaces_id=old.id)
    answer = robot.client(SetCalibration, "publisher/set_calibration").call_async(request)
    assert robot.result_of(answer, meanwhile=robot.camera.send).success
    robot.camera.expect(new)
    is_new = [info.k[0] == new.parametric.parameters[0] for info in robot.camera.infos]
    assert is_new == sorted(is_new)
    assert list(robot.call(GetCalibration, "publisher/get_calibration").earlier_ids) == [old.id]
    assert robot.call(Trigger, "publisher/rollback").success
    robot.camera.expect(old)


def test_a_damaged_entry_falls_back_loudly_with_compressed_and_resized_images(graph):
    newest = max(stock(graph, calibration(), calibration(1.03)).folder.glob("*.json"))
    newest.write_bytes(newest.read_bytes()[:5000])
    publisher = graph.start("publisher", rescale=True, locked=True)
    camera = Camera(graph, "image/compressed", CompressedImage)
    jpeg = CompressedImage(
        format="jpeg", data=array("B", cv2.imencode(".jpg", np.zeros((180, 320), np.uint8))[1].tobytes())
    )
    info = camera.info(message=jpeg)
    camera.send(CompressedImage(format="jpeg", data=array("B", b"no picture")))
    camera.info(message=jpeg)
    halved = (calibration().parametric.project(POINTS) + 0.5) / 2 - 0.5
    assert (info.width, info.binning_x) == (320, 0)
    assert np.abs(project_as_image_geometry(info, POINTS) - halved).max() < 1e-6
    table = GenericModel.from_message(camera.table(lambda table: table.image_width == 320))
    assert np.abs(table.project(POINTS) - ((calibration().generic.project(POINTS) + 0.5) / 2 - 0.5)).max() < 1e-6
    status = graph.diagnostic("publisher")
    assert status.level == ERROR and newest.name in status.message and "FALLING BACK" in publisher.log
    assert "locked" in graph.call(Trigger, "publisher/rollback").message
    assert "locked" in set_calibration(graph, calibration(1.03).to_json(), force=True).message
    assert publisher.stop(signal.SIGTERM) == 0


def test_a_result_folder_is_taken_in(graph):
    store = stock(graph, calibration())
    graph.start("publisher", calibration=str(calibration(1.03).save(graph.folder / "made offline")), binning="2")
    camera = Camera(graph)
    camera.expect(calibration(1.03))
    assert camera.info(size=(320, 180)).binning_y == 2
    assert store.load().earlier_ids == (calibration().id,)
