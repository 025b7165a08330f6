"""Calibration boards, one module each: their geometry and their printable form. Start at `base.py`.

`lattices/` and `markers/` are the two families of detector, `held_board.py` chooses among several boards in view, and
`misses.py` says why a board was not found.
"""

from hybrid_calib_ros.targets.base import Detection, Target
from hybrid_calib_ros.targets.factory import PATTERNS, make_target

__all__ = ["PATTERNS", "Detection", "Target", "make_target"]
