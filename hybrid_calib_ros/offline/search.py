"""The first pass: find the board in every image, and keep the views that are worth solving."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from hybrid_calib_ros.arrays import Image, ImageSize, Progress
from hybrid_calib_ros.capture.lit import LitMask, thumbnail
from hybrid_calib_ros.capture.selection import sharpness
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.image_sources import open_images
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame, ImageSource
from hybrid_calib_ros.observations import Observations, View
from hybrid_calib_ros.offline.names import summarise
from hybrid_calib_ros.offline.thinning import EvenSample, Thinning, frames_to_search
from hybrid_calib_ros.offline.turns.mending import remarks_on, turned_back, turns_of
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.record import Dropped, Reason
from hybrid_calib_ros.targets.base import Detection, Target
from hybrid_calib_ros.text.files import PathLike

_FEW_VIEWS = 10  # with fewer, the user wants to know why the board was missed
_MISSES_TO_EXPLAIN = 6


@dataclass(frozen=True, eq=False)
class FoundViews:
    """`skipped` names each photograph that gave no view. A recording's lost frames are only counted, in `warnings`.

    `remarks` are those of the `notes` that belong with the result.
    """

    source: ImageSource
    target: Target
    observations: Observations
    images: int
    images_with_board: int
    skipped: tuple[Dropped, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    remarks: tuple[Reason, ...] = ()


def find_views(
    path: PathLike,
    target: Target,
    *,
    topic: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> FoundViews:
    """Every photograph with a board gives a view. A recording is thinned to its sharp, still and new frames.

    Photographs that were turned after they were taken are turned back, where their corners tell the direction.
    Raises InputError if nothing can be read, and CalibrationError, with the likely cause, if no board is found.
    """
    source = open_images(path, topic)
    found, sideways = _search(source, target, threads, progress)
    if source.is_recording:
        return found
    turns = turns_of(found.observations, sideways)
    if turns.back or turns.untold:
        found, _ = _search(turned_back(source, turns), target, threads, progress)
    remarks = tuple(remarks_on(turns))
    return replace(found, notes=(*found.notes, *(each.message for each in remarks)), remarks=remarks)


def _search(
    source: ImageSource, target: Target, threads: int | None, progress: Progress | None
) -> tuple[FoundViews, list[View]]:
    """Also the views in the images whose width and height are swapped."""
    search = _Search(source, target, threads)
    waiting: deque[Frame] = deque()

    def frames() -> Iterator[Frame]:
        for frame in frames_to_search(source, progress or (lambda stage, fraction: None)):
            waiting.append(frame)
            yield frame

    try:
        for look in map_in_order(partial(_look_at, target, source.is_recording), frames(), threads):
            search.add(waiting.popleft(), look)
    except DamagedEnd as error:
        if not search.by_size:
            raise
        search.warnings.append(f"{error}; the images before the damage are used")
    found = search.result()
    width, height = found.observations.image_size
    sideways = search.by_size.get((height, width)) if width != height else None
    return found, sideways.views() if sideways else []


@dataclass(frozen=True)
class _Look:
    error: str = ""
    size: ImageSize = (0, 0)
    thumbnail: Image | None = None
    detection: Detection | None = None
    sharpness: float = 0.0


def _look_at(target: Target, is_recording: bool, frame: Frame) -> _Look:
    try:
        image = frame.load()
    except InputError as error:
        return _Look(str(error))
    detection = target.detect(image)
    crispness = sharpness(image, detection) if detection is not None and is_recording else 0.0
    return _Look("", (image.shape[1], image.shape[0]), thumbnail(image), detection, crispness)


class _OneSize:
    """The images of one size. Which size wins is known only at the end."""

    def __init__(self, size: ImageSize) -> None:
        self.lit = LitMask(size)
        self.names: list[str] = []
        self.boards = 0
        self._photographs: list[View] = []
        self._recording = Thinning(size)

    def add_board(self, detection: Detection, crispness: float, frame: Frame) -> None:
        self.boards += 1
        if frame.time_s is None:
            self._photographs.append(detection.as_view(frame.name))
        else:
            self._recording.add(detection.as_view(frame.name), crispness, frame.time_s)

    def views(self) -> list[View]:
        return self._photographs or self._recording.views()


@dataclass
class _Search:
    source: ImageSource
    target: Target
    threads: int | None
    by_size: dict[ImageSize, _OneSize] = field(default_factory=dict)
    unreadable: list[Dropped] = field(default_factory=list)
    missed: list[str] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sample: EvenSample[Frame] = field(default_factory=lambda: EvenSample(_MISSES_TO_EXPLAIN))  # of the missed frames

    def add(self, frame: Frame, look: _Look) -> None:
        if look.thumbnail is None:
            self.unreadable.append(Dropped(frame.name, look.error))
            return
        if look.size not in self.by_size:
            self.by_size[look.size] = _OneSize(look.size)
        group = self.by_size[look.size]
        group.names.append(frame.name)
        group.lit.add(look.thumbnail)
        if look.detection is not None:
            group.add_board(look.detection, look.sharpness, frame)
            self.notes[look.detection.note] = None
            return
        self.sample.offer(frame)
        self.missed.append(frame.name)

    def result(self) -> FoundViews:
        where, board = self.source.description, self.target.describe()
        if not self.by_size:
            first = "".join(f"; {each.view}: {each.reason}" for each in self.unreadable[:1])
            raise InputError(f"{where}: no image can be read{first}")
        size = max(self.by_size, key=lambda size: (self.by_size[size].boards, size[0] * size[1]))
        group, images = self.by_size[size], sum(len(group.names) for group in self.by_size.values())
        views = group.views()
        if not group.boards:
            cause = self._likely_cause() or "nothing like a board is in view; check --pattern and --size"
            raise CalibrationError(f"{board} was found in none of the {images} images of {where}: {cause}")
        if not views:
            raise CalibrationError(f"the board is blurred in all {group.boards} frames of {where} that show it")
        few = len(views) < _FEW_VIEWS or (not self.source.is_recording and len(self.missed) > len(views))
        if few and (hint := self._likely_cause()):
            self.warnings.append(f"the board was missed in {len(self.missed)} of {images} images: {hint}")
        skipped = [*self.unreadable, *self._other_sizes(size)]
        if self.source.is_recording:
            self.warnings.extend(summarise(skipped))
            skipped = []
        else:
            no_board = set(self.missed).intersection(group.names)
            skipped += [Dropped(name, "the board was not found") for name in self.missed if name in no_board]
        return FoundViews(
            source=self.source,
            target=self.target,
            observations=Observations(size, tuple(views), group.lit.grid),
            images=images + len(self.unreadable),
            images_with_board=group.boards,
            skipped=tuple(skipped),
            notes=tuple(filter(None, self.notes)),
            warnings=tuple(self.warnings),
        )

    def _other_sizes(self, size: ImageSize) -> Iterator[Dropped]:
        for other, group in self.by_size.items():
            if other != size:
                reason = f"the image is {other[0]}x{other[1]}, and most are {size[0]}x{size[1]}"
                yield from (Dropped(name, reason) for name in group.names)

    def _likely_cause(self) -> str | None:
        causes = map_in_order(lambda frame: self.target.explain_miss(frame.load()), self.sample.items, self.threads)
        return next((cause for cause, _ in Counter(filter(None, causes)).most_common(1)), None)
