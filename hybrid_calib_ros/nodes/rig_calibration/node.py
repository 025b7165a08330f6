"""A rig's calibration node: the actions `calibrate_rig` and `check_calibration`."""

from __future__ import annotations

from dataclasses import dataclass

from hybrid_calib_ros.action import CalibrateRig
from hybrid_calib_ros.nodes.calibration.base import CalibrationBase, SolveSettings
from hybrid_calib_ros.nodes.common.kept_lenses import KeptLensSettings
from hybrid_calib_ros.nodes.common.parameters import declare
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.rig_calibration.calibrate_goal import CalibrateRigGoal, RigViews
from hybrid_calib_ros.nodes.rig_calibration.check_goal import CheckRigGoal
from hybrid_calib_ros.nodes.rig_calibration.lenses import KeptLenses


@dataclass(frozen=True)
class Settings(SolveSettings, KeptLensSettings):
    pass


class RigCalibrationNode(CalibrationBase):
    def __init__(self) -> None:
        super().__init__("calibration")
        settings = declare(self, Settings)
        rig = settings.names()
        lenses = KeptLenses(self, rig, settings.kept_lenses(), settings.service_timeout)
        self._prepare(settings, rig.name)
        views = RigViews(self, rig.camera_names)
        goal = CalibrateRigGoal(self._capture, self._publisher, self._options, views, lenses)
        self._start(CalibrateRig, "calibrate_rig", goal, CheckRigGoal(self._fresh_views, views, self._publisher))


def main() -> int:
    return run_node(RigCalibrationNode)
