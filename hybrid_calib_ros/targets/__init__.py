"""Calibration boards: their geometry, their detectors and their printable form."""

from hybrid_calib_ros.targets.base import Detection, Target
from hybrid_calib_ros.targets.factory import PATTERNS, make_target

__all__ = ["PATTERNS", "Detection", "Target", "make_target"]
