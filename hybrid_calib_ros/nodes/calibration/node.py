"""The calibration node: the actions `calibrate` and `check_calibration`."""

from __future__ import annotations

from dataclasses import dataclass

from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.launching.camera_names import camera_name_of
from hybrid_calib_ros.nodes.calibration.base import CalibrationBase, SolveSettings
from hybrid_calib_ros.nodes.calibration.calibrate_goal import CalibrateGoal
from hybrid_calib_ros.nodes.calibration.check_goal import CheckGoal
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.runner import run_node


@dataclass(frozen=True)
class Settings(SolveSettings):
    camera_name: str = setting("", "Letters, digits and underscores. Empty: named after the namespace.")


class CalibrationNode(CalibrationBase):
    def __init__(self) -> None:
        super().__init__("calibration")
        settings = declare(self, Settings)
        name = settings.camera_name or camera_name_of(self.get_namespace())
        self._prepare(settings, name)
        goal = CalibrateGoal(self._capture, self._publisher, self._options, name)
        self._start(Calibrate, "calibrate", goal, CheckGoal(self._fresh_views, self._publisher))


def main() -> int:
    return run_node(CalibrationNode)
