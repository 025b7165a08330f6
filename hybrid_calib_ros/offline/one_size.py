"""What the search has seen in the images of one size. Which size wins is known only at the end."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from hybrid_calib_ros.basics.arrays import Image, ImageSize
from hybrid_calib_ros.capture.lit import LitMask
from hybrid_calib_ros.offline.thinning import Thinning
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.targets.base import BoardsInView
from hybrid_calib_ros.targets.held_board import BoardChooser

_HINDSIGHT_FRAMES = 1000  # that are seen before a frame's board is chosen; this bounds a long recording's memory


@dataclass(frozen=True)
class Look:
    """All that is kept of one image. A recording's frames have a `time_s`, and a sharpness for each detection."""

    name: str
    time_s: float | None
    thumbnail: Image
    boards: BoardsInView
    sharpnesses: tuple[float, ...]


@dataclass(frozen=True)
class BoardFrame:
    """A recording's frame in which the board was found."""

    view: View
    sharpness: float
    time_s: float


class OneSize:
    """`add` every image in order, and then `finish`. Unless it is to `thin` a recording, it keeps all its `frames`."""

    def __init__(self, size: ImageSize, *, thin: bool = True) -> None:
        self.size, self.lit, self.chooser, self._thin = size, LitMask(size), BoardChooser(), thin
        self.frames: list[BoardFrame] = []
        self.names: list[str] = []
        self.missed: list[str] = []
        self.notes: dict[str, None] = {}
        self._undecided: deque[Look] = deque()
        self._photographs: list[View] = []
        self._recording = Thinning(size)

    @property
    def boards(self) -> int:
        return len(self.names) - len(self.missed)

    def add(self, look: Look) -> None:
        self.names.append(look.name)
        self.lit.add(look.thumbnail)
        self.chooser.observe(look.boards)
        self._undecided.append(look)
        if len(self._undecided) > _HINDSIGHT_FRAMES:
            self._decide(self._undecided.popleft())

    def finish(self) -> None:
        while self._undecided:
            self._decide(self._undecided.popleft())
        self.notes[self.chooser.note] = None

    def views(self) -> list[View]:
        return self._photographs or self._recording.views()

    def _decide(self, look: Look) -> None:
        if (held := self.chooser.choose(look.boards)) is None:
            self.missed.append(look.name)
            return
        self.notes[held.note] = None
        if look.time_s is None:
            self._photographs.append(held.as_view(look.name))
            return
        sharpness = look.sharpnesses[look.boards.detections.index(held)]
        if self._thin:
            self._recording.add(held.as_view(look.name), sharpness, look.time_s)
        else:
            self.frames.append(BoardFrame(held.as_view(look.name), sharpness, look.time_s))
