"""The contract of every camera model. Frame: x right, y down, z forward; integer pixels are pixel centres."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError


def as_floats(values: object, what: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}") from None


def as_rows(values: object, columns: int) -> Floats:
    """Pixels (N, 2) or points (N, 3) as floats, or an InputError."""
    what = "pixels" if columns == 2 else "points"
    rows = as_floats(values, what)
    if rows.shape == (0,):
        return rows.reshape(0, columns)
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError(f"{what} must have the shape (N, {columns}), not {rows.shape}")
    return rows


def lengths(points: Floats) -> Floats:
    """The lengths (N,) of points (N, 3). NaN for a point with no direction: zero, not finite, or out of range."""
    squared = np.einsum("ni,ni->n", points, points)
    return np.sqrt(np.where((squared > 1e-200) & (squared < 1e200), squared, np.nan))


class CameraModel(ABC):
    name: ClassVar[str]
    image_size: ImageSize

    @abstractmethod
    def project(self, points: Floats) -> Floats:
        """(N, 3) camera-frame points to (N, 2) pixels. Rows outside the model's domain are NaN."""

    @abstractmethod
    def unproject(self, pixels: Floats) -> Floats:
        """(N, 2) pixels to (N, 3) unit rays. Rows outside the model's domain are NaN."""

    @abstractmethod
    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        """`project`, and its (N, 2, 3) derivative by the points."""


@dataclass(frozen=True, eq=False)
class ParametricModel(CameraModel):
    """A model with a formula. `parameters` (P,) follows `parameter_names`.

    The domain is a cone about the optical axis on which the formula is one to one. It does not end at the image's edge.
    """

    parameter_names: ClassVar[tuple[str, ...]]
    image_size: ImageSize
    parameters: Floats

    def __post_init__(self) -> None:
        parameters = as_floats(self.parameters, f"the parameters of {self.name}").copy()
        if parameters.shape != (len(self.parameter_names),):
            raise InputError(
                f"{self.name} has the {len(self.parameter_names)} parameters {', '.join(self.parameter_names)}, "
                f"not an array of the shape {parameters.shape}"
            )
        for name, value in zip(self.parameter_names, parameters.tolist(), strict=True):
            if not abs(value) < 1e50:
                raise InputError(f"the parameter {name} of {self.name} is {value}, which no camera has")
        parameters.flags.writeable = False  # the domain is computed from them once
        object.__setattr__(self, "parameters", parameters)
        object.__setattr__(self, "image_size", checked_image_size(self.image_size))

    @property
    def named_parameters(self) -> dict[str, float]:
        return dict(zip(self.parameter_names, self.parameters.tolist(), strict=True))

    @property
    @abstractmethod
    def max_angle_rad(self) -> float:
        """The angle from the optical axis at which the domain ends."""

    @abstractmethod
    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The bare formula, for solvers: pixels (N, 2), and derivatives by points (N, 2, 3) and parameters (N, 2, P).

        Unlike `project` it does not cut at the radius where the formula folds back, so that a fit can pass through.
        """

    @abstractmethod
    def bare_project(self, points: Floats) -> Floats:
        """The pixels of `linearise` alone."""

    @abstractmethod
    def _directions(self, pixels: Floats) -> Floats:
        """Vectors (N, 3) of any length along the pixels' rays. NaN rows where the formula has no inverse."""

    def sees(self, points: Floats) -> Bools:
        """Which of the points (N, 3) lie in the domain."""
        x, y, z = points.T
        with np.errstate(all="ignore"):
            return (np.arctan2(np.sqrt(x * x + y * y), z) < self.max_angle_rad) & (lengths(points) > 0)

    def project(self, points: Floats) -> Floats:
        points = as_rows(points, 3)
        with np.errstate(all="ignore"):
            pixels = self.bare_project(points)
        pixels[~(self.sees(points) & np.isfinite(pixels[:, 0] + pixels[:, 1]))] = np.nan
        return pixels

    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        points = as_rows(points, 3)
        with np.errstate(all="ignore"):
            pixels, by_points, _ = self.linearise(points)
        unseen = ~(self.sees(points) & np.isfinite(pixels[:, 0] + pixels[:, 1]))
        pixels[unseen], by_points[unseen] = np.nan, np.nan
        return pixels, by_points

    def unproject(self, pixels: Floats) -> Floats:
        pixels = as_rows(pixels, 2)
        with np.errstate(all="ignore"):
            directions = self._directions(pixels)
            rays = directions / lengths(directions)[:, None]
        rays[~self.sees(rays)] = np.nan
        return rays
