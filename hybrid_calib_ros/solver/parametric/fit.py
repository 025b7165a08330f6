"""Intrinsics with the poses fixed: a parametric model fitted to points in the camera frame and their pixels."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import ParametricModel, as_floats, as_rows, lengths
from hybrid_calib_ros.models.pinhole import DistortedPinhole
from hybrid_calib_ros.models.ray_spline import from_chart
from hybrid_calib_ros.solver.parametric.starts import STARTS, RadialCurve, Start
from hybrid_calib_ros.solver.problem import DenseEquations, Evaluation, minimise

DISTORTION_TERMS = ("k1", "k2", "k3", "k4", "k5", "k6", "p1", "p2")

_UNBOUNDED = 1e20
_FEWEST_POINTS = 8
_WIDEST_PINHOLE_RAD = np.radians(83)  # past it x / z grows so fast that a few points would decide the whole fit
_WIDEST_FULL_FRAME_RAD = np.radians(100)  # a lens whose corners would lie further out is taken as circular
_NEVER_ZERO = {"fx", "fy", "cx", "cy", "a0", "c", "beta"}
# The ranges that Kalibr and Basalt accept.
_BOUNDS = {"fx": (1e-3, 1e9), "fy": (1e-3, 1e9), "alpha": (0, 0.999), "beta": (0.01, 100)}
_XI_BOUNDS = {"double_sphere": (-0.9, 0.999), "mei": (0, 5)}
_DENOMINATOR_POWERS = {"k4": 2, "k5": 4, "k6": 6}
_DENOMINATOR_SPREAD = 3.0  # a prior that only decides where numerator and denominator cancel
_NEGLIGIBLE_GAIN = 1e-2  # over the number of points: a fiftieth of one residual's variance, which moves no pixel
# Unfolding may cost what noise would explain, five residuals' variance, plus a distance that nobody can measure.
_UNFOLDING_VARIANCES, _UNMEASURABLE_PX = 5, 0.01
_CORNER_DOUBTS = (0.1, 0.02)  # of the corner's radius: how far the curve's straight continuation is trusted, in turn
_LEAST_NOISE_PX = 0.1  # else exact data would leave that continuation no weight


def fit_model(
    name: str,
    image_size: ImageSize,
    points: Floats,
    pixels: Floats,
    *,
    weights: Floats | None = None,
    fixed: Collection[str] = (),
    largest_term: float = _UNBOUNDED,
) -> ParametricModel:
    """The model that minimises the sum of `weights` (N,) times the squared pixel errors of `points` (N, 3).

    The parameters in `fixed` stay zero, and no distortion term exceeds `largest_term`. Rows that are not finite are
    ignored, and the pinhole family also ignores rays past 83 degrees. The result is finite even for a lens that the
    model cannot describe.
    """
    if name not in PARAMETRIC_MODELS:
        raise InputError(f"there is no model named {name!r}; choose from {', '.join(PARAMETRIC_MODELS)}")
    kind = PARAMETRIC_MODELS[name]
    family = _Family(kind, image_size, fixed, largest_term)
    if wrong := set(fixed) - (set(kind.parameter_names) - _NEVER_ZERO):
        raise InputError(f"{name} has no parameter {min(wrong)!r} that can stay zero")
    with np.errstate(all="ignore"):
        samples = _Samples.of(points, pixels, weights)
        if issubclass(kind, DistortedPinhole):
            ahead = samples.rays[:, 2] > np.cos(_WIDEST_PINHOLE_RAD)
            if ahead.sum() < _FEWEST_POINTS:
                return family.at(samples.curve(), {})
            samples = samples.select(ahead)
        curve = samples.curve()
        model = family.best_start(curve, samples.widest_rad)
        samples = samples.select(np.isfinite(model.bare_project(samples.rays)[:, 0]))
        if len(samples.rays) < _FEWEST_POINTS:
            return model
        model = _refine(model, samples, family, curve.noise_px)
        noise_px = np.sqrt(samples.mean_square(model) / 2)
        if name == "rational_polynomial" and noise_px < curve.noise_px / 2:  # the prior was needlessly strong
            model = _refine(model, samples, family, noise_px)
        return _unfolded(model, samples, curve, family)


@dataclass(frozen=True, eq=False)
class _Samples:
    rays: Floats
    pixels: Floats
    weights: Floats

    @staticmethod
    def of(points: Floats, pixels: Floats, weights: Floats | None) -> _Samples:
        points, pixels = as_rows(points, 3), as_rows(pixels, 2)
        weights = np.ones(len(points)) if weights is None else as_floats(weights, "weights")
        if len(pixels) != len(points) or weights.shape != (len(points),):
            raise InputError(f"{len(points)} points need as many pixels and weights: {pixels.shape}, {weights.shape}")
        rays = points / lengths(points)[:, None]
        usable = np.isfinite(rays[:, 2] + pixels[:, 0] + pixels[:, 1] + weights) & (weights > 0)
        if usable.sum() < _FEWEST_POINTS:
            raise CalibrationError(f"a camera model needs at least {_FEWEST_POINTS} points, not {usable.sum()}")
        return _Samples(rays, pixels, weights / weights[usable].mean()).select(usable)

    def select(self, rows: Bools) -> _Samples:
        # Column-major, which is the layout that the models compute in.
        return _Samples(np.asfortranarray(self.rays[rows]), self.pixels[rows], self.weights[rows])

    def curve(self) -> RadialCurve:
        return RadialCurve.of(self.rays, self.pixels, self.weights)

    @property
    def widest_rad(self) -> float:
        return float(np.arccos(self.rays[:, 2].min()))

    def mean_square(self, model: ParametricModel) -> float:
        return float((self.weights @ (model.bare_project(self.rays) - self.pixels) ** 2).sum() / self.weights.sum())


@dataclass(frozen=True, eq=False)
class _Family:
    """The models that a fit may choose from."""

    kind: type[ParametricModel]
    image_size: ImageSize
    fixed: Collection[str]
    largest_term: float

    @cached_property
    def bounds(self) -> Floats:
        """(2, P): each parameter's lowest and highest value."""
        bounds = {**_BOUNDS, "xi": _XI_BOUNDS.get(self.kind.name)}
        bounds |= dict.fromkeys(DISTORTION_TERMS, (-self.largest_term, self.largest_term))
        return np.array([bounds.get(name) or (-_UNBOUNDED, _UNBOUNDED) for name in self.kind.parameter_names]).T

    def at(self, curve: RadialCurve, start: Start) -> ParametricModel:
        """The model at a start. The empty start is a plain lens of about the right focal length."""
        plain = curve.mean_focal_px if curve.mean_focal_px > _BOUNDS["fx"][0] else float(max(self.image_size))
        focal, (cx, cy), aspect = start.get("f", plain), curve.centre_px, curve.aspect
        named = {"fx": focal, "fy": focal * aspect, "a0": plain, "cx": cx, "cy": cy, "c": aspect, "beta": 1.0, **start}
        values = [0.0 if name in self.fixed else named.get(name, 0.0) for name in self.kind.parameter_names]
        return self.kind(self.image_size, np.clip(np.nan_to_num(values), *self.bounds))

    def best_start(self, curve: RadialCurve, widest_rad: float) -> ParametricModel:
        """The start that follows the radial curve best, among those whose domain holds the data if any does."""
        try:
            starts = STARTS[self.kind.name](curve, self.fixed)
        except np.linalg.LinAlgError:
            starts = []
        models = [self.at(curve, start) for start in [start for start in starts if start.get("f", 1.0) > 0] or [{}]]
        rays = np.column_stack([np.sin(curve.angles), np.zeros(len(curve.angles)), np.cos(curve.angles)])
        models.sort(key=lambda model: float(curve.cost(model.bare_project(rays)[:, 0] - curve.centre_px[0])))
        if self.kind.name == "rational_polynomial":
            models.append(self.at(curve, {}))  # it never folds
        return next((model for model in models if model.max_angle_rad > widest_rad), models[0])


def _refine(start: ParametricModel, samples: _Samples, family: _Family, noise_px: float) -> ParametricModel:
    names, (lowest, highest) = start.parameter_names, family.bounds
    free, scale = np.array([name not in family.fixed for name in names]), np.sqrt(samples.weights)
    weighted = bool(np.ptp(scale) > 0)
    prior, reach_rad = np.zeros(len(names)), 0.0
    if start.name == "rational_polynomial":  # its spare terms would otherwise fit noise with a pole next to a zero
        reach_rad = min(samples.widest_rad, start.max_angle_rad)
        radius = min(np.tan(samples.widest_rad), 1.0)
        for name, power in _DENOMINATOR_POWERS.items():
            prior[names.index(name)] = (noise_px * radius**power / _DENOMINATOR_SPREAD) ** 2

    def evaluate(model: ParametricModel) -> Evaluation:
        values = model.parameters
        residuals = (model.bare_project(samples.rays) - samples.pixels).T * scale

        def equations() -> DenseEquations:
            slopes = model.linearise(samples.rays)[2].transpose(1, 2, 0)
            across, down = slopes * scale if weighted else slopes
            hessian = across @ across.T + down @ down.T + np.diag(prior)
            gradient = across @ residuals[0] + down @ residuals[1] + prior * values
            moving = free & ~((values <= lowest) & (gradient > 0)) & ~((values >= highest) & (gradient < 0))
            return DenseEquations(hessian * np.outer(moving, moving), gradient * moving)

        folded = reach_rad > 0 and model.max_angle_rad < reach_rad
        return np.nan if folded else float(np.sum(residuals**2) + prior @ values**2), equations

    def advance(model: ParametricModel, step: Floats) -> ParametricModel:
        return replace(model, parameters=np.clip(model.parameters + step, lowest, highest))

    return minimise(start, evaluate, advance, iterations=30, tolerance=_NEGLIGIBLE_GAIN / len(scale))


def _unfolded(model: ParametricModel, samples: _Samples, curve: RadialCurve, family: _Family) -> ParametricModel:
    """Where the fit folds between the data and the image's corners: one that does not, if it fits as well.

    Faint pseudo-observations, which continue the radial curve in a straight line, settle what the data leaves open.
    """
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * model.image_size - 0.5
    corner_px = np.hypot(*((corners - curve.centre_px) / (1, curve.aspect)).T).max()
    inner = 2 * len(curve.angles) // 3 - 1
    slope_px = (curve.radii_px[-1] - curve.radii_px[inner]) / (curve.angles[-1] - curve.angles[inner])
    corner_rad = curve.angles[-1] + (corner_px - curve.radii_px[-1]) / slope_px
    widest_rad = _WIDEST_PINHOLE_RAD if isinstance(model, DistortedPinhole) else _WIDEST_FULL_FRAME_RAD
    if not samples.widest_rad < corner_rad < widest_rad or np.isfinite(model.unproject(corners)).all():
        return model
    angles = np.repeat(np.linspace(samples.widest_rad, corner_rad * 1.02, 5)[1:], 4)
    outward = np.tile([[1, 0], [0, 1], [-1, 0], [0, -1]], (4, 1))
    radii = curve.radii_px[-1] + slope_px * (angles - curve.angles[-1])
    rays = np.asfortranarray(np.vstack([samples.rays, from_chart(outward.T * angles).T]))
    pixels = np.vstack([samples.pixels, outward * radii[:, None] * (1, curve.aspect) + curve.centre_px])
    best = samples.mean_square(model)
    allowed = best * (1 + _UNFOLDING_VARIANCES / len(samples.rays)) + _UNMEASURABLE_PX**2
    noise_px = np.sqrt(best / 2)
    for doubt_px in np.array(_CORNER_DOUBTS) * corner_px:
        weights = np.full(len(angles), (max(noise_px, _LEAST_NOISE_PX) / doubt_px) ** 2)
        start = family.best_start(curve.extended(angles, radii, weights), corner_rad)
        trial = _refine(start, _Samples(rays, pixels, np.r_[samples.weights, weights]), family, noise_px)
        if not samples.mean_square(trial) <= allowed:
            break
        if np.isfinite(trial.unproject(corners)).all():
            return trial
    return model
