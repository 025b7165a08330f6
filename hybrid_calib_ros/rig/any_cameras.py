"""One solve for one camera or several."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import Result
from hybrid_calib_ros.rig.calibration import calibrate_rig


def calibrate_cameras(
    cameras: Mapping[str, Observations], *, intrinsics: Mapping[str, Camera], method: str = "joint", **options: Any
) -> Result:
    """Only a rig takes `intrinsics`, and only a camera on its own a `method`. Both take the other `options`."""
    if len(cameras) > 1:
        return calibrate_rig(cameras, intrinsics=intrinsics, **options)
    [(name, observations)] = cameras.items()
    return calibrate(observations, camera_name=name, method=method, **options)
