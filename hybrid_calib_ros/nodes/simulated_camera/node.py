"""A camera for the demo and for tests: a simulated lens whose user follows the advice, or a folder of photographs."""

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
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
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

    def simulated_lens(self) -> SimulatedLens:
        return replace(LENSES[self.lens].scaled(self.scale), pupil_m=self.pupil_shift_m)


@dataclass(frozen=True)
class Settings(RenderSettings):
    frame_id: str = setting("camera", "Of the rendered frames. A photograph carries its file's name instead.")
    images: str = setting("", "A folder of photographs to play instead, to a capture node with photographs set.")


class SimulatedCameraNode(Node):
    def __init__(self) -> None:
        super().__init__("simulated_camera")
        settings = declare(self, Settings)
        self._feed: PhotographFeed | RenderedFeed
        if settings.images:
            self._feed = PhotographFeed(os.path.expanduser(settings.images))
        else:
            lens, board, rng = settings.simulated_lens(), settings.board(), np.random.default_rng(settings.seed)
            self._feed = RenderedFeed(lens, board, rng, settings.frame_id, settings.habit, settings.misprinted)
        self._stamp_ns, self._published, self._said_finished = 0, 0, False
        self._images = self.create_publisher(ImageMessage, "image", STREAM)
        self._finished = self.create_publisher(Bool, "simulated_camera/finished", LATCHED)
        self._finished.publish(Bool(data=False))
        self.create_subscription(Coverage, "capture/coverage", self._feed.hear, LATCHED)
        every(self, 0.02 if settings.images else 1 / settings.rate, self._publish)
        report_diagnostics(self, "simulated", lambda: (OK, self._feed.description, {"images": self._published}))
        self.get_logger().info(f"{self._feed.description} on {self.resolve_topic_name('image')}")

    def _publish(self) -> None:
        self._stamp_ns = max(self._stamp_ns + 1, self.get_clock().now().nanoseconds)  # simulated time may stand still
        if frame := self._feed.next_frame(self._stamp_ns):
            image, frame_id = frame
            header = Header(stamp=Time(nanoseconds=self._stamp_ns).to_msg(), frame_id=frame_id)
            self._images.publish(image_to_message(image, header))
            self._published += 1
        if self._feed.finished and not self._said_finished:
            self._said_finished = True
            self._finished.publish(Bool(data=True))
            self.get_logger().info("the photographs have run out")


def main() -> int:
    return run_node(SimulatedCameraNode)
