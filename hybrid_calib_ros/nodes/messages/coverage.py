"""A capture's state to and from the Coverage message."""

from __future__ import annotations

from array import array

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.solving.auto_start import Standing
from hybrid_calib_ros.capture.state import CaptureState
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.nodes.messages.observations import view_to_message


def coverage_message(state: CaptureState, guidance: Guidance) -> Coverage:
    """All but the header and the image's outcome."""
    message = Coverage(capture_id=state.capture_id, view_count=state.view_count, finished=state.finished)
    message.ready = guidance.ready
    message.advice = guidance.advice
    message.predicted_error_px = -1.0
    message.connected = True
    if state.observations:
        message.width, message.height = state.observations.image_size
    if (assessment := guidance.assessment) is None:
        return message
    coverage = assessment.coverage
    message.assessed_view_count = assessment.view_count
    message.progress = assessment.progress
    if assessment.predicted_error_px is not None:
        message.predicted_error_px = assessment.predicted_error_px
    message.rows, message.columns = coverage.lit.shape
    cells = np.select([coverage.covered, coverage.lit], [Coverage.COVERED, Coverage.EMPTY], Coverage.DARK)
    message.cells = array("B", cells.astype(np.uint8).tobytes())
    message.covered_fraction = assessment.covered_fraction
    message.tilt_spread_rad = coverage.tilt_spread_rad
    message.nearest_m = coverage.nearest_m
    message.farthest_m = coverage.farthest_m
    message.connected = coverage.connected
    message.views_to_join = [view.name for view in coverage.views_to_join]
    if assessment.suggestion:
        message.suggested_view = view_to_message(assessment.suggestion.view)
        message.suggested_pose = _pose_message(assessment.suggestion.camera_from_board)
    return message


def standing_of(message: Coverage) -> Standing:
    confirmed = message.ready or message.image_outcome not in ("", "other_camera", "unreadable", "unusable")
    is_open = confirmed and not message.finished
    return Standing(message.capture_id, message.view_count, message.progress, message.ready, is_open)


def _pose_message(pose: Floats) -> Pose:
    position = dict(zip("xyz", pose[:3, 3].tolist(), strict=True))
    orientation = dict(zip("xyzw", Rotation.from_matrix(pose[:3, :3]).as_quat().tolist(), strict=True))
    return Pose(position=Point(**position), orientation=Quaternion(**orientation))
