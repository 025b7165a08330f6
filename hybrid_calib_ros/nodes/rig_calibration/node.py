"""The calibration node, with the parameters and the action of a rig."""

from __future__ import annotations

from dataclasses import dataclass

from rclpy.node import Node

from hybrid_calib_ros.action import CalibrateRig
from hybrid_calib_ros.nodes.calibration.kept_lenses import KeptLenses
from hybrid_calib_ros.nodes.calibration.node import CalibrationNode
from hybrid_calib_ros.nodes.calibration.settings import SolveSettings, Subject
from hybrid_calib_ros.nodes.common.kept_lenses import KeptLensSettings
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.observations import rig_views_service
from hybrid_calib_ros.nodes.messages.rigs import fill_rig_result


@dataclass(frozen=True)
class Settings(SolveSettings, KeptLensSettings):
    def subject(self, node: Node) -> Subject:
        rig = self.names()
        services = {name: rig_views_service(name) for name in rig.camera_names}
        lenses = KeptLenses(node, rig, self.kept_lenses(), self.service_timeout)
        return Subject(rig.name, services, CalibrateRig, "calibrate_rig", fill_rig_result, lenses.fetch)


def main() -> int:
    return run_node(lambda: CalibrationNode(Settings))
