"""The contract of every camera model. Frame: x right, y down, z forward; integer pixels are pixel centres."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hybrid_calib_ros.arrays import Floats, ImageSize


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
    """A model with a formula. `parameters` (P,) follows `parameter_names`."""

    parameter_names: ClassVar[tuple[str, ...]]
    image_size: ImageSize
    parameters: Floats

    @abstractmethod
    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The bare formula, for solvers: pixels (N, 2), and derivatives by points (N, 2, 3) and parameters (N, 2, P).

        Unlike `project` it does not cut at the radius where the formula folds back, so that a fit can pass through.
        """
