"""The image stream in the probe node: transports, sampling, and what it says when images do not come."""

import shlex
import time
from array import array
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rclpy
from rclpy.qos import qos_profile_sensor_data
from ros_camera import Camera
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from hybrid_calib_ros.nodes.common import frame_loss, image_stream
from hybrid_calib_ros.nodes.common.image_stream import ImageStream


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(image_stream, "_SILENCE_S", 0.3)
    monkeypatch.setattr(frame_loss, "_WINDOW_S", 0.5)


def test_it_follows_a_zstd_topic_and_samples_it(graph):
    heard = []
    stream = ImageStream(graph.node, lambda _: heard.append(time.monotonic()))
    camera = Camera(graph, "image/zstd", CompressedImage)

    def send():
        camera.send(CompressedImage(format="zstd", data=array("B", b"any")))

    graph.wait_for(lambda: heard, meanwhile=send)
    stream.sample_every(0.6)
    heard.clear()
    graph.wait_for(lambda: heard, meanwhile=send)
    graph.wait_for(lambda: not camera.publisher.get_subscription_count())
    graph.wait_for(lambda: len(heard) == 3, meanwhile=send)
    assert np.diff(heard).min() > 0.45


def test_our_own_images_are_never_offered_as_a_camera(graph):
    stream, other = ImageStream(graph.node, print), rclpy.create_node("other", namespace=graph.namespace)
    for topic in ("capture/overlay", "rectified/image/compressed", "hybrid_calib/anything", "front/image_raw"):
        other.create_publisher(Image, topic, 1)
    said = graph.wait_for(lambda: "front/image_raw" in (text := stream.silence()) and text)
    other.destroy_node()
    assert not any(word in said for word in ("overlay", "rectified", "anything"))


def test_when_no_frame_arrives_it_names_the_cause_and_not_other_topics(graph):
    stream = ImageStream(graph.node, print)
    graph.node.create_publisher(Image, "image", qos_profile_sensor_data)
    infos = graph.node.create_publisher(CameraInfo, "camera_info", qos_profile_sensor_data)
    said = graph.wait_for(
        lambda: "0 of the driver's" in (text := stream.silence()) and text,
        meanwhile=lambda: infos.publish(CameraInfo()),
    )
    assert "best-effort" in said and "reliably" in said and "image:=" not in said
    if "PROFILES_FILE=" in said:
        assert Path(shlex.split(said.partition("PROFILES_FILE=")[2])[0]).is_file()


def test_a_partial_loss_is_given_with_the_rate_that_arrives(graph, monkeypatch):
    """Whether DDS really loses a frame depends on the machine, so its reports of the gaps are played back."""
    loss, now_s = frame_loss.FrameLoss(graph.node, "/camera/image_raw"), 0.0
    monkeypatch.setattr(frame_loss, "time", SimpleNamespace(monotonic=lambda: now_s))

    def after_frames(size_bytes, lost_between):
        nonlocal now_s
        for _ in range(40):
            now_s += (1 + lost_between) / 30
            loss.note_gap(SimpleNamespace(total_count_change=lost_between))
            loss.note_frame(size_bytes)
        return loss.text

    assert "only 7.5 of 30 frames a second arrive on /camera/image_raw (2.1 MB each)" in after_frames(1920 * 1080, 3)
    assert after_frames(1920 * 1080, 0) == after_frames(20_000, 3) == ""
