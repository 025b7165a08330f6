"""Which of a deep frame's levels a board spans. In a thermal frame that can be a hundredth of them all."""

from __future__ import annotations

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.targets.lattices.disc_lattices import disc_lattices
from hybrid_calib_ros.targets.lattices.lattice import Lattice, grid_nodes
from hybrid_calib_ros.targets.lattices.saddle_lattices import saddle_lattices
from hybrid_calib_ros.targets.lattices.search import all_free
from hybrid_calib_ros.targets.quantiles import quantile
from hybrid_calib_ros.targets.subpixel.sampling import coarse_levels, grey_at

_MIN_MARKS = 12  # smaller lattices turn up in clutter
_SURROUNDINGS_PX = (25, 25)  # at some level, this spans a few squares
_GREYS_PER_DEVIATION = 60
_AROUND_MARK = (grid_nodes(5, 5) - 2) / 5  # in steps of the lattice
_STRAY_SHARE = 0.15  # of the marks, which may lie under something hot or cold


def noise_of(pixels: Floats) -> float:
    """The usual step between neighbouring pixels, judged by the quieter ones, which texture spares."""
    rows = pixels[:: len(pixels) // 16 + 1].astype(np.float32)
    return 2 * quantile(np.abs(np.diff(rows)), 0.25) if rows.shape[1] > 1 else 0.0


def board_levels(pixels: Floats) -> tuple[float, float] | None:
    """The dark and the light of a board in a frame (height, width) of any depth, if it shows a piece of one."""
    for level, _ in coarse_levels(pixels)[::-1]:
        level = level.astype(np.float32)
        if min(level.shape) >= _SURROUNDINGS_PX[0] and (lattice := _largest_lattice(_evened_out(level))):
            greys = grey_at(level, lattice.local_maps(lattice.nodes).at(_AROUND_MARK))
            return quantile(greys.min(axis=1), _STRAY_SHARE), quantile(greys.max(axis=1), 1 - _STRAY_SHARE)
    return None


def _evened_out(level: Floats) -> Image:
    """Each place scaled by its own surroundings. That shows a board anywhere, but would bend its corners."""
    detail = level - cv2.blur(level, _SURROUNDINGS_PX)
    deviation = cv2.blur(np.abs(detail), _SURROUNDINGS_PX) + 2 * noise_of(level) + 1e-30
    return (128 + _GREYS_PER_DEVIATION * (detail / deviation)).clip(0, 255).astype(np.uint8)


def _largest_lattice(image: Image) -> Lattice | None:
    pieces = [piece for piece in saddle_lattices(image, 1, all_free) if len(piece) >= _MIN_MARKS]
    pieces = pieces or [piece for piece, *_ in disc_lattices(image, 1, all_free) if len(piece) >= _MIN_MARKS]
    return max(pieces, key=len, default=None)
