"""What a rig asks of an instant, beyond what each camera asks of its frame."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

from hybrid_calib_ros.basics.stamps import SAME_STAMP_S
from hybrid_calib_ros.capture.selection import SpeedHistory, ViewSelector, motion_px
from hybrid_calib_ros.capture.state import CaptureState
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Detection

_MOST_MOTION_PX = 0.15  # of the board between two cameras' exposures: about a corner's noise
_SHORTEST_GAP_S = 1 / 120  # between a camera's frames; closer stamps would turn noise into speed


class SharedViews:
    """The kept views of each pair of cameras, as the first of the two saw them."""

    def __init__(self) -> None:
        self._version = ("", 0)
        self._selectors: dict[tuple[str, str], ViewSelector] = {}

    def is_new(self, state: CaptureState, detections: Mapping[str, Detection]) -> bool:
        """Whether some two of these cameras have not yet seen the board like this together."""
        version = (state.capture_id, sum(camera.view_count for camera in state.cameras.values()))
        if version != self._version:
            self._version = version
            self._selectors = {}
        for first, second in itertools.combinations(detections, 2):
            if (first, second) not in self._selectors:
                self._selectors[first, second] = _selector_of_shared(state.views[first], state.views[second])
            if self._selectors[first, second].is_new(detections[first]):
                return True
        return False


def _selector_of_shared(ours: Observations, theirs: Observations) -> ViewSelector:
    selector = ViewSelector(ours.image_size)
    their_names = {view.name for view in theirs.views}
    for view in ours.views:
        if view.name in their_names:
            selector.keep(view)
    return selector


class MotionBetweenExposures:
    """Cameras that expose one after another see a moving board in two places, which would bias their extrinsics."""

    def __init__(self) -> None:
        self._previous: dict[str, tuple[Detection, float]] = {}
        self._speeds = SpeedHistory()

    def is_small(self, detections: Mapping[str, Detection], stamps_s: Mapping[str, float]) -> bool:
        """Give it every instant, in order, with a stamp for each detection."""
        previous = self._previous
        self._previous = {name: (each, stamps_s[name]) for name, each in detections.items()}
        spread_s = max(stamps_s.values(), default=0.0) - min(stamps_s.values(), default=0.0)
        if spread_s <= SAME_STAMP_S:
            return True
        if not detections.keys() <= previous.keys():
            return False
        speed = max(
            motion_px(each, previous[name][0]) / max(stamps_s[name] - previous[name][1], _SHORTEST_GAP_S)
            for name, each in detections.items()
        )
        self._speeds.add(speed)
        return speed <= max(self._speeds.calm, _MOST_MOTION_PX / spread_s)
