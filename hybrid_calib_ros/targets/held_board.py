"""Which of several boards in view is the one being held. A single frame cannot tell, but a run of frames can.

A *bystander* is any other board: one on a wall, which stays put while the held one moves, or the held one's picture on
a monitor, which moves with it but is much smaller.
"""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.targets.base import BoardsInView, Detection
from hybrid_calib_ros.targets.footprint import span_px

_SAME_PLACE_PX = 1.5  # over a corner's noise and a tripod's tremble, and under what a hand can return to
_MIN_MOVES = 2  # of another board, that one must sit through to count as fixed
_MIN_SHARE_OF_MOVES = 0.25  # a held board that rests sits through a few too, since a monitor lags behind it
_MUCH_SMALLER = 0.5  # in length
_ABOUT_AS_LARGE = 1.3
_MIN_POSES = 3  # before the frames as a whole are judged; fewer can be chance
_MIN_STEREO_SHARE = 1 / 3  # of the poses; in the others, one eye has lost the board
_MAX_DISPARITY = 0.45  # of one eye's image, along the baseline; that of a board which nearly fills both
_MAX_MISALIGNMENT = 0.12  # of one eye's image, across the baseline
_RECENT_PLACES, _OLD_PLACES, _REMEMBERED_SPANS = 8, 16, 200  # these bound the memory and the time of a frame

_ANOTHER_BOARD = "another board is in view, as on a wall or a monitor: only the one that is held is used"
_STEREO = (
    "these are a stereo camera's frames, with its two images {} and the board in both: "
    "calibrate them as a pair with `hybrid-calib rig`, which takes such frames in files and bags"
)


@dataclass(eq=False)
class _Place:
    """Where a board has been seen. `moves` counts the times that it was still there after another board had moved."""

    pixels: Floats
    span_px: float
    last_pose: int
    frames: int = 1
    moves: int = 0
    had_company: bool = False

    def holds(self, pixels: Floats) -> bool:
        """Either may be partly hidden, so the points of the one that has fewer are looked for in the other."""
        fewer, more = sorted((pixels, self.pixels), key=len)
        sample = fewer[:: len(fewer) // 7 + 1]
        apart = np.abs(sample[:, None] - more).max(axis=2).min(axis=1)
        return bool(2 * np.count_nonzero(apart < _SAME_PLACE_PX) > len(sample))


class BoardChooser:
    """Follows one camera's frames of one size, on one thread.

    A stream calls `observe` and then `choose` for each frame. A folder observes all its frames first, so that the
    early ones are chosen with hindsight.
    """

    def __init__(self) -> None:
        self._places: list[_Place] = []  # the most recently seen last
        self._poses = 0  # frames in which some board was in a new place
        self._stated_poses = 0  # those in which it was the stated board
        self._held_spans_px: deque[float] = deque(maxlen=_REMEMBERED_SPANS)
        self._passed_over: deque[_Place] = deque(maxlen=_REMEMBERED_SPANS)
        self._other_poses: Counter[str] = Counter()
        self._stereo_poses: Counter[str] = Counter()

    def observe(self, boards: BoardsInView) -> None:
        if not boards.detections:
            return
        seen = [detection.pixels for detection in boards.detections] + ([boards.other.pixels] if boards.other else [])
        known = [next((place for place in reversed(self._places) if place.holds(each)), None) for each in seen]
        self._poses += None in known
        places = [self._visit(place, pixels, len(seen) > 1) for place, pixels in zip(known, seen, strict=True)]
        if boards.other and known[-1] is None:
            self._other_poses[boards.other.size] += 1
        stated = places[: len(boards.detections)]
        if None in known[: len(stated)]:
            self._stated_poses += 1
            moving = [place for place in stated if not self._is_fixed(place)]
            self._held_spans_px.append(moving[0].span_px)
            self._passed_over.extend(moving[1:])
            if all(place is None for place in known[:2]):
                self._stereo_poses[_stereo_layout(seen[: len(stated)], boards.image_size)] += 1
        older = sorted(self._places[:-_RECENT_PLACES], key=lambda place: (place.moves, place.frames, -place.span_px))
        self._places = older[-_OLD_PLACES:] + self._places[-_RECENT_PLACES:]

    def choose(self, boards: BoardsInView) -> Detection | None:
        """The largest board that is no bystander."""
        return next((each for each in boards.detections if not self.is_bystander(each.pixels)), None)

    def is_bystander(self, pixels: Floats) -> bool:
        """Whether the frames so far show the board at `pixels` (N, 2) not to be the held one."""
        if any(self._is_fixed(place) and place.holds(pixels) for place in self._places):
            return True
        spans_px = [place.span_px for place in self._passed_over if not self._is_fixed(place)]
        if len(spans_px) < _MIN_POSES:
            return False
        return span_px(pixels) < min(_ABOUT_AS_LARGE * float(np.median(spans_px)), self._much_smaller_px)

    @property
    def problem(self) -> str:
        """Why these frames must not be calibrated as they are, and the remedy. Later frames can clear it."""
        if self._stereo:
            return _STEREO.format(self._stereo)
        size, poses = self._other_board
        if poses >= max(_MIN_POSES, 2 * self._stated_poses):
            return f"--size fits only a small board that stands still, not the large one that moves: use --size {size}"
        return ""

    @property
    def note(self) -> str:
        """A word about another board in view, if there has been one."""
        if self.problem:
            return ""
        size, poses = self._other_board
        if poses and 2 * poses >= self._stated_poses:
            return f"a larger board is in view too, and is not used: if that is the one you meant, use --size {size}"
        if self._passed_over or any(place.had_company or self._is_fixed(place) for place in self._places):
            return _ANOTHER_BOARD
        return ""

    @property
    def _other_board(self) -> tuple[str, int]:
        return (self._other_poses.most_common(1) or [("", 0)])[0]

    @property
    def _stereo(self) -> str:
        enough = max(_MIN_POSES, _MIN_STEREO_SHARE * self._stated_poses)
        return next((layout for layout, poses in self._stereo_poses.items() if layout and poses >= enough), "")

    @property
    def _much_smaller_px(self) -> float:
        return _MUCH_SMALLER * float(np.median(self._held_spans_px))

    def _visit(self, place: _Place | None, pixels: Floats, has_company: bool) -> _Place:
        if place is None:
            place = _Place(pixels, span_px(pixels), self._poses)
        else:
            self._places.remove(place)
            place.frames += 1
            place.moves += place.last_pose != self._poses
            place.last_pose = self._poses
            place.pixels = max(place.pixels, pixels, key=len)
        place.had_company |= has_company
        self._places.append(place)
        return place

    def _is_fixed(self, place: _Place) -> bool:
        if place.moves < _MIN_MOVES:
            return False
        if place.had_company and place.moves >= _MIN_SHARE_OF_MOVES * self._poses:
            return True
        # A tiny board is only looked for when there is no other. But a robot's arm returns to one place too.
        return place.span_px < self._much_smaller_px and not self._is_replayed

    @property
    def _is_replayed(self) -> bool:
        """Whether the held board itself comes back to many places, as in a looped recording, so far ones do too."""
        revisited = [place.span_px for place in self._places if place.moves and not place.had_company]
        return bool(np.count_nonzero(np.array(revisited) >= self._much_smaller_px) >= _MIN_POSES)


def _stereo_layout(boards: list[Floats], image_size: ImageSize) -> str:
    """How a frame is divided, if its two largest boards lie as one board does in the two images of a stereo camera."""
    if len(boards) < 2 or span_px(boards[1]) < _MUCH_SMALLER * span_px(boards[0]):
        return ""
    for axis, layout in enumerate(("side by side", "one above the other")):
        eye = np.array(image_size, float)
        eye[axis] /= 2
        first, second = sorted(boards[:2], key=lambda pixels: pixels[:, axis].mean())
        apart = second.mean(axis=0) - first.mean(axis=0)
        apart[axis] -= eye[axis]
        one_in_each = first[:, axis].max() < eye[axis] < second[:, axis].min()
        if one_in_each and (np.abs(apart) < eye * (_MAX_DISPARITY, _MAX_MISALIGNMENT)).all():
            return layout
    return ""
