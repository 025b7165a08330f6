"""Where the simulated camera's frames come from. Both feeds keep step with capture, so a slow machine loses nothing."""

from __future__ import annotations

import itertools
import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from rclpy.time import Time

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources import open_images
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.nodes.messages.observations import view_from_message
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.user import SimulatedUser
from hybrid_calib_ros.targets.base import Target

NamedImage = tuple[Image, str]  # and its frame id

_MOVING_FRAMES = 3
_HOLD_S = 3.0  # of frames that capture has seen, before the user gives up on a pose that is not kept
_REPEAT_S = 0.5  # of a photograph that capture has not answered
_SIZE_VOTES = 15  # photographs that are read to find the usual size

_log = logging.getLogger(__name__)


def _stamp_ns(coverage: Coverage) -> int:
    return Time.from_msg(coverage.header.stamp).nanoseconds


class RenderedFeed:
    """The user moves the board to the suggested pose, and holds it there until capture has made up its mind."""

    finished = False

    def __init__(
        self, lens: SimulatedLens, target: Target, rng: np.random.Generator, frame_id: str, habit: str, misprinted: bool
    ) -> None:
        self.description = "rendering {} at {}x{}".format(target.describe(), *lens.image_size)
        self._target, self._rng, self._frame_id = target, rng, frame_id
        self._misprint = random_misprint(target.board_points(), rng) if misprinted else None
        self._renderer, self._user = Renderer(lens), SimulatedUser(lens, target, rng, habit)
        self._pose = self._user.follow(None)
        self._path: list[Floats] = [self._pose]
        self._resting_since_ns = self._began_ns = 0

    def hear(self, coverage: Coverage) -> None:
        self._began_ns = self._began_ns or _stamp_ns(coverage)
        held_s = (_stamp_ns(coverage) - self._resting_since_ns) / 1e9
        wanted = view_from_message(coverage.suggested_view) if len(coverage.suggested_view.ids) else None
        if self._path or held_s < 0 or coverage.ready or coverage.finished or not self._is_asked_for_more(coverage):
            return
        judged = coverage.image_outcome in ("kept", "seen_before", "no_board") or held_s > _HOLD_S
        if judged and coverage.rows and coverage.assessed_view_count == coverage.view_count:
            goal = self._aim(coverage, wanted)
            shares = np.linspace(0, 1, _MOVING_FRAMES + 1)[1:]
            self._path = [self._user.between(self._pose, goal, share) for share in shares]

    def next_frame(self, stamp_ns: int) -> NamedImage:
        pose = self._next_pose(stamp_ns)
        return self._renderer.render(self._target, pose, self._rng, misprint=self._misprint), self._frame_id

    def _is_asked_for_more(self, coverage: Coverage) -> bool:
        return bool(len(coverage.suggested_view.ids) or not coverage.view_count)

    def _aim(self, coverage: Coverage, wanted: View | None) -> Floats:
        return self._user.follow(wanted)

    def _next_pose(self, stamp_ns: int) -> Floats | None:
        if self._path:
            self._pose, self._resting_since_ns = self._path.pop(0), stamp_ns
        is_gone = self._began_ns and self._user.is_gone((stamp_ns - self._began_ns) / 1e9)
        return None if is_gone else self._pose


class PhotographFeed:
    """Repeats each photograph until capture's coverage names it. The last one goes on for ever, as a camera would."""

    def __init__(self, folder: str) -> None:
        self._source = open_images(folder)
        self.description = f"playing {self._source.count} images from {folder}"
        self.finished = False
        self._photographs = self._usable_photographs()
        first = next(self._photographs, None)
        if first is None:
            raise InputError(f"none of the images in {folder} can be read")
        self._current = first
        self._first_stamp_ns: int | None = None
        self._sent_s = -np.inf
        self._warned = False

    def hear(self, coverage: Coverage) -> None:
        if self.finished or self._first_stamp_ns is None or _stamp_ns(coverage) < self._first_stamp_ns:
            return
        if coverage.header.frame_id != self._current[1] or coverage.image_outcome == "unsaved":
            return
        if coverage.image_outcome in ("moving", "blurred") and not self._warned:
            self._warned = True
            _log.warning("capture takes the photographs for a live camera: set its parameter photographs to true")
        if following := next(self._photographs, None):
            self._current, self._first_stamp_ns, self._sent_s = following, None, -np.inf
        else:
            self.finished = True

    def next_frame(self, stamp_ns: int) -> NamedImage | None:
        if time.monotonic() - self._sent_s < _REPEAT_S:
            return None
        self._sent_s, self._first_stamp_ns = time.monotonic(), self._first_stamp_ns or stamp_ns
        return self._current

    def _usable_photographs(self) -> Iterator[NamedImage]:
        # Capture keeps to the size that it sees first, so that must be the usual one.
        shapes: Counter[tuple[int, ...]] = Counter()
        for frame in itertools.islice(self._source.frames(), 0, None, max(1, self._source.count // _SIZE_VOTES)):
            with suppress(InputError):
                shapes[frame.load().shape] += 1
        for frame in self._source.frames():
            name = frame.name.encode(errors="replace").decode()  # a message holds only valid UTF-8
            try:
                image = frame.load()
            except InputError as error:
                _log.warning("%s is skipped: %s", name, error)
                continue
            usual = max(shapes, key=shapes.__getitem__, default=image.shape)
            if image.shape == usual:
                yield image, name
            else:
                _log.warning("%s is skipped: it is %dx%d, and most are %dx%d", name, *image.shape[::-1], *usual[::-1])
