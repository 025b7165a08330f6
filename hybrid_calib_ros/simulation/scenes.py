"""Boards held in front of a simulated lens, and the corners that a detector would report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.basics.poses import pose_placing, transformed
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.misprint import Misprint

WHOLE_IMAGE = (0.0, 0.0, 1.0, 1.0)


@dataclass(frozen=True)
class Scene:
    observations: Observations
    poses: dict[str, Floats]  # the true 4x4 camera_from_board of each view
    lens: SimulatedLens


def grid_points(columns: int = 14, rows: int = 10, spacing_m: float = 0.03) -> Floats:
    """(rows * columns, 2) board points, row by row."""
    return np.indices((rows, columns))[::-1].reshape(2, -1).T * spacing_m


def _seen(lens: SimulatedLens, points: Floats, pose: Floats) -> tuple[Floats, Bools]:
    pixels = lens.project_near(transformed(pose, points))
    return pixels, ((pixels > 3) & (pixels < np.array(lens.image_size) - 4)).all(axis=1)


def random_poses(
    lens: SimulatedLens,
    board_points: Floats,
    count: int,
    rng: np.random.Generator,
    *,
    max_tilt_rad: float = 0.7,
    min_visible: float = 1.0,
    region: tuple[float, float, float, float] = WHOLE_IMAGE,
    span: tuple[float, float] = (0.35, 0.7),
    face_axis: bool = False,
) -> list[Floats]:
    """4x4 camera_from_board poses spread over `region` of the image (x0, y0, x1, y1, as fractions).

    Boards tilt about the line of sight, or about the optical axis with `face_axis`. `span` is the range of the board's
    length over the image's shorter side. At least the share `min_visible` of the corners is in view.
    """
    low, high = np.reshape(region, (2, 2)) * lens.image_size
    poses: list[Floats] = []
    for _ in range(1000 * count):
        sight = lens.unproject(rng.uniform(low, high)[None])[0]
        if np.isnan(sight[2]):
            continue
        axis = np.cross((0, 0, 1), sight)
        facing = Rotation.from_rotvec(axis / np.linalg.norm(axis) * np.arccos(sight[2]) * (not face_axis))
        for _ in range(8):
            angles = rng.uniform(-1, 1, 3) * (max_tilt_rad, max_tilt_rad, 0.6)
            rotation = (facing * Rotation.from_euler("xyz", angles)).as_matrix()
            distance = np.ptp(board_points, axis=0).max() * lens.focal_px[0] / min(lens.image_size) / rng.uniform(*span)
            pose = pose_placing(board_points.mean(axis=0), sight * distance, rotation)
            if pose[:3, 2] @ sight > 0.3 and _seen(lens, board_points, pose)[1].mean() >= min_visible:
                poses.append(pose)
                break
        if len(poses) == count:
            return poses
    raise ValueError("the board does not fit into that part of the image")


def observe(
    lens: SimulatedLens,
    board_points: Floats,
    poses: Sequence[Floats],
    rng: np.random.Generator,
    noise_px: float = 0.2,
    *,
    bend: BoardBend | None = None,
    misprint: Misprint | None = None,
) -> Observations:
    """The visible corners of each pose, named view000 and so on, with Gaussian noise on each coordinate."""
    points = np.column_stack([board_points, bend.height_m(board_points) if bend else np.zeros(len(board_points))])
    if misprint:
        points += misprint.offsets_m(board_points)
    views = []
    for index, pose in enumerate(poses):
        pixels, visible = _seen(lens, points, pose)
        pixels = pixels + rng.normal(0, noise_px, pixels.shape)
        views.append(View(f"view{index:03d}", np.flatnonzero(visible), board_points[visible], pixels[visible]))
    shape = grid_shape(lens.image_size, 32)
    return Observations(lens.image_size, tuple(views), lens.lit(cell_centres(lens.image_size, shape)).reshape(shape))


def simulate(
    lens: SimulatedLens,
    seed: int,
    views: int = 30,
    *,
    noise_px: float = 0.2,
    board_points: Floats | None = None,
    bend: BoardBend | None = None,
    misprint: Misprint | None = None,
    **placement: object,
) -> Scene:
    """A whole capture of a 14x10 board, unless another is given. `placement` goes to `random_poses`."""
    rng = np.random.default_rng(seed)
    board_points = grid_points() if board_points is None else board_points
    poses = random_poses(lens, board_points, views, rng, **placement)  # type: ignore[arg-type]
    observations = observe(lens, board_points, poses, rng, noise_px, bend=bend, misprint=misprint)
    return Scene(observations, {view.name: pose for view, pose in zip(observations.views, poses, strict=True)}, lens)
