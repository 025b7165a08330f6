"""The contract of every calibration board."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from hybrid_calib_ros.arrays import Floats, Image, Ints
from hybrid_calib_ros.observations import View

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
    def detect(self, image: Image) -> Detection | None:
        """Find the board, with corners refined to sub-pixel accuracy. Safe to call from several threads."""

    @abstractmethod
    def explain_miss(self, image: Image) -> str | None:
        """The likely cause of `detect` finding nothing, and its remedy; None when nothing like a board is in view."""

    @abstractmethod
    def recover(self, image: Image, detection: Detection, project: BoardProjection) -> Detection:
        """The second pass: add the corners that `detect` missed, looking where a fitted model expects them."""
