"""Small rendered frames of the default board, for the tests of capture."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.targets import make_target

BOARD = make_target("chessboard", "8x6", 0.025)
LENS = LENSES["wide"].scaled(1 / 3)
_PLACES = [(0, 0), (-0.13, -0.04), (0.13, 0.04), (0.13, -0.04), (-0.13, 0.04), (0, 0.05)]
_TILTS = [(0.3, 0.2), (0, -0.5), (0, 0.5), (-0.5, 0.2), (0.5, -0.2), (-0.4, -0.4)]


@cache
def renderer(lens=LENS):
    return Renderer(lens)


def pose(index):
    """One of six poses that differ in place and tilt."""
    camera_from_board = np.eye(4)
    camera_from_board[:3, :3] = Rotation.from_rotvec([*_TILTS[index], 0.05]).as_matrix()
    camera_from_board[:3, 3] = (*_PLACES[index], 0.33) - camera_from_board[:3, :2] @ BOARD.board_points().mean(axis=0)
    return camera_from_board


@cache
def frame(index, lens=LENS, **options):
    """The board in that pose; with None, no board."""
    return renderer(lens).render(BOARD, None if index is None else pose(index), np.random.default_rng(0), **options)
