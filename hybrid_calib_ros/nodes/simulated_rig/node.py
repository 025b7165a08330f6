"""The simulated camera's node, with the parameters of a rig: a row of cameras that are triggered together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from hybrid_calib_ros.launching.camera_names import raw_topic
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.simulated_camera.node import RenderSettings, SimulatedCameraNode


@dataclass(frozen=True)
class Settings(RenderSettings, RigSettings):
    def topics(self) -> dict[str, str]:
        rig = self.names()
        return {name: raw_topic(topic) for name, topic in zip(rig.camera_names, rig.images, strict=True)}


def main() -> int:
    return run_node(partial(SimulatedCameraNode, Settings))
