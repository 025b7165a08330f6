"""Cameras for the demo and for tests: simulated lenses whose user follows the advice, or a folder of photographs."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import Bool, Header

from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.nodes.common.diagnostics import OK, every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.qos import LATCHED, STREAM
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.common.target_settings import TargetSettings
from hybrid_calib_ros.nodes.messages.images import image_to_message
from hybrid_calib_ros.nodes.simulated_camera.feeds import PhotographFeed, RenderedFeed
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import row_of
from hybrid_calib_ros.simulation.user import HABITS


@dataclass(frozen=True)
class RenderSettings(TargetSettings):
    lens: str = setting("fisheye", "The simulated lens.", choices=tuple(LENSES))
    scale: float = setting(0.5, "The image's size, as a share of the lens's own.", within=(0.1, 2.0))
    rate: float = setting(10.0, "Rendered frames a second [Hz].", within=(0.1, 120.0))
    seed: int = setting(0, "Of the noise, and of the user's unsteady hand.", within=(0, 2**31 - 1))
    habit: str = setting("willing", "How the user takes the advice.", choices=HABITS)
    misprinted: bool = setting(False, "Give the board the flaws of a real print.")
    pupil_shift_m: float = setting(0.0, "How far the lens's pupil moves with the angle [m].", within=(-0.05, 0.05))

    def topics(self) -> dict[str, str]:
        """By the frame id of each camera's rendered frames."""
        raise NotImplementedError

    def feed(self) -> PhotographFeed | RenderedFeed:
        lens = replace(LENSES[self.lens].scaled(self.scale), pupil_m=self.pupil_shift_m)
        rig = row_of(lens, list(self.topics()))
        return RenderedFeed(rig, self.board(), np.random.default_rng(self.seed), self.habit, self.misprinted)


@dataclass(frozen=True)
class Settings(RenderSettings):
    frame_id: str = setting("camera", "Of the rendered frames. A photograph carries its file's name instead.")
    images: str = setting("", "A folder of photographs to play instead, to a capture node with photographs set.")

    def topics(self) -> dict[str, str]:
        return {self.frame_id: "image"}

    def feed(self) -> PhotographFeed | RenderedFeed:
        return PhotographFeed(os.path.expanduser(self.images)) if self.images else super().feed()


class SimulatedCameraNode(Node):
    def __init__(self, kind: type[RenderSettings] = Settings) -> None:
        super().__init__("simulated_camera")
        settings = declare(self, kind)
        topics = [self.resolve_topic_name(topic) for topic in settings.topics().values()]
        self._feed = settings.feed()
        self._stamp_ns = 0
        self._published = 0
        self._said_finished = False
        self._images = [self.create_publisher(ImageMessage, topic, STREAM) for topic in settings.topics().values()]
        if len(topics) == 1:  # a rig plays no photographs
            self._finished = self.create_publisher(Bool, "simulated_camera/finished", LATCHED)
            self._finished.publish(Bool(data=False))
        self.create_subscription(Coverage, "capture/coverage", self._feed.hear, LATCHED)
        every(self, self._feed.period_s or 1 / settings.rate, self._publish)
        counted = "images" if len(topics) == 1 else "instants"
        report_diagnostics(self, "simulated", lambda: (OK, self._feed.description, {counted: self._published}))
        self.get_logger().info(f"{self._feed.description} on {', '.join(topics)}")

    def _publish(self) -> None:
        self._stamp_ns = max(self._stamp_ns + 1, self.get_clock().now().nanoseconds)  # simulated time may stand still
        stamp = Time(nanoseconds=self._stamp_ns).to_msg()
        if frames := self._feed.next_frames(self._stamp_ns):
            for publisher, (image, frame_id) in zip(self._images, frames, strict=True):
                publisher.publish(image_to_message(image, Header(stamp=stamp, frame_id=frame_id)))
            self._published += 1
        if self._feed.finished and not self._said_finished:
            self._said_finished = True
            self._finished.publish(Bool(data=True))
            self.get_logger().info("the photographs have run out")


def main() -> int:
    return run_node(SimulatedCameraNode)
