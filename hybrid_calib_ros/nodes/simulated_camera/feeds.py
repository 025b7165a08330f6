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
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.rigs import SimulatedRig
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
    """The user moves the board to the suggested pose, and holds it there until capture has made up its mind.

    Each camera's name is its frame id, by which the coverage tells whose image the suggestion is in.
    """

    finished = False
    period_s = None  # the node's rate holds

    def __init__(
        self, rig: SimulatedRig, target: Target, rng: np.random.Generator, habit: str, misprinted: bool
    ) -> None:
        self._first = next(iter(rig.lenses))
        self.description = "rendering {} at {}x{}".format(target.describe(), *rig.lenses[self._first].image_size)
        self._camera_from_rig = rig.camera_from_rig
        self._target = target
        self._rng = rng
        self._misprint = random_misprint(target.board_points(), rng) if misprinted else None
        self._renderers = {name: Renderer(lens) for name, lens in rig.lenses.items()}
        self._users = {name: SimulatedUser(lens, target, rng, habit) for name, lens in rig.lenses.items()}
        self._pose = self._users[self._first].follow(None)  # rig_from_board
        self._path: list[Floats] = [self._pose]
        self._resting_since_ns = self._began_ns = 0

    def hear(self, coverage: Coverage) -> None:
        self._began_ns = self._began_ns or _stamp_ns(coverage)
        held_s = (_stamp_ns(coverage) - self._resting_since_ns) / 1e9
        wanted = view_from_message(coverage.suggested_view) if len(coverage.suggested_view.ids) else None
        lacks_overlap = len(self._users) > 1 and "together" in coverage.advice
        is_asked = wanted is not None or lacks_overlap or not coverage.view_count
        if self._path or held_s < 0 or coverage.ready or coverage.finished or not is_asked:
            return
        judged = coverage.image_outcome in ("kept", "seen_before", "no_board") or held_s > _HOLD_S
        if judged and coverage.rows and coverage.assessed_view_count == coverage.view_count:
            camera = coverage.header.frame_id if coverage.header.frame_id in self._users else self._first
            user = self._users[camera]
            goal = np.linalg.inv(self._camera_from_rig[camera]) @ user.follow(wanted)
            shares = np.linspace(0, 1, _MOVING_FRAMES + 1)[1:]
            self._path = [user.between(self._pose, goal, share) for share in shares]

    def next_frames(self, stamp_ns: int) -> list[NamedImage]:
        if self._path:
            self._pose = self._path.pop(0)
            self._resting_since_ns = stamp_ns
        is_gone = self._began_ns and self._users[self._first].is_gone((stamp_ns - self._began_ns) / 1e9)
        frames = []
        for name, renderer in self._renderers.items():
            pose = None if is_gone else self._camera_from_rig[name] @ self._pose
            frames.append((renderer.render(self._target, pose, self._rng, misprint=self._misprint), name))
        return frames


class PhotographFeed:
    """Repeats each photograph until capture's coverage names it. The last one goes on for ever, as a camera would."""

    period_s = 0.02  # so that the next photograph follows an answer at once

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
            self._current = following
            self._first_stamp_ns = None
            self._sent_s = -np.inf
        else:
            self.finished = True

    def next_frames(self, stamp_ns: int) -> list[NamedImage]:
        if time.monotonic() - self._sent_s < _REPEAT_S:
            return []
        self._sent_s = time.monotonic()
        self._first_stamp_ns = self._first_stamp_ns or stamp_ns
        return [self._current]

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
