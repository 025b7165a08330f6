"""The first pass: find the board in every image, and keep the views that are worth solving."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from hybrid_calib_ros.basics.arrays import ImageSize, Progress
from hybrid_calib_ros.capture.lit import thumbnail
from hybrid_calib_ros.capture.selection import sharpness
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.image_sources import open_images
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame, ImageSource
from hybrid_calib_ros.offline.names import summarise
from hybrid_calib_ros.offline.one_size import Look, OneSize
from hybrid_calib_ros.offline.thinning import EvenSample, frames_to_search
from hybrid_calib_ros.offline.turns.mending import remarks_on, turned_back, turns_of
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.records.camera import Dropped, Reason
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.pipeline import Start
from hybrid_calib_ros.targets.base import Target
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
    # Spares the solve its first stage, if the views are the same.
    _start: Start | None = field(default=None, repr=False)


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
    turns, start = turns_of(found.observations, sideways)
    if turns.back or turns.untold:
        found, _ = _search(turned_back(source, turns), target, threads, progress)
    remarks = tuple(remarks_on(turns))
    return replace(found, notes=(*found.notes, *(each.message for each in remarks)), remarks=remarks, _start=start)


def _search(
    source: ImageSource, target: Target, threads: int | None, progress: Progress | None
) -> tuple[FoundViews, list[View]]:
    search = Search(source, target, threads)
    search.run(frames_to_search(source, progress or (lambda stage, fraction: None)))
    return search.result()


def _look_at(target: Target, frame: Frame) -> Look | Dropped:
    try:
        image = frame.load()
    except InputError as error:
        return Dropped(frame.name, str(error))
    boards = target.detect_all(image)
    sharpnesses = () if frame.time_s is None else tuple(sharpness(image, each) for each in boards.detections)
    return Look(frame.name, frame.time_s, thumbnail(image), boards, sharpnesses)


@dataclass
class Search:
    """`run` it, and then take its `result`. A caller that does not let it `thin` a recording does that itself."""

    source: ImageSource
    target: Target
    threads: int | None
    thin: bool = True
    by_size: dict[ImageSize, OneSize] = field(default_factory=dict)
    unreadable: list[Dropped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    misses: EvenSample[Frame] = field(default_factory=lambda: EvenSample(_MISSES_TO_EXPLAIN))

    def run(self, frames: Iterable[Frame]) -> None:
        waiting: deque[Frame] = deque()

        def remembered() -> Iterator[Frame]:
            for frame in frames:
                waiting.append(frame)
                yield frame

        try:
            for look in map_in_order(partial(_look_at, self.target), remembered(), self.threads):
                self._add(waiting.popleft(), look)
        except DamagedEnd as error:
            if not self.by_size:
                raise
            self.warnings.append(f"{error}; the images before the damage are used")
        for group in self.by_size.values():
            group.finish()

    def _add(self, frame: Frame, look: Look | Dropped) -> None:
        if isinstance(look, Dropped):
            self.unreadable.append(look)
            return
        if (size := look.boards.image_size) not in self.by_size:
            self.by_size[size] = OneSize(size, thin=self.thin)
        self.by_size[size].add(look)
        if not look.boards.detections:
            self.misses.offer(frame)

    def main_size(self) -> OneSize:
        """The size with the most boards. Raises if there is none to calibrate from."""
        where, board = self.source.description, self.target.describe()
        if not self.by_size:
            first = "".join(f"; {each.view}: {each.reason}" for each in self.unreadable[:1])
            raise InputError(f"{where}: no image can be read{first}")
        group = max(self.by_size.values(), key=lambda each: (each.boards, each.size[0] * each.size[1], each.size[0]))
        if group.chooser.problem:
            raise CalibrationError(f"{where}: {group.chooser.problem}")
        if not group.boards:
            cause = self._likely_cause() or "nothing like a board is in view; check --pattern and --size"
            raise CalibrationError(f"{board} was found in none of the {self._images} images of {where}: {cause}")
        return group

    @property
    def _images(self) -> int:
        return sum(len(group.names) for group in self.by_size.values())

    def result(self, thinned: list[View] | None = None) -> tuple[FoundViews, list[View]]:
        """Also the views in the images whose width and height are swapped."""
        group, images, where = self.main_size(), self._images, self.source.description
        size = group.size
        if not (views := thinned or group.views()):
            raise CalibrationError(f"the board is blurred in all {group.boards} frames of {where} that show it")
        missed = sum(len(group.missed) for group in self.by_size.values())
        few = len(views) < _FEW_VIEWS or (not self.source.is_recording and missed > len(views))
        if few and (hint := self._likely_cause()):
            self.warnings.append(f"the board was missed in {missed} of {images} images: {hint}")
        skipped = [*self.unreadable, *self._other_sizes(size)]
        if self.source.is_recording:
            self.warnings.extend(summarise(skipped))
            skipped = []
        else:
            skipped += [Dropped(name, "the board was not found") for name in group.missed]
        found = FoundViews(
            source=self.source,
            target=self.target,
            observations=Observations(size, tuple(views), group.lit.grid),
            images=images + len(self.unreadable),
            images_with_board=group.boards,
            skipped=tuple(skipped),
            notes=tuple(filter(None, group.notes)),
            warnings=tuple(self.warnings),
        )
        sideways = self.by_size.get(size[::-1], group)
        return found, [] if sideways is group else sideways.views()

    def _other_sizes(self, size: ImageSize) -> Iterator[Dropped]:
        for other, group in self.by_size.items():
            if other != size:
                reason = f"the image is {other[0]}x{other[1]}, and most are {size[0]}x{size[1]}"
                yield from (Dropped(name, reason) for name in group.names)

    def _likely_cause(self) -> str | None:
        causes = map_in_order(lambda frame: self.target.explain_miss(frame.load()), self.misses.items, self.threads)
        return next((cause for cause, _ in Counter(filter(None, causes)).most_common(1)), None)
