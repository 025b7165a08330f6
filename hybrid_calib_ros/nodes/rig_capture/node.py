"""The capture node, with the parameters and the services of a rig."""

from __future__ import annotations

from dataclasses import dataclass

from hybrid_calib_ros.nodes.capture.node import run_capture
from hybrid_calib_ros.nodes.capture.settings import CaptureSettings, Subject
from hybrid_calib_ros.nodes.common.kept_lenses import KeptLensSettings
from hybrid_calib_ros.nodes.messages.observations import rig_views_service


@dataclass(frozen=True)
class Settings(CaptureSettings, KeptLensSettings):
    def subject(self, namespace: str) -> Subject:
        rig = self.names()
        topics = dict(zip(rig.camera_names, rig.images, strict=True))
        services = {name: rig_views_service(name) for name in topics}
        return Subject(rig.name, topics, services, kept_lenses=self.kept_lenses())


def main() -> int:
    return run_capture(Settings)
