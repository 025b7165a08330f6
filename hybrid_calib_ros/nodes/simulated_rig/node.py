"""A row of simulated cameras that are triggered together, and a user who follows a rig's advice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import Header

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.launching.camera_names import raw_topic
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.nodes.common.diagnostics import OK, every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare
from hybrid_calib_ros.nodes.common.qos import LATCHED, STREAM
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.images import image_to_message
from hybrid_calib_ros.nodes.simulated_camera.feeds import RenderedFeed
from hybrid_calib_ros.nodes.simulated_camera.node import RenderSettings
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.rigs import SimulatedRig, mounted_at
from hybrid_calib_ros.simulation.user import SimulatedUser
from hybrid_calib_ros.targets.base import Target

# From one camera to the next: mostly to the right, and a little askew as on any real bracket.
_STEP_M, _STEP_DEGREES, _STEP_ZOOM = np.array([0.06, 0.001, -0.002]), np.array([0.4, -0.7, 0.2]), 1.006


@dataclass(frozen=True)
class Settings(RenderSettings, RigSettings):
    pass


def row_of(lens: SimulatedLens, names: Sequence[str]) -> SimulatedRig:
    return SimulatedRig(
        {name: lens.zoomed(_STEP_ZOOM**index) for index, name in enumerate(names)},
        {name: mounted_at(tuple(index * _STEP_M), tuple(index * _STEP_DEGREES)) for index, name in enumerate(names)},
    )


class RenderedRigFeed(RenderedFeed):
    """Each camera's frame id is its name, by which the coverage tells whose image the suggestion is in."""

    def __init__(
        self, rig: SimulatedRig, target: Target, rng: np.random.Generator, habit: str, misprinted: bool
    ) -> None:
        (first, lens), *others = rig.lenses.items()
        super().__init__(lens, target, rng, first, habit, misprinted)
        self._mounts = rig.camera_from_rig
        self._renderers = {first: self._renderer} | {name: Renderer(lens) for name, lens in others}
        self._users = {first: self._user} | {name: SimulatedUser(lens, target, rng, habit) for name, lens in others}

    def next_frames(self, stamp_ns: int) -> dict[str, Image]:
        pose = self._next_pose(stamp_ns)
        return {
            name: renderer.render(
                self._target, None if pose is None else self._mounts[name] @ pose, self._rng, misprint=self._misprint
            )
            for name, renderer in self._renderers.items()
        }

    def _is_asked_for_more(self, coverage: Coverage) -> bool:
        return super()._is_asked_for_more(coverage) or "together" in coverage.advice

    def _aim(self, coverage: Coverage, wanted: View | None) -> Floats:
        camera = coverage.header.frame_id if coverage.header.frame_id in self._users else self._frame_id
        return np.linalg.inv(self._mounts[camera]) @ self._users[camera].follow(wanted)


class SimulatedRigNode(Node):
    def __init__(self) -> None:
        super().__init__("simulated_camera")
        settings = declare(self, Settings)
        names, rng = settings.names(), np.random.default_rng(settings.seed)
        rig = row_of(settings.simulated_lens(), names.camera_names)
        self._feed = RenderedRigFeed(rig, settings.board(), rng, settings.habit, settings.misprinted)
        self._stamp_ns, self._published = 0, 0
        self._images = {
            name: self.create_publisher(ImageMessage, raw_topic(topic), STREAM)
            for name, topic in zip(names.camera_names, names.images, strict=True)
        }
        self.create_subscription(Coverage, "capture/coverage", self._feed.hear, LATCHED)
        every(self, 1 / settings.rate, self._publish)
        report_diagnostics(self, "simulated", lambda: (OK, self._feed.description, {"instants": self._published}))
        self.get_logger().info(f"{self._feed.description} on {', '.join(names.images)}")

    def _publish(self) -> None:
        self._stamp_ns = max(self._stamp_ns + 1, self.get_clock().now().nanoseconds)  # simulated time may stand still
        stamp = Time(nanoseconds=self._stamp_ns).to_msg()
        for name, image in self._feed.next_frames(self._stamp_ns).items():
            self._images[name].publish(image_to_message(image, Header(stamp=stamp, frame_id=name)))
        self._published += 1


def main() -> int:
    return run_node(SimulatedRigNode)
