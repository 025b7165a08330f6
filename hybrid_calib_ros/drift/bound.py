"""How far a mend may take a rig from its board calibration."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.records.rig import RigRecord

MOST_TURN_RAD = 0.03  # a harder knock has probably also shifted a camera or its lens, which scenes cannot show


def check_bound(board: RigRecord, mended: RigRecord) -> None:
    """Raises CalibrationError if a camera's turn, or its shift over its distance from the first, is too large."""
    for name in board.cameras:
        before, after = (np.linalg.inv(rig.camera_from_rig[name]) for rig in (board, mended))
        turn = Rotation.from_matrix(after[:3, :3] @ before[:3, :3].T).magnitude()
        shift_m = float(np.linalg.norm(after[:3, 3] - before[:3, 3]))
        distance_m = float(np.linalg.norm(before[:3, 3]))
        if not max(turn, shift_m / max(distance_m, 1e-6)) <= MOST_TURN_RAD:
            raise CalibrationError(
                f"{name} has turned by {turn * 1e3:.0f} mrad and moved by {shift_m * 1e3:.1f} mm since the board "
                f"calibration, and a mend goes no further than {MOST_TURN_RAD * 1e3:.0f} mrad"
            )
