"""A person who holds the board where the overlay shows it, as well as a hand can and as far as habit allows."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.poses import pose_placing, transformed
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.render import face_camera
from hybrid_calib_ros.solver.resection import pose_views
from hybrid_calib_ros.targets.base import Target

# Standard deviations of what the hand gets wrong.
_TURN_RAD = 0.14  # about each axis
_SHIFT = 0.08  # board lengths, along each axis
_DISTANCE = 0.08  # of the distance
_INK_MARGIN = 0.06  # board lengths around the corners, that must be in the picture too
_MOST_NUDGES, _NUDGE_RAD, _NUDGE_AWAY = 100, 0.02, 1.01  # a board that sticks out is brought in and away, step by step
_FIRST_DISTANCE = 2.5  # with no advice, the board spans the image's shorter side over this

HABITS = ("willing", "short_reach", "deaf", "leaves")
_SHORT_REACH = 0.8  # the board stays inside an ellipse of this share of the image's width and height
_DEAF_TURN_RAD, _DEAF_SPREAD = 0.3, 0.15  # standard deviations of the tilt, and of the place as a share of the image
STAYS_S = 20.0  # before a user who leaves is gone


class SimulatedUser:
    """Knows only what a person knows: the suggested pixels, and whether all corners are in the picture.

    Of the `HABITS`, short_reach never gets to the image's corners, deaf waves the board about the middle whatever the
    advice, and leaves follows it but soon goes away.
    """

    def __init__(self, lens: SimulatedLens, target: Target, rng: np.random.Generator, habit: str = "willing") -> None:
        self._lens, self._target, self._rng, self._habit = lens, target, rng, habit
        points = target.board_points()
        self._length_m = float(np.ptp(points, axis=0).max())
        margin_m = _INK_MARGIN * self._length_m
        (x0, y0), (x1, y1) = points.min(axis=0) - margin_m, points.max(axis=0) + margin_m
        self._pattern = np.array([(x, y, 0) for x in np.linspace(x0, x1, 5) for y in np.linspace(y0, y1, 5)])
        self._middle = self._pattern.mean(axis=0)

    def is_gone(self, elapsed_s: float) -> bool:
        return self._habit == "leaves" and elapsed_s >= STAYS_S

    def follow(self, suggested: View | None) -> Floats:
        """The 4x4 camera_from_board that comes of trying. With nothing to follow, the board goes to the middle."""
        heeded = suggested if self._habit != "deaf" else None
        aim = pose_views(self._lens, [heeded]).poses.get(heeded.name) if heeded else None
        aim = face_camera(self._target, self._own_idea() if aim is None else aim)
        turn = Rotation.from_rotvec(self._rng.normal(0, _TURN_RAD, 3)) * Rotation.from_matrix(aim[:3, :3])
        position = transformed(aim, self._middle) * np.exp(self._rng.normal(0, _DISTANCE))
        position += self._rng.normal(0, _SHIFT * self._length_m, 3)
        for _ in range(_MOST_NUDGES):
            if self._in_reach(self._pose(turn, position)):
                break
            inwards = Rotation.from_rotvec(_NUDGE_RAD * np.cross(position / np.linalg.norm(position), (0, 0, 1)))
            turn, position = inwards * turn, _NUDGE_AWAY * inwards.apply(position)
        return self._pose(turn, position)

    def between(self, start: Floats, end: Floats, share: float) -> Floats:
        """The pose at `share` of the way from one pose to another, on an arc around the camera."""
        turns = [Rotation.from_matrix(pose[:3, :3]) for pose in (start, end)]
        middles = transformed(np.array([start, end]), self._middle)
        weights = np.array([1 - share, share])
        position = weights @ middles
        position *= weights @ np.linalg.norm(middles, axis=1) / np.linalg.norm(position)
        return self._pose(Rotation.from_rotvec(share * (turns[1] * turns[0].inv()).as_rotvec()) * turns[0], position)

    def _own_idea(self) -> Floats:
        distance = max(
            _FIRST_DISTANCE * self._length_m * self._lens.focal_px[0] / min(self._lens.image_size), self._length_m
        )
        if self._habit != "deaf":
            return self._pose(Rotation.identity(), np.array([0, 0, distance]))
        place = np.clip(self._rng.normal(0.5, _DEAF_SPREAD, (1, 2)), 0.2, 0.8) * self._lens.image_size
        turn = Rotation.from_rotvec(self._rng.normal(0, _DEAF_TURN_RAD, 3))
        return self._pose(turn, distance * self._lens.unproject(place)[0])

    def _pose(self, turn: Rotation, middle_in_camera: Floats) -> Floats:
        return pose_placing(self._middle, middle_in_camera, turn.as_matrix())

    def _in_reach(self, pose: Floats) -> bool:
        pixels = self._lens.project(transformed(pose, self._pattern))
        if self._habit == "short_reach":
            return bool((np.linalg.norm(2 * pixels / self._lens.image_size - 1, axis=1) < _SHORT_REACH).all())
        return bool(((pixels > 0) & (pixels < np.array(self._lens.image_size) - 1)).all())
