"""What a rig asks of an instant, beyond what each camera asks of its frame."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Mapping

import numpy as np

from hybrid_calib_ros.basics.stamps import SAME_STAMP_S
from hybrid_calib_ros.capture.selection import ViewSelector, motion_px
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Detection

_MOST_SLIP_PX = 0.15  # that the board may move between two cameras' exposures: about a corner's noise
_HISTORY_INSTANTS, _CALMEST_PERCENT = 90, 10  # of a hand that never rests so well, the calmest instants will do
_SHORTEST_GAP_S = 1 / 120


class SharedViews:
    """The kept views of each pair of cameras, as the first of the two saw them."""

    def __init__(self, cameras: Mapping[str, Observations]) -> None:
        self._selectors = {}
        for (first, ours), (second, theirs) in itertools.combinations(cameras.items(), 2):
            selector = self._selectors[first, second] = ViewSelector(ours.image_size)
            names = {view.name for view in theirs.views}
            for view in ours.views:
                if view.name in names:
                    selector.keep(view)

    def is_new(self, detections: Mapping[str, Detection]) -> bool:
        """Whether some two of these cameras have not yet seen the board like this together."""
        return any(
            selector.is_new(detections[first])
            for (first, second), selector in self._selectors.items()
            if first in detections and second in detections
        )


class Slip:
    """Cameras that expose one after another see a moving board in two places, which would pass for their mounts."""

    def __init__(self) -> None:
        self._previous: dict[str, tuple[Detection, float]] = {}
        self._speeds: deque[float] = deque(maxlen=_HISTORY_INSTANTS)

    def is_small(self, detections: Mapping[str, Detection], stamps_s: Mapping[str, float]) -> bool:
        """Give it every instant, in order."""
        previous, self._previous = self._previous, {name: (each, stamps_s[name]) for name, each in detections.items()}
        own_stamps_s = [stamps_s[name] for name in detections]
        if len(detections) < 2 or np.ptp(own_stamps_s) <= SAME_STAMP_S:
            return True
        if not detections.keys() <= previous.keys():
            return False
        speed = max(
            motion_px(each, previous[name][0]) / max(stamps_s[name] - previous[name][1], _SHORTEST_GAP_S)
            for name, each in detections.items()
        )
        self._speeds.append(speed)
        calm = np.percentile(self._speeds, _CALMEST_PERCENT) if len(self._speeds) >= _HISTORY_INSTANTS // 3 else 0.0
        return bool(speed <= max(calm, _MOST_SLIP_PX / np.ptp(own_stamps_s)))
