"""The best model that a format holds, and its cost against the generic model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form
from hybrid_calib_ros.models import CAMERA_INFO_MODELS, PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.comparison import vouches_for
from hybrid_calib_ros.quality.model_choice import FITTING_PX, scored_pixels, used_corners
from hybrid_calib_ros.quality.reasons.camera_info import opencv_round_trips_px
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.solver.parametric.fit import DISTORTION_TERMS, fit_model

_CELLS_ALONG = 96  # three to each cell of the coverage mask
_LOST_PX, _NO_RAY_PX = 100.0, 20.0  # what a pixel with no ray costs a model in the choice: if covered, and if not
_TIE_RATIO, _TIE_PX = 1.03, 0.01  # no user could tell two models apart that are this close
_PLUMB_BOB_WITHOUT = {"radial2": ("p1", "p2", "k3"), "radial3": ("p1", "p2")}


@dataclass(frozen=True, eq=False)
class Choice:
    """`rms_px` and `max_px` are distances from the generic model, over the covered image that the consumer can use.

    `lost_share` is the part of the covered image that it cannot use, and `rayless_share` the part of the rest of the
    lit image where the model has no ray. `round_trip_px` is the largest error of the consumer's own inverse at the
    corners that it can use. After a refit, `unabridged_rms_px` is `rms_px` with all the terms, and no limit on them.
    """

    form: Form
    model: CameraModel
    rms_px: float
    max_px: float
    lost_share: float
    rayless_share: float
    score_px: float
    round_trip_px: float
    unabridged_rms_px: float | None = None
    is_bounded: bool = False  # the refit was held to the form's largest_term


def choose(record: CalibrationRecord, target: ExportFormat, wanted: str | None = None) -> Choice:
    """`wanted` is a model, by our name or by the consumer's."""
    if wanted is None and {(form.model, form.missing) for form in target.forms} == {
        (m, ()) for m in CAMERA_INFO_MODELS
    }:
        wanted = record.parametric_name  # stay with camera_info.yaml
    return choose_alike([record], target, wanted)[0]


def choose_alike(records: Sequence[CalibrationRecord], target: ExportFormat, wanted: str | None) -> list[Choice]:
    """One form for all these cameras. Each form is judged by the camera that it suits least."""
    forms = target.forms if wanted is None else _named_forms(target, wanted.strip().lower())
    probes = [_Probe(record, any(form.past_90_deg for form in target.forms)) for record in records]
    options = [[probe.fit(form) for probe in probes] for form in forms]

    def score_px(option: list[Choice]) -> float:
        return max(choice.score_px for choice in option)

    affordable_px = min(map(score_px, options)) + FITTING_PX
    working = [option for option in options if all(c.round_trip_px <= inverses.ROUND_TRIP_PX for c in option)]
    options = [option for option in working if score_px(option) <= affordable_px] or options
    best_px = min(map(score_px, options))
    best = next(option for option in options if score_px(option) <= best_px * _TIE_RATIO + _TIE_PX)
    if any(choice.lost_share == 1 for choice in best):
        raise CalibrationError(f"{target.name}'s {best[0].form.label} model can describe no part of this lens's view")
    return best


def _named_forms(target: ExportFormat, wanted: str) -> tuple[Form, ...]:
    forms = tuple(form for form in target.forms if wanted in (form.model, form.label.lower()))
    if wanted in _PLUMB_BOB_WITHOUT:
        forms = tuple(replace(form, model=wanted) for form in target.forms if form.model == "plumb_bob")
    if not forms:
        held = dict.fromkeys(
            form.model if form.label == form.model else f"{form.model} ({form.label})" for form in target.forms
        )
        raise InputError(f"the format {target.name} cannot hold the model {wanted!r}; it holds {', '.join(held)}")
    return forms


class _Probe:
    """Pixels spread evenly over the lit image, with the generic model's rays, and the outermost corners."""

    def __init__(self, record: CalibrationRecord, past_90_deg: bool) -> None:
        pixels = cell_centres(record.image_size, grid_shape(record.image_size, _CELLS_ALONG))
        self._record = record
        self._pixels = pixels[vouches_for(record, pixels, whole_image=True)]
        self._rays = record.generic.unproject(self._pixels)
        self._covered = record.generic.covers(self._pixels)
        self._possible = (self._rays[:, 2] > 0) | past_90_deg  # what some form of the format can reach
        if not (self._covered & self._possible).any():
            raise CalibrationError("the calibration covers no part of the image that this format can describe")
        corners = used_corners(record)
        depths, axis = record.generic.unproject(corners)[:, 2], self._pixels[self._rays[:, 2].argmax()]
        self._rims = {past: inverses.outermost(corners[(depths > 0) | past], axis) for past in (False, True)}

    def fit(self, form: Form) -> Choice:
        if form.model == "generic":
            return self._judge(form, _with_unit_points(self._record.generic))
        whole = self._record.models.get(form.model) or self._refit(form.model)
        if not isinstance(whole, ParametricModel):
            raise InputError(f"the calibration's {form.model} has no parameters")
        missing = tuple(name for name in form.missing if whole.named_parameters.get(name))
        model = self._refit(form.model, fixed=form.missing) if missing else whole
        is_bounded = max(abs(model.named_parameters.get(name, 0)) for name in DISTORTION_TERMS) > form.largest_term
        if is_bounded:
            model = self._refit(form.model, fixed=form.missing, largest_term=form.largest_term)
        choice = self._judge(replace(form, missing=missing), model)
        if model is whole:
            return choice
        unabridged = self._judge(replace(form, inverse=None), self._refit(form.model))  # on the same pixels
        return replace(choice, unabridged_rms_px=min(unabridged.rms_px, choice.rms_px), is_bounded=is_bounded)

    def _refit(self, name: str, **limits: Any) -> ParametricModel:
        rays, pixels = self._rays[self._covered], self._pixels[self._covered]
        return fit_model(name, self._record.image_size, rays, pixels, **limits)

    def _scored_errors_px(self, form: Form, model: CameraModel) -> Floats:
        """On the pixels of the report's figures, but for those that the consumer cannot use."""
        pixels = scored_pixels(self._record.generic)
        rays = self._record.generic.unproject(pixels)
        errors_px = np.hypot(*(model.project(rays) - pixels).T)
        has_ray = np.isfinite(model.unproject(pixels)[:, 2])
        return errors_px[np.isfinite(errors_px) & has_ray & ((rays[:, 2] > 0) | form.past_90_deg)]

    def _judge(self, form: Form, model: CameraModel) -> Choice:
        if isinstance(model, ParametricModel) and model.name in _PLUMB_BOB_WITHOUT:
            kind, named = PARAMETRIC_MODELS["plumb_bob"], model.named_parameters
            model = kind(model.image_size, np.array([named.get(name, 0.0) for name in kind.parameter_names]))
        errors_px = np.hypot(*(model.project(self._rays) - self._pixels).T)
        has_ray = np.isfinite(model.unproject(self._pixels)[:, 2])
        usable = np.isfinite(errors_px) & has_ray & ((self._rays[:, 2] > 0) | form.past_90_deg)
        measured = self._scored_errors_px(form, model)
        inverse_px, round_trip_px = np.zeros(len(errors_px)), 0.0
        if form.inverse and isinstance(model, ParametricModel):
            inverse_px = inverses.round_trip_px(form.inverse, model, self._pixels)
            round_trip_px = inverses.round_trip_px(form.inverse, model, self._rims[form.past_90_deg]).max(initial=0)
            if form.inverse is inverses.opencv and round_trip_px > inverses.ROUND_TRIP_PX:  # as the verdict gives it
                round_trip_px = opencv_round_trips_px(model, self._record)[1].max()
        inverse_px = np.where(has_ray, np.minimum(inverse_px, _NO_RAY_PX), _NO_RAY_PX)
        charged = np.where(self._covered, np.where(usable, np.hypot(errors_px, inverse_px), _LOST_PX), inverse_px)
        return Choice(
            form,
            model,
            rms_px=rms(measured),
            max_px=float(measured.max(initial=0)),
            lost_share=float(1 - usable[self._covered].mean()),
            rayless_share=float(np.mean((inverse_px == _NO_RAY_PX) & ~self._covered & self._possible)),
            score_px=rms(charged[self._possible]) if len(measured) else np.inf,
            round_trip_px=float(round_trip_px),
        )


def _with_unit_points(table: GenericModel) -> GenericModel:
    """Schöps's reader normalises each control point. That changes nothing in the tables that `calibrate` makes."""
    points = table.control_points
    return replace(table, control_points=points / np.linalg.norm(points, axis=2, keepdims=True))
