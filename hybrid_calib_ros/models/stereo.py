"""Two cameras turned to one direction and remapped to one ideal camera, so that a point has the same row in both.

The rectified x axis always points from the first camera to the second. The first is therefore the left one and Tx is
negative, which is all that image_geometry and RTAB-Map take. A vertical pair's images are turned by a quarter for
that, and a swapped pair's by a half.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_centres, checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.base import CameraModel, ParametricModel, as_floats
from hybrid_calib_ros.models.latlon import LatLon
from hybrid_calib_ros.models.pinhole import PlumbBob
from hybrid_calib_ros.models.rectification import Rectifier, filling_focal, given_focal, shown
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout

PAIR_PROJECTIONS = ("pinhole", "latlon")
_SAMPLE_CELLS = (32, 32)
_SHORTEST_BASELINE_M = 1e-9
_ENOUGH_SHARED = 2 / 3  # converging cameras that share less of the far scene each keep the middle of their own view
_MOST_OBLIQUE_RAD = np.radians(70)  # a pinhole stretches a view that far off its axis more than eightfold


def rectifying_rotations(second_from_first: Floats) -> tuple[Floats, Floats]:
    """Each camera's 3x3 rectified_from_camera, CameraInfo's R. z is as near to both optical axes as it can be."""
    transform = as_floats(second_from_first, "the transform between the cameras")
    if transform.shape != (4, 4) or not np.isfinite(transform).all():
        raise InputError("the transform between the cameras must be a 4x4 matrix of finite numbers")
    rotation = transform[:3, :3]
    baseline = -rotation.T @ transform[:3, 3]
    if np.linalg.norm(baseline) < _SHORTEST_BASELINE_M:
        raise InputError("the two cameras are in the same place, so they are no stereo pair")
    x = baseline / np.linalg.norm(baseline)
    # Back to back, or one behind the other, the axes' sum gives no direction.
    candidates = np.cross([rotation[2] + [0, 0, 1], [0, 0, 1], [0, 1, 0]], x)
    y = next(candidate / length for candidate in candidates if (length := np.linalg.norm(candidate)) > 1e-6)
    first = np.array([x, y, np.cross(x, y)])
    return first, first @ rotation.T


def quarter_turns(second_from_first: Floats) -> tuple[int, int]:
    """How often rectifying turns each image anticlockwise by a quarter, from 0 to 3. An ordinary pair has (0, 0)."""
    first, second = (round(np.arctan2(r[0, 1], r[0, 0]) / (np.pi / 2)) for r in rectifying_rotations(second_from_first))
    return first % 4, second % 4


@dataclass(frozen=True, eq=False)
class _Side:
    source: CameraModel
    rotation: Floats
    lit: Bools | None
    readout: Readout

    def shows(self, rectified_rays: Floats) -> Bools:
        return shown(self.source, rectified_rays @ self.rotation, self.lit, self.readout)

    def sample(self) -> Floats:
        """Rectified rays, spread evenly over what the image shows."""
        pixels = cell_centres(self.readout.image_size(self.source.image_size), _SAMPLE_CELLS)
        rays = self.source.unproject(self.readout.to_full(pixels)) @ self.rotation.T
        return rays[self.shows(rays)]


@dataclass(frozen=True, eq=False)
class StereoPair:
    """Made by `of`. A `side` is 0 for the first camera and 1 for the second."""

    sources: tuple[CameraModel, CameraModel]
    readouts: tuple[Readout, Readout]
    rotations: tuple[Floats, Floats]  # 3x3 rectified_from_camera
    models: tuple[ParametricModel, ParametricModel]  # the ideal camera; only strongly converging ones differ, in cx
    baseline_m: float
    turns: tuple[int, int]  # see `quarter_turns`
    shared: float  # how much of the narrower view the other camera shows too, from 0 to 1

    @staticmethod
    def of(
        first: CameraModel,
        second: CameraModel,
        second_from_first: Floats,
        projection: str = "pinhole",
        *,
        image_size: ImageSize | None = None,
        field_of_view_deg: float | None = None,
        lit: tuple[Bools | None, Bools | None] = (None, None),
        readouts: tuple[Readout, Readout] = (WHOLE_FRAME, WHOLE_FRAME),
    ) -> StereoPair:
        """Raises InputError for cameras that share no view, or none that the projection can show.

        The view is centred on what both cameras see. By default a pinhole gets the widest, up to 120 degrees, with no
        empty pixel on either side, and `latlon` keeps all that both see along the middle row and column. The default
        size is the smaller width by the smaller height, after the turn. `field_of_view_deg` is across the width.
        """
        if projection not in PAIR_PROJECTIONS:
            raise InputError(
                f"a pair's projection must be {' or '.join(PAIR_PROJECTIONS)}, not {projection!r}: "
                "in no other does a point have the same row in both images"
            )
        rotations, turns = rectifying_rotations(second_from_first), quarter_turns(second_from_first)
        sides = [_Side(*parts) for parts in zip((first, second), rotations, lit, readouts, strict=True)]
        if image_size is None:
            sizes = [side.readout.image_size(side.source.image_size) for side in sides]
            image_size = np.min([size[:: (-1) ** turn] for size, turn in zip(sizes, turns, strict=True)], 0).tolist()
        middles, shared = _middles(sides)
        make = _pinholes if projection == "pinhole" else _globes
        models = make(sides, middles, checked_image_size(image_size), field_of_view_deg)
        baseline_m = float(np.linalg.norm(np.asarray(second_from_first)[:3, 3]))
        return StereoPair((first, second), readouts, rotations, (models[0], models[1]), baseline_m, turns, shared)

    @property
    def vertical(self) -> bool:
        return self.turns[0] % 2 == self.turns[1] % 2 == 1

    @property
    def swapped(self) -> bool:
        """The first camera is the right one, so both rectified images stand on their heads."""
        return self.turns == (2, 2)

    def projection_matrix(self, side: int) -> Floats:
        """CameraInfo's 3x4 P. For `latlon` it holds the same numbers, but is no projection."""
        fx, fy, cx, cy = self.models[side].parameters[:4]
        return np.array([[fx, 0, cx, -fx * self.baseline_m if side else 0], [0, fy, cy, 0], [0, 0, 1, 0]])

    def rectifier(self, side: int) -> Rectifier:
        """Builds the maps, so keep it."""
        return Rectifier.onto(self.models[side], self.sources[side], self.rotations[side], self.readouts[side])

    def rectify_pixels(self, side: int, pixels: Floats) -> Floats:
        """Where the raw pixels (N, 2) lie in the rectified image. NaN for those that have no place in it."""
        rays = self.sources[side].unproject(self.readouts[side].to_full(pixels))
        return self.models[side].project(rays @ self.rotations[side].T)


def with_one_cx(pair: StereoPair, *, keep_focal: bool = False) -> StereoPair:
    """A pinhole pair for ROS: stereo_image_proc subtracts the difference of the two cx, and image_geometry again.

    Unless it is to `keep_focal`, the one view is widened until it holds both of a converging pair's own.
    """
    first, second = pair.models
    shift_px = second.parameters[2] - first.parameters[2]
    if shift_px == 0:
        return pair
    width = first.image_size[0]
    scale = 1.0 if keep_focal else width / (width + abs(shift_px))
    centre = (np.array(first.image_size) - 1) / 2
    principal_point = centre + scale * (first.parameters[2:4] + np.array([shift_px / 2, 0]) - centre)
    model = PlumbBob(first.image_size, np.r_[scale * first.parameters[:2], principal_point, np.zeros(5)])
    return replace(pair, models=(model, model))


def _middles(sides: list[_Side]) -> tuple[Floats, float]:
    """The (2, 3) directions on which to centre each rectified image, and how much of the view is shared."""
    samples = [side.sample() for side in sides]
    if not all(map(len, samples)):
        raise InputError("one of the cameras shows nothing, so they cannot be rectified as a pair")
    seen = [other.shows(rays) for rays, other in zip(samples, sides[::-1], strict=True)]
    narrower = int(seen[1].mean() > seen[0].mean())
    shared = float(seen[narrower].mean())
    own = np.array([_direction(rays) for rays in samples])
    if shared < _ENOUGH_SHARED and own[0, 0] > own[1, 0]:
        # Converging cameras meet nearby, where all that two rays share is their plane through the baseline.
        planes = [np.arctan2(rays[:, 1], rays[:, 2]) for rays in samples]
        low, high = max(plane.min() for plane in planes), min(plane.max() for plane in planes)
        if low < high:
            rho, longitude = np.sqrt(1 - own[:, 0] ** 2), (low + high) / 2
            middles = np.column_stack([own[:, 0], rho * np.sin(longitude), rho * np.cos(longitude)])
            return middles, float((high - low) / min(map(np.ptp, planes)))
    if not shared:
        raise InputError("the two cameras share no view, so they cannot be rectified as a pair")
    return np.array([_direction(samples[narrower][seen[narrower]])] * 2), shared


def _direction(rays: Floats) -> Floats:
    """The middle of those in front. A fisheye has so many pixels behind it that the mean of all may point there."""
    total = (rays[rays[:, 2] > 0] if rays[:, 2].max() > 0 else rays).sum(axis=0)
    return total / np.linalg.norm(total)


def _pinholes(sides: list[_Side], middles: Floats, size: ImageSize, degrees: float | None) -> list[ParametricModel]:
    if not middles[:, 2].min() > np.cos(_MOST_OBLIQUE_RAD):
        raise InputError("the cameras look along the line between them, which only the projection latlon can show")
    slopes, centre = middles[:, :2] / middles[:, 2:], (np.array(size) - 1) / 2

    def both_show(rays: Floats) -> Bools:
        sheared = (rays + np.outer(rays[:, 2], [*slope, 0]) for slope in slopes)
        return np.logical_and(*(side.shows(each) for side, each in zip(sides, sheared, strict=True)))

    focal = given_focal("pinhole", size, degrees) or filling_focal(both_show, size, centre, np.ones(2))
    if focal is None:  # the middle itself is dark, as in a mirror lens
        focal = max(size) / 2 / np.tan(min(np.ptp(np.arcsin(side.sample()[:, 0])) for side in sides) / 3)
    return [PlumbBob(size, np.r_[focal, focal, centre - focal * slope, np.zeros(5)]) for slope in slopes]


def _globes(sides: list[_Side], middles: Floats, size: ImageSize, degrees: float | None) -> list[ParametricModel]:
    unit = LatLon(size, np.array([1.0, 1.0, 0.0, 0.0]))
    angles, steps = unit.project(middles), np.geomspace(1e-4, np.pi, 2000)
    steps = np.r_[-steps[::-1], steps]
    ends = np.array([[-np.pi / 2, np.pi / 2], [-np.pi, np.pi]])
    for axis in (0, 1):
        lines = (unit.unproject(middle + np.outer(steps, np.eye(2)[axis])) for middle in angles)
        both = np.logical_and(*(side.shows(line) for side, line in zip(sides, lines, strict=True)))
        if both.sum() > 1:
            ends[axis] = steps[both][[0, -1]]
    focal = given_focal("latlon", size, degrees) or float(((np.array(size) - 1) / np.ptp(ends, axis=1)).min())
    centres = (np.array(size) - 1) / 2 - focal * (angles + ends.mean(axis=1))
    return [LatLon(size, np.r_[focal, focal, cx, centres[0, 1]]) for cx in centres[:, 0]]
