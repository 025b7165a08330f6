"""Views of a flat board: which of its points was seen at which pixel."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize, Ints
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError


@dataclass(frozen=True, eq=False)
class View:
    """One image's corners: `ids` (N,), `board_points` (N, 2) in metres on the board's plane, `pixels` (N, 2).

    `neighbours` are a recording's frames just before and after this one, each as (seconds from this one, its view).
    They give the board's speed, which a rolling shutter turns into a skew. No file stores them.
    """

    name: str
    ids: Ints
    board_points: Floats
    pixels: Floats
    neighbours: tuple[tuple[float, View], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not 0 < len(self.name) <= limits.MAX_NAME_CHARACTERS:
            raise InputError(f"a view needs a name of 1 to {limits.MAX_NAME_CHARACTERS} characters")
        try:
            for array, dtype in (("ids", np.int64), ("board_points", float), ("pixels", float)):
                object.__setattr__(self, array, np.array(getattr(self, array), dtype=dtype))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"view {self.name!r} holds something that is not a number: {error}") from None
        count = self.ids.size
        if self.ids.ndim != 1 or self.board_points.shape != (count, 2) or self.pixels.shape != (count, 2):
            raise InputError(
                f"view {self.name!r} needs N ids, N x 2 board points and N x 2 pixels, not the shapes "
                f"{self.ids.shape}, {self.board_points.shape} and {self.pixels.shape}"
            )
        if count > limits.MAX_CORNERS_PER_VIEW:
            raise InputError(f"view {self.name!r} has {count} corners; the limit is {limits.MAX_CORNERS_PER_VIEW}")
        if not (np.isfinite(self.board_points).all() and np.isfinite(self.pixels).all()):
            raise InputError(f"view {self.name!r} holds a NaN or an infinite number")
        if np.abs(self.board_points).max(initial=0) > limits.MAX_BOARD_COORDINATE:
            raise InputError(f"view {self.name!r} has a board coordinate past {limits.MAX_BOARD_COORDINATE:g}")
        self._check_neighbours()

    def _check_neighbours(self) -> None:
        try:
            neighbours = tuple((float(gap_s), view) for gap_s, view in self.neighbours)
            valid = all(0 < abs(gap_s) < np.inf and isinstance(view, View) for gap_s, view in neighbours)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(f"each neighbour of view {self.name!r} must be a pair: seconds other than 0, and a View")
        object.__setattr__(self, "neighbours", neighbours)

    def __len__(self) -> int:
        return len(self.ids)

    def select(self, corners: Bools | Ints) -> View:
        return View(self.name, self.ids[corners], self.board_points[corners], self.pixels[corners], self.neighbours)


@dataclass(frozen=True, eq=False)
class Observations:
    """All views of one camera at one image size.

    `lit` is an optional (rows, columns) grid of equal cells over the image: False where the lens casts no light, as
    in the corners of a circular fisheye. Corner files do not carry it.
    """

    image_size: ImageSize
    views: tuple[View, ...]
    lit: Bools | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "image_size", checked_image_size(self.image_size))
        object.__setattr__(self, "views", tuple(self.views))
        if len(self.views) > limits.MAX_VIEWS:
            raise InputError(f"there are {len(self.views)} views; the limit is {limits.MAX_VIEWS}")
        if self.corner_count > limits.MAX_CORNERS:
            raise InputError(f"there are {self.corner_count} corners; the limit is {limits.MAX_CORNERS}")
        for name, count in Counter(view.name for view in self.views).items():
            if count > 1:
                raise InputError(f"{count} views are named {name!r}; each needs a name of its own")
        for view in self.views:
            self._check_inside(view)
        if self.lit is not None:
            lit = np.array(self.lit, dtype=bool)
            if lit.ndim != 2 or not 0 < lit.size <= limits.MAX_GRID_CELLS:
                raise InputError(f"the lit mask must be a grid of 1 to {limits.MAX_GRID_CELLS} cells, not {lit.shape}")
            object.__setattr__(self, "lit", lit)

    def _check_inside(self, view: View) -> None:
        size = np.array(self.image_size)
        # Detectors may place a corner just past the border; far past it, the image size is wrong.
        outside = (np.abs(view.pixels - (size - 1) / 2) > 0.52 * size + 1).any(axis=1)
        if outside.any():
            u, v = view.pixels[outside][0]
            raise InputError(
                f"view {view.name!r} has a corner at ({u:.1f}, {v:.1f}), outside the {size[0]}x{size[1]} image: "
                "check the image size, which is width first"
            )

    @property
    def corner_count(self) -> int:
        return sum(len(view) for view in self.views)

    def with_views(self, views: Iterable[View]) -> Observations:
        return replace(self, views=tuple(views))

    def named(self, names: Container[str]) -> Observations:
        """Only the views that have one of these names, in their own order."""
        return self.with_views(view for view in self.views if view.name in names)
