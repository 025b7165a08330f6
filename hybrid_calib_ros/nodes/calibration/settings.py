"""The calibration node's parameters, and what they make it calibrate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.quality.comparison import Camera


@dataclass(frozen=True)
class Subject:
    """One camera or several, and the released action that calibrates them."""

    store_name: str
    views_services: Mapping[str, str]  # capture's, by camera, in the rig's order
    action: Any
    action_name: str
    fill_result: Callable[[Any, Any], None]  # the action's result, from the record
    kept_lenses: Callable[[Job], Mapping[str, Camera]] = lambda job: {}


@dataclass(frozen=True)
class SolveSettings:
    auto_start: bool = setting(True, "Calibrate when capture is ready, or gets no further.")
    model: str = setting("", "The model for CameraInfo. Empty chooses the best.", choices=CAMERA_INFO_MODELS)
    output: str = setting("", "The result folder. Empty: $ROS_HOME/hybrid_calib_ros/<name>/result.")
    working_distance_m: float = setting(
        0.0, "Every model is right at this distance [m]. 0: far away.", within=(1e-3, 1e6)
    )
    threads: int = setting(1, "The most threads that a solve may use.", within=(1, 256))
    service_timeout: float = setting(15.0, "Seconds to wait for capture or the publisher.", within=(0.1, 3600))

    def subject(self, node: Node) -> Subject:
        raise NotImplementedError
