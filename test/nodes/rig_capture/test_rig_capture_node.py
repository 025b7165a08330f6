"""A rig's capture node, with two cameras played by the probe."""

import pytest
from board_frames import BOARD, frame
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.srv import GetObservations
from rclpy.time import Time
from ros_camera import image_message
from sensor_msgs.msg import Image

from hybrid_calib_ros.formats.target_file import target_yaml
from hybrid_calib_ros.nodes.common.qos import LATCHED

SIDES = ("left", "right")


class Cameras:
    def __init__(self, graph):
        self.publishers = [graph.node.create_publisher(Image, f"{side}/image_raw", 10) for side in SIDES]
        self.stamp_s = 1000.0

    def sending(self, left, right, right_lags_s=0.0):
        """What sends these images with the next stamp. None sends nothing."""

        def send():
            self.stamp_s += 0.2
            for publisher, image, lag_s in zip(self.publishers, (left, right), (0.0, right_lags_s), strict=True):
                if image is not None:
                    message = image_message(image)
                    message.header.stamp = Time(seconds=self.stamp_s - lag_s).to_msg()
                    publisher.publish(message)

        return send


@pytest.mark.slow
def test_a_silent_camera_and_stamps_that_never_meet_are_named_and_only_instants_are_kept(graph):
    (graph.folder / "target.yaml").write_text(target_yaml(BOARD))
    images = ",".join(f"{graph.namespace}/{side}/image_raw" for side in SIDES)
    node = graph.start("rig_capture", images=images, camera_names="left,right", target=f"{graph.folder}/target.yaml")
    cameras, coverage = Cameras(graph), graph.listen(Coverage, "capture/coverage", LATCHED)
    overlays = graph.listen(Image, "capture/overlay", 1)

    def advises(text, send):
        graph.wait_for(lambda: coverage and text in coverage[-1].advice, repr(text), meanwhile=send)

    advises(f"No images arrive from right on {graph.namespace}/right/image_raw", cameras.sending(frame(0), None))
    advises("stamps never meet: those of right are", cameras.sending(frame(0), frame(1), right_lags_s=500))
    graph.wait_for_log(node, "stamp their images from one clock")
    assert coverage[-1].view_count == 0

    loosely = cameras.sending(frame(0), frame(1), right_lags_s=0.02)
    graph.wait_for(lambda: coverage[-1].view_count, "an instant", meanwhile=loosely)
    graph.wait_for_log(node, "stamps are 20 ms apart", meanwhile=loosely)
    left, right = (graph.call(GetObservations, f"capture/get_observations/{side}").observations for side in SIDES)
    assert [view.name for view in left.views] == [view.name for view in right.views] and len(left.views) == 1
    assert list(left.views[0].pixels) == pytest.approx(BOARD.detect(frame(0)).pixels.ravel(), abs=0.1)
    assert list(right.views[0].pixels) == pytest.approx(BOARD.detect(frame(1)).pixels.ravel(), abs=0.1)
    assert len({(overlay.width, overlay.height) for overlay in overlays}) == 1
