"""The contract of every calibration board."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

from hybrid_calib_ros.basics.arrays import Floats, Image, ImageSize, Ints
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.targets.footprint import span_px

BoardProjection = Callable[[Floats], Floats]  # (N, 2) board points to (N, 2) pixels, NaN where there is none


@dataclass(frozen=True, eq=False)
class Detection:
    """The corners found in one image: `ids` (N,), `board_points` (N, 2) in metres, `pixels` (N, 2).

    `note` tells the user something worth knowing once, such as the ChArUco layout that was found.
    """

    ids: Ints
    board_points: Floats
    pixels: Floats
    note: str = ""

    def as_view(self, name: str) -> View:
        return View(name, self.ids, self.board_points, self.pixels)


@dataclass(frozen=True, eq=False)
class OtherBoard:
    """A board of the stated pattern, but of the `size` '9x6', say, and not the stated one. `pixels` is (N, 2)."""

    pixels: Floats
    size: str


@dataclass(frozen=True, eq=False)
class BoardsInView:
    """Every board of the stated kind in one image, the largest first. `other` is a larger one of another size."""

    image_size: ImageSize
    detections: tuple[Detection, ...] = ()
    other: OtherBoard | None = None

    @staticmethod
    def of(image: Image, detections: Iterable[Detection], others: Iterable[OtherBoard] = ()) -> BoardsInView:
        ranked = tuple(sorted(detections, key=lambda detection: -span_px(detection.pixels)))
        other = max(others, key=lambda board: span_px(board.pixels), default=None)
        is_larger = other is not None and bool(ranked) and span_px(other.pixels) > span_px(ranked[0].pixels)
        return BoardsInView((image.shape[1], image.shape[0]), ranked, other if is_larger else None)


@dataclass(frozen=True, eq=False)
class Artwork:
    """The black ink on a board's white paper, in board coordinates and metres.

    `paper` is (x0, y0, x1, y1), `rectangles` (R, 4) likewise, and `discs` (D, 3) holds x, y and radius. Seen from the
    front, x runs to the right, and y runs down unless `y_up`.
    """

    paper: tuple[float, float, float, float]
    rectangles: Floats
    discs: Floats
    y_up: bool = False


class Target(ABC):
    """A board's geometry, detector and printable form. Targets are immutable, comparable and picklable."""

    pattern: ClassVar[str]

    @abstractmethod
    def board_points(self) -> Floats:
        """(N, 2) metres; row i is the point with id i."""

    @abstractmethod
    def flags(self) -> str:
        """The command-line flags that name this board. Two boards are the same when their flags are."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for messages: 'a chessboard of 8x6 inner corners'."""

    @abstractmethod
    def artwork(self) -> Artwork:
        """What is printed."""

    @abstractmethod
    def detect_all(self, image: Image) -> BoardsInView:
        """Find every such board, dark on light or light on dark, with corners refined to sub-pixel accuracy.

        `held_board.BoardChooser` tells which of them is held. Safe to call from several threads.
        """

    def detect(self, image: Image) -> Detection | None:
        """The largest board of `detect_all`."""
        return next(iter(self.detect_all(image).detections), None)

    @abstractmethod
    def explain_miss(self, image: Image) -> str | None:
        """The likely cause of `detect` finding nothing, and its remedy; None when nothing like a board is in view."""

    @abstractmethod
    def recover(self, image: Image, detection: Detection, project: BoardProjection) -> Detection:
        """The second pass: add the corners that `detect` missed, looking where a fitted model expects them."""

    def can_improve(self, detection: Detection) -> bool:
        """Whether `recover` could change this detection. If not, its image need not be read again."""
        return len(detection.ids) < len(self.board_points())
