"""A board that moves in front of a sensor whose rows are exposed one after the other, from the top down."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.poses import pose_placing, transformed
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.scenes import grid_points, observe, random_poses

Motion = Callable[[float], Floats]  # seconds after the middle row's exposure -> (V, 4, 4) camera_from_board

WEBCAM_READOUT_S = 0.03  # nearly all of a frame at 30 Hz
_TREMOR_HZ, _TREMOR_RAD = (3.0, 8.0), 0.001
_FIRST_STAMP_NS = 1_700_000_000 * 10**9
_SECONDS_A_PLACE = 1.5
_RATE_HZ = 20.0
_BOARD = grid_points()
_MIDDLE = _BOARD.mean(axis=0)


def observe_moving(
    lens: SimulatedLens,
    board_points: Floats,
    motion: Motion,
    readout_s: float,
    rng: np.random.Generator,
    noise_px: float = 0.2,
    **flaws: Any,
) -> Observations:
    """As `observe`, which takes the `flaws`, but each corner is seen at the time of the row that it falls on."""
    instants = [observe(lens, board_points, list(motion(t * readout_s)), rng, 0.0, **flaws) for t in (-0.5, 0.0, 0.5)]
    views = []
    for three in zip(*(instant.views for instant in instants), strict=True):
        ids = np.intersect1d(np.intersect1d(three[0].ids, three[1].ids), three[2].ids)
        first, middle, last = (view.select(np.isin(view.ids, ids)) for view in three)
        slope, bow = last.pixels - first.pixels, 2 * (first.pixels + last.pixels - 2 * middle.pixels)
        pixels = middle.pixels
        for _ in range(6):
            t = (pixels[:, 1:] + 0.5) / lens.image_size[1] - 0.5
            pixels = middle.pixels + slope * t + bow * t * t
        views.append(replace(middle, pixels=pixels + rng.normal(0, noise_px, pixels.shape)))
    return instants[1].with_views(views)


def simulate_snapshots(lens: SimulatedLens, seed: int, speed: float, views: int = 30, **options: Any) -> Observations:
    """Unrelated photographs of a board that drifts and turns at random. `speed` is RMS image diagonals a second."""
    rng = np.random.default_rng(seed)
    poses = np.array(random_poses(lens, _BOARD, views, rng))
    turns = Rotation.from_matrix(poses[:, :3, :3])
    middles = transformed(poses, _MIDDLE)
    rate = speed * np.hypot(*lens.image_size) / lens.focal_px[0] / np.sqrt(2)
    drifts = rng.normal(0, rate, (views, 3)) * np.linalg.norm(middles, axis=1, keepdims=True)
    spins = rng.normal(0, 2 * rate, (views, 3))

    def motion(time_s: float) -> Floats:
        turned = Rotation.from_rotvec(spins * time_s) * turns
        return pose_placing(_MIDDLE, middles + drifts * time_s, turned.as_matrix())

    return observe_moving(lens, _BOARD, motion, WEBCAM_READOUT_S, rng, **options)


def simulate_recording(
    lens: SimulatedLens, seed: int, places: int = 12, *, readout_s: float = WEBCAM_READOUT_S, **options: Any
) -> Observations:
    """A trembling hand carries the board through random places without a rest. Names are stamps in nanoseconds."""
    rng = np.random.default_rng(seed)
    poses = np.array(random_poses(lens, _BOARD, places, rng))
    knots_s = np.arange(places) * _SECONDS_A_PLACE
    turns = RotationSpline(knots_s, Rotation.from_matrix(poses[:, :3, :3]))
    middles = CubicSpline(knots_s, transformed(poses, _MIDDLE), bc_type="natural")
    times_s = np.arange(0, knots_s[-1], 1 / _RATE_HZ)
    tremor_hz, phases = rng.uniform(*_TREMOR_HZ, 3), rng.uniform(0, 2 * np.pi, 3)

    def motion(time_s: float) -> Floats:
        now_s = times_s + time_s
        tremor = Rotation.from_rotvec(_TREMOR_RAD * np.sin(2 * np.pi * tremor_hz * now_s[:, None] + phases))
        return pose_placing(_MIDDLE, middles(now_s), (tremor * turns(now_s)).as_matrix())

    frames = observe_moving(lens, _BOARD, motion, readout_s, rng, **options)
    named: list[View] = [
        replace(view, name=str(_FIRST_STAMP_NS + round(time_s * 1e9)))
        for view, time_s in zip(frames.views, times_s, strict=True)
    ]
    return frames.with_views(view for view in named if 2 * len(view) >= len(_BOARD))
