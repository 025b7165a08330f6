import resource
import signal
from array import array

import cv2
import numpy as np
import pytest
from board_frames import BOARD, LENS, frame
from camera_encodings import ENCODINGS, encode
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.srv import GetObservations
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Bool, Header
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.observations import observations_from_message, observations_to_message
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

RELIABLE, BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT


def raw(image, encoding="mono8", **options):
    fields = encode(image, encoding, **options)
    return Image(**fields | {"data": array("B", fields["data"]), "is_bigendian": int(fields["is_bigendian"])})


def compressed(image, suffix, share=1.0):
    data = cv2.imencode(f".{suffix}", cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))[1].tobytes()
    return CompressedImage(format=f"bgr8; {suffix} compressed bgr8", data=array("B", data[: int(share * len(data))]))


class Camera:
    def __init__(self, graph, kind=Image, topic="image", reliability=RELIABLE):
        self.graph, self.coverage = graph, graph.listen(Coverage, "capture/coverage", LATCHED)
        self.publisher = graph.node.create_publisher(kind, topic, QoSProfile(depth=1, reliability=reliability))

    def stop(self):
        self.graph.node.destroy_publisher(self.publisher)

    def show(self, message, until):
        """Repeat the image until capture has dealt with it and `until` holds: an outcome, or a test of the coverage."""
        since_ns = self.graph.node.get_clock().now().nanoseconds

        def publish():
            message.header = Header(stamp=self.graph.node.get_clock().now().to_msg(), frame_id="optical")
            self.publisher.publish(message)

        def answers():
            fresh = (c for c in self.coverage if Time.from_msg(c.header.stamp).nanoseconds >= since_ns)
            return [c for c in fresh if (until(c) if callable(until) else c.image_outcome == until)]

        return self.graph.wait_for(answers, f"capture to answer {until}", meanwhile=publish)[0]

    def keep(self, message):
        """Coverage is state, so the one message that says 'kept' may be passed over."""
        return self.show(message, lambda coverage: coverage.image_outcome in ("kept", "seen_before"))


def observations(graph):
    return observations_from_message(graph.call(GetObservations, "capture/get_observations").observations)


def shift_px(graph, index=0):
    return np.abs(observations(graph).views[-1].pixels - BOARD.detect(frame(index)).pixels).max()


@pytest.fixture(scope="module")
def node(module_graph):
    """One capture node for the tests that need no settings. It is asked for a window, and has no display."""
    return module_graph.start("capture", window=True, environment={"DISPLAY": "", "WAYLAND_DISPLAY": ""})


@pytest.fixture
def plug_in(module_graph, node):
    """Makes cameras for that node, which starts empty."""
    cameras = []
    assert module_graph.call(Trigger, "capture/reset").success
    yield lambda *args, **options: cameras.append(Camera(module_graph, *args, **options)) or cameras[-1]
    for camera in cameras:
        camera.stop()


def test_silence_names_the_topic_and_the_board_and_lists_the_image_topics(module_graph, node, plug_in):
    plug_in(topic="front/image_raw"), plug_in(CompressedImage, "rear/compressed")
    space = module_graph.namespace
    module_graph.wait_for_log(node, f"The image topics are: {space}/front/image_raw, {space}/rear/compressed.")
    assert f"waiting for images on {space}/image to look for a chessboard of 8x6 inner corners" in node.log
    assert "waiting for images" in module_graph.diagnostic("capture", lambda status: status.level == WARN).message
    assert "no window" in node.log
    with pytest.raises(InputError, match="has not received an image"):
        observations(module_graph)


def test_a_camera_that_starts_late_and_restarts_with_another_qos_or_type(module_graph, plug_in):
    restarts = [(Image, "image", RELIABLE), (Image, "image", BEST_EFFORT), (CompressedImage, "image/compressed")]
    for index, settings in enumerate([*restarts, (Image, "image", RELIABLE)]):
        camera = plug_in(*settings)
        message = raw(frame(index)) if settings[0] is Image else compressed(frame(index), "png")
        assert camera.keep(message).view_count == index + 1
        camera.stop()


def test_every_encoding_gives_the_same_corners(module_graph, plug_in):
    camera, variants = plug_in(), [(16, False, 0), (10, False, 6), (12, True, 0), (16, True, 3)]
    cases = [(encoding, *variants[index % 4]) for index, encoding in enumerate(ENCODINGS)]
    for encoding, bits, big_endian, padding in [*cases, ("bgr8", 8, False, 0), ("mono8", 8, False, 32)]:
        message = raw(frame(0), encoding, bits=bits, big_endian=big_endian, padding=padding)
        camera.show(raw(frame(None)), "no_board")  # so that no earlier encoding is still on its way
        module_graph.call(Trigger, "capture/reset")
        camera.keep(message)
        assert shift_px(module_graph) < 0.06, encoding


def test_an_unknown_encoding_is_named_once_and_absurd_images_stop_nothing(module_graph, node, plug_in):
    camera, unknown = plug_in(), raw(frame(0))
    unknown.encoding = "yuv411"
    for message in (unknown, Image(encoding="mono8", width=2**31, height=2**31), Image(), unknown):
        camera.show(message, "unreadable")
    assert node.log.count("'yuv411' is not known") == 1
    assert camera.keep(raw(frame(0))).view_count == 1


def test_jpeg_and_png_with_a_corrupt_frame_between(module_graph, node, plug_in):
    camera = plug_in(CompressedImage, "image/compressed", BEST_EFFORT)
    camera.keep(compressed(frame(0), "jpeg"))
    assert shift_px(module_graph, 0) < 0.05
    assert camera.show(compressed(frame(2), "jpeg", share=0.9), "unreadable").view_count == 1
    assert camera.keep(compressed(frame(1), "png")).view_count == 2
    assert shift_px(module_graph, 1) < 1e-6
    assert "damaged" in node.log


def test_a_change_of_size_is_named_and_never_mixed(module_graph, node, plug_in):
    camera, larger = plug_in(), raw(frame(2, LENS.scaled(1.1)))
    camera.keep(raw(frame(0)))
    camera.keep(raw(frame(1)))
    assert camera.keep(larger).view_count == 1
    assert "The images are now 704x396 in the frame 'optical', but the 2 views so far are 640x360" in node.log
    assert observations(module_graph).image_size == (704, 396)
    module_graph.call(Trigger, "capture/reset")


def test_coverage_overlay_and_log_give_the_same_advice(module_graph, node, plug_in):
    camera, overlays = plug_in(), module_graph.listen(Image, "capture/overlay", 1)
    for index in range(3):
        camera.keep(raw(frame(index)))
    coverage = camera.show(raw(frame(2)), lambda coverage: coverage.assessed_view_count == 3 and overlays)
    assert (coverage.width, coverage.height, coverage.ready) == (640, 360, False)
    assert len(coverage.cells) == coverage.rows * coverage.columns
    assert coverage.covered_fraction == pytest.approx(np.mean(np.equal(coverage.cells, Coverage.COVERED)))
    assert 0.3 < coverage.nearest_m < coverage.farthest_m < 0.4
    assert coverage.advice.startswith("Move the board") and coverage.suggested_pose.position.z > 0
    module_graph.wait_for_log(node, coverage.advice)
    assert (overlays[-1].encoding, overlays[-1].width, overlays[-1].header.frame_id) == ("bgr8", 640, "optical")
    status = module_graph.diagnostic("capture", lambda s: s.level == OK, meanwhile=lambda: camera.keep(raw(frame(2))))
    assert {item.key: item.value for item in status.values}["views"] == "3"


def test_a_camera_that_started_first_and_a_wrong_board_size(graph):
    camera = Camera(graph, CompressedImage, reliability=BEST_EFFORT)
    capture = graph.start("capture", size="9X7", square=1)
    camera.show(compressed(frame(0), "jpeg"), lambda coverage: "8x6" in coverage.advice)
    graph.wait_for_log(capture, "8x6")


@pytest.mark.slow
def test_views_survive_a_kill_and_a_full_disk_but_not_a_finished_calibration(graph):
    camera, capture = Camera(graph), graph.start("capture")
    before = camera.keep(raw(frame(0)))
    unlimited = resource.prlimit(capture.popen.pid, resource.RLIMIT_FSIZE)
    (journal,) = graph.home.glob("**/*.journal")
    resource.prlimit(capture.popen.pid, resource.RLIMIT_FSIZE, (journal.stat().st_size + 100, unlimited[1]))
    assert camera.show(raw(frame(1)), "unsaved").view_count == 1
    assert "journal cannot be written" in graph.diagnostic("capture", lambda status: status.level == ERROR).message
    resource.prlimit(capture.popen.pid, resource.RLIMIT_FSIZE, unlimited)
    assert camera.keep(raw(frame(1))).view_count == 2
    capture.stop(signal.SIGKILL)

    capture = graph.start("capture")
    graph.wait_for_log(capture, "resumed 2 views")
    after = camera.keep(raw(frame(2)))
    assert (after.capture_id, after.view_count) == (before.capture_id, 3)
    assert graph.call(Trigger, "capture/finish").success
    assert camera.show(raw(frame(3)), "finished").finished
    assert len(observations(graph).views) == 3
    assert capture.stop() == 0

    graph.start("capture")
    assert camera.keep(raw(frame(3))).view_count == 1


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("capture", {"size": "8"}, "'8'"),
        ("capture", {"target": "/no/such/board.yaml"}, "/no/such/board.yaml"),
        ("simulated_camera", {"images": "/no/such/folder"}, "/no/such/folder"),
    ],
)
def test_a_bad_parameter_is_named(graph, name, parameters, cause):
    process = graph.start(name, **parameters)
    assert process.wait() == 2
    assert cause in process.log


@pytest.mark.slow
def test_a_folder_is_played_without_loss_to_a_capture_that_starts_late(graph, tmp_path):
    photographs = {f"shot {index}.png": frame(index) for index in range(6)}
    others = {"0 odd.png": frame(0, LENS.scaled(1.1)), "wall.png": frame(None)}
    for name, image in (photographs | others).items():
        cv2.imwrite(str(tmp_path / name), image)
    (tmp_path / "broken.jpg").write_text("not an image")
    finished, images = graph.listen(Bool, "simulated_camera/finished", LATCHED), graph.listen(Image, "image", 1)
    player = graph.start("simulated_camera", images=str(tmp_path))
    graph.wait_for(lambda: images, "the first photograph")
    capture = graph.start("capture", photographs=True)
    graph.wait_for(lambda: finished and finished[-1].data, "the photographs to run out")
    assert [view.name for view in observations(graph).views] == list(photographs)
    assert "0 odd.png is skipped" in player.log and "broken.jpg is skipped" in player.log
    assert "no board in wall.png" in capture.log
    images.clear()
    graph.wait_for(lambda: len(images) > 1, "the last photograph to repeat")


@pytest.mark.slow
def test_the_simulated_user_makes_a_circular_fisheye_ready(graph):
    coverage = graph.listen(Coverage, "capture/coverage", LATCHED)
    graph.start("capture")
    graph.start("simulated_camera", lens="ultra220", rate=20)
    graph.wait_for(lambda: coverage and coverage[-1].ready, "ready")
    assert coverage[-1].cells[0] == Coverage.DARK
    assert observations(graph).lit.mean() == pytest.approx(0.76, abs=0.05)


def test_observations_round_trip_and_malformed_ones_are_refused():
    sent = simulate(LENSES["ultra"], 0, 2).observations
    received = observations_from_message(observations_to_message(sent))
    assert np.array_equal(received.lit, sent.lit) and np.array_equal(received.views[1].pixels, sent.views[1].pixels)
    for damage, cause in (
        (lambda message: message.views[0].pixels.pop(), "needs 280 values"),
        (lambda message: message.views[0].pixels.__setitem__(0, np.nan), "NaN"),
        (lambda message: setattr(message, "lit_rows", 2**31), "lit mask"),
        (lambda message: setattr(message, "width", 2**31), "past the limit"),
    ):
        damage(message := observations_to_message(sent))
        with pytest.raises(InputError, match=cause):
            observations_from_message(message)
