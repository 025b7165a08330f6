"""Why a chessboard or a grid of circles was not found.

The sentences hold no figure that changes from frame to frame, so that callers can count them and say each once.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.targets.footprint import span_px
from hybrid_calib_ros.targets.lattices.chess_corners import chess_lattices, chess_seeds
from hybrid_calib_ros.targets.lattices.circle_centres import DIAGONAL_TO_ROWS, circle_lattices, circle_seeds
from hybrid_calib_ros.targets.lattices.lattice import Lattice
from hybrid_calib_ros.targets.lattices.placement import SeenLattice, board_size, fewest_marks
from hybrid_calib_ros.targets.lattices.search import all_free
from hybrid_calib_ros.targets.markers.survey import survey_markers
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, search_levels

_MIN_MARKS = 9  # fewer turn up in clutter
_SMALL_SQUARE_PX = 6
_SMALL_CIRCLE_SPACING_PX = 8
_LOW_CONTRAST = 12  # grey levels
_MIN_FAINT_MARKS = 12  # in a lattice that cannot be measured
_SHARP_SHARE = 0.35  # of the contrast, that shows a seventh of a square from a corner unless it is blurred
_ENLARGED_UP_TO_PIXELS = 2_500_000  # takes in 1080p
_BLURRED = "the board is too blurred or noisy to measure: hold it still, check the focus and add light"
_NAMES = {"chessboard": "a chessboard", "circles": "a grid of circles", "acircles": "an asymmetric grid of circles"}


@dataclass(frozen=True, eq=False)
class _SeenBoard:
    """`lattice` is in the rows and columns of `pattern`. With a `flaw`, neither its kind nor its size is sure."""

    pattern: str
    lattice: SeenLattice
    flaw: str | None

    @property
    def is_whole(self) -> bool:
        return bool(self.lattice.ends.all())

    @property
    def size(self) -> tuple[int, int]:
        return board_size(self.lattice, self.pattern)


def explain_lattice_miss(image: Image, pattern: str, size: tuple[int, int]) -> str | None:
    """The likely cause of not finding the board of this `pattern` and `size`, and its remedy."""
    image = np.ascontiguousarray(image)
    boards = _chessboards(image) + _circle_grids(image)
    alike = [board for board in boards if board.pattern == pattern]
    if alike:
        seen = max(alike, key=lambda board: span_px(board.lattice.pixels))
        return seen.flaw or _size_mismatch(seen, size)
    markers = survey_markers(image)
    if markers is not None and markers.pattern is not None:
        seen_name = f"a board with {markers.dictionary} markers"
        return f"{seen_name} is in view, but {_NAMES[pattern]} is expected: use --pattern {markers.pattern}"
    if boards:
        return _other_kind(boards, _NAMES[pattern])
    return _poor_image(image, pattern)


def other_board_in_view(image: Image, expected: str) -> str | None:
    """The flags to use, if a chessboard or a grid of circles is in view in place of the `expected` board."""
    image = np.ascontiguousarray(image)
    boards = _chessboards(image) + _circle_grids(image)
    return _other_kind(boards, expected) if boards else None


def _other_kind(boards: list[_SeenBoard], expected: str) -> str:
    # The gaps between circles can pass for a chessboard, but squares do not pass for circles.
    seen = max(boards, key=lambda board: (board.pattern != "chessboard", len(board.lattice.nodes)))
    flags = f"--pattern {seen.pattern}" + (" --size {}x{}".format(*seen.size) if seen.is_whole else "")
    return seen.flaw or f"{_NAMES[seen.pattern]} is in view, but {expected} is expected: use {flags}"


def _chessboards(image: Image) -> list[_SeenBoard]:
    boards = [found for found in chess_lattices(image) if len(found.lattice) >= _MIN_MARKS]
    for found in boards:
        found.trim()
    return [_SeenBoard("chessboard", found.seen(), _flaw(image, found.lattice, True)) for found in boards]


def _circle_grids(image: Image) -> list[_SeenBoard]:
    grids = []
    for found in circle_lattices(image):
        square = found.seen()
        diagonal = square.transformed(DIAGONAL_TO_ROWS)
        if len(square.nodes) >= _MIN_MARKS:
            # The two kinds are the same lattice. The board's outline tells which way its rows run.
            is_square = np.prod(square.extent) <= np.prod(diagonal.extent) / 2
            flaw = _flaw(image, found.lattice, False)
            grids.append(_SeenBoard("circles", square, flaw) if is_square else _SeenBoard("acircles", diagonal, flaw))
    return grids


def _size_mismatch(seen: _SeenBoard, size: tuple[int, int]) -> str:
    marks = "inner corners" if seen.pattern == "chessboard" else "circles"
    columns, rows = seen.size
    if seen.pattern != "acircles" and size[0] < size[1]:
        columns, rows = rows, columns
    stated, fitting = "{}x{}".format(*size), f"{columns}x{rows}"
    if not seen.is_whole and (columns > size[0] or rows > size[1]):
        return f"the board in view has more {marks} than --size {stated}: show all of it, and its size will be named"
    if not seen.is_whole and len(seen.lattice.nodes) < fewest_marks(size[0] * size[1]):
        return "too little of the board is in view: move it further into the image, or further away"
    if not seen.is_whole or fitting == stated:
        return f"part of the board is hidden, or it is smaller than --size {stated}: show all of it, free of glare"
    if seen.pattern == "chessboard" and (columns + 1, rows + 1) == size:
        return f"--size counts the inner corners, where four squares meet, not the squares: use --size {fitting}"
    if seen.pattern == "acircles" and columns > rows:
        return f"the grid in view has {rows} rows of {columns} circles, and acircles needs more rows than that"
    return f"the board in view has {fitting} {marks}, not {stated}: use --size {fitting}, unless part of it is covered"


def _poor_image(image: Image, pattern: str) -> str | None:
    """A lattice may show in a stretched or enlarged image and still be beyond measuring."""
    stretched = cv2.normalize(
        cv2.GaussianBlur(image.astype(np.float32), (0, 0), 0.7), image.copy(), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U
    )
    versions = [(image, 1), (stretched, 1)]
    if image.size <= _ENLARGED_UP_TO_PIXELS:
        versions.append((cv2.resize(image, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC), 2))
    for version, zoom in versions:
        seeder = chess_seeds if pattern == "chessboard" else circle_seeds
        levels = search_levels(version)
        found = (each.lattice for level, scale in levels for each in seeder(version, level, scale, all_free))
        seed = max((seed for seed in found if len(seed) >= _MIN_FAINT_MARKS and seed.is_even()), key=len, default=None)
        if seed is None:
            continue
        lattice = Lattice(seed.nodes, (seed.pixels + 0.5) / zoom - 0.5)
        return _flaw(image, lattice, pattern == "chessboard") or _BLURRED
    return None


def _flaw(image: Image, lattice: Lattice, chequered: bool) -> str | None:
    maps = lattice.local_maps(lattice.nodes)
    if np.median(maps.widths_px) < (_SMALL_SQUARE_PX if chequered else _SMALL_CIRCLE_SPACING_PX):
        return "the board is too small in the image: bring it closer, or use a larger one or a higher resolution"

    def contrast(first: list[float], second: list[float]) -> float:
        greys = grey_at(image, maps.at(np.array([first, second])))
        return float(np.median(np.abs(greys[:, 0] - greys[:, 1])))

    full = contrast([0.5, 0.5], [0.5, -0.5] if chequered else [0, 0])
    if full < _LOW_CONTRAST:
        return "the board's contrast is too low: add light, correct the exposure, and see that it is not blurred"
    # Blurred enough, squares and circles look the same.
    return _BLURRED if chequered and contrast([0.15, 0.15], [0.15, -0.15]) < _SHARP_SHARE * full else None
