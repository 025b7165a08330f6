"""The rectify node and the example consumer, behind a real publisher."""

import sys
from array import array

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import Point32
from hybrid_calib_ros.msg import LookupTable
from hybrid_calib_ros.srv import SetCalibration
from ros_camera import LENS, SIZE, Camera, calibration, image_message, stock
from ros_graph import ROOT
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, ChannelFloat32, CompressedImage, Image, PointCloud

from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.raw_pixels import pixels_from_message

RAYS = np.array([[0.0, 0.0, 1.0], [0.6, 0.3, 1.0], [-0.7, 0.25, 1.0], [0.3, -0.35, 1.0]])


@pytest.fixture(scope="module")
def robot(module_graph):
    graph = module_graph
    stock(graph, calibration())
    graph.start("publisher", binning="2x2")
    graph.rectify = graph.start("rectify")
    graph.example = graph.run(
        [sys.executable, ROOT / "examples/bearings.py", "--ros-args", "-r", f"__ns:={graph.namespace}"]
    )
    graph.camera = Camera(graph)
    graph.images, graph.infos = (
        graph.listen(Image, "rectified/image"),
        graph.listen(CameraInfo, "rectified/camera_info"),
    )
    return graph


def spots(pixels, size):
    v, u = np.indices(size[::-1])
    return sum(60_000 * np.exp(-((u - x) ** 2 + (v - y) ** 2) / 8) for x, y in pixels).astype(np.uint16)


def rectified(robot, message):
    info = robot.camera.answer(robot.infos, message=message)
    same_stamp = robot.wait_for(
        lambda: [image for image in robot.images if image.header.stamp.sec >= info.header.stamp.sec]
    )
    return same_stamp[0], info


@pytest.mark.parametrize("binning", [1, 2])
def test_rectified_images_are_those_of_the_ideal_camera_in_camera_info(robot, binning):
    raw = spots((calibration().generic.project(RAYS) + 0.5) / binning - 0.5, (SIZE[0] // binning, SIZE[1] // binning))
    image, info = rectified(robot, image_message(raw, "mono16"))
    assert (image.encoding, image.header.frame_id, image.width) == ("mono16", "optical", info.width)
    assert not any(info.d) and info.binning_x == 0 and np.array_equal(np.reshape(info.p, (3, 4))[:, :3].ravel(), info.k)
    pixels = np.frombuffer(image.data, np.uint16).reshape(image.height, image.width).astype(float)
    v, u = np.indices(pixels.shape)
    for expected in (RAYS @ np.reshape(info.k, (3, 3)).T)[:, :2]:
        weights = pixels**4 * (np.hypot(u - expected[0], v - expected[1]) < 14)
        assert np.hypot(*(np.array([(weights * u).sum(), (weights * v).sum()]) / weights.sum() - expected)) < 0.1


def test_colour_survives_and_the_maps_are_built_once(robot):
    orange = np.full((*SIZE[::-1], 3), (250, 120, 10), np.uint8)
    rectified(robot, image_message(orange, "rgb8"))
    built = robot.rectify.log.count("built the maps")
    robot.wait_for_log(
        robot.rectify,
        "needs 360 rows",
        meanwhile=lambda: robot.camera.send(Image(width=SIZE[0], height=SIZE[1], encoding="rgb8", step=3)),
    )
    image, _ = rectified(robot, image_message(orange, "rgb8"))
    assert image.encoding == "rgb8" and np.array_equal(np.reshape(image.data, orange.shape), orange)
    assert robot.rectify.log.count("built the maps") == built
    assert robot.diagnostic("rectify", meanwhile=robot.camera.send).message == "rectifying"


def test_mosaics_yuv_and_compressed_images_become_colour():
    bgr = np.full((32, 32, 3), (10, 120, 250), np.uint8)
    mosaic = np.tile(np.array([[250, 120], [120, 10]], np.uint8), (16, 16))
    y, u, v = cv2.cvtColor(bgr, cv2.COLOR_BGR2YUV_I420).ravel()[[0, 1024, 1280]]
    for message in (
        image_message(mosaic, "bayer_rggb8"),
        image_message(mosaic[::-1, ::-1], "bayer_bggr8"),
        image_message(mosaic[:, ::-1], "bayer_grbg8"),
        image_message(mosaic[::-1], "bayer_gbrg8"),
        image_message(np.tile(np.array([[u, y], [v, y]], np.uint8), (32, 16, 1)), "yuv422"),
        image_message(np.tile(np.array([[y, u], [y, v]], np.uint8), (32, 16, 1)), "yuv422_yuy2"),
        CompressedImage(format="rgb8; png compressed bgr8", data=array("B", cv2.imencode(".png", bgr)[1].tobytes())),
    ):
        pixels, encoding = pixels_from_message(message)
        assert encoding == "bgr8" and np.abs(pixels.astype(int) - bgr).max() <= 2


def test_the_example_gives_a_two_view_pose_in_the_true_frame(robot):
    rng = np.random.default_rng(0)
    points = LENS.unproject(rng.uniform((60, 40), np.subtract(SIZE, (60, 40)), (200, 2))) * rng.uniform(2, 6, (200, 1))
    turn, shift = Rotation.from_rotvec([0.05, -0.2, 0.08]), np.array([0.6, 0.1, -0.2])
    features, bearings = robot.node.create_publisher(PointCloud, "features", 10), robot.listen(PointCloud, "bearings")

    def bearings_of(name, seen):
        pixels = [Point32(x=u, y=v) for u, v in LENS.project(seen).tolist()]
        cloud = PointCloud(points=pixels, channels=[ChannelFloat32(name="id", values=np.arange(200.0).tolist())])
        cloud.header.frame_id = name

        def send():
            robot.camera.send()
            features.publish(cloud)

        # Answers to the first few may still use the binning of an earlier test.
        answers = robot.wait_for(
            lambda: [each for each in bearings if each.header.frame_id == name][4:], meanwhile=send
        )
        return {int(i): (p.x, p.y, p.z) for i, p in zip(answers[0].channels[0].values, answers[0].points, strict=True)}

    first, second = bearings_of("first", points), bearings_of("second", turn.apply(points) + shift)
    a, b = (np.array([view[i] for i in sorted(first.keys() & second.keys())]) for view in (first, second))
    assert len(a) > 120 and np.allclose(np.linalg.norm(a, axis=1), 1, atol=1e-6)
    essential = np.linalg.svd((b[:, :, None] * a[:, None]).reshape(-1, 9))[2][-1].reshape(3, 3)
    _, rotation, direction, _ = cv2.recoverPose(essential, a[:, :2] / a[:, 2:], b[:, :2] / b[:, 2:], np.eye(3))
    assert (Rotation.from_matrix(rotation) * turn.inv()).magnitude() < 1e-3
    assert np.linalg.norm(direction.ravel() - shift / np.linalg.norm(shift)) < 5e-3


def test_consumers_survive_a_malformed_table_and_follow_a_new_one(robot):
    _, before = rectified(robot, None)
    robot.node.create_publisher(LookupTable, "lookup_table", LATCHED).publish(LookupTable(rows=2**31, columns=2**31))
    for process in (robot.rectify, robot.example):
        robot.wait_for_log(process, "ignoring a lookup table")
    new = calibration(1.03)
    assert robot.call(SetCalibration, "publisher/set_calibration", calibration_json=new.to_json(), force=True).success
    assert robot.camera.answer(robot.infos, lambda info: info.k[0] != before.k[0]).k[0] > before.k[0]
    robot.wait_for_log(robot.example, new.id)
