"""A lens that a rig was given, as one of the rig's results: the given models, with the rig's own views."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.calibration import Calibration, as_calibration, identity, now, of_the_views
from hybrid_calib_ros.models import CAMERA_INFO_MODELS, PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.quality.model_choice import choose_model
from hybrid_calib_ros.quality.reasons.residuals import residual_reasons
from hybrid_calib_ros.quality.rig.uncertainty import pixel_modes
from hybrid_calib_ros.quality.uncertainty import grid_nodes
from hybrid_calib_ros.quality.verdict import verdict_of
from hybrid_calib_ros.records.camera import CalibrationRecord, ModelScore, Reason
from hybrid_calib_ros.solver.parametric.fit import fit_model
from hybrid_calib_ros.solver.pipeline import Fitted
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.regions import CELLS
from hybrid_calib_ros.solver.stages.intrinsics import distances_px
from hybrid_calib_ros.solver.stages.lens_fit import outlying_corners

_KEPT = Reason(
    "lens_kept",
    "good",
    "This lens was given, not calibrated. Its stated error is only what the rig's views show of it.",
    "Leave the intrinsics out to calibrate the lens too.",
)


def kept_camera(given: Camera, name: str, fitted: Fitted, corrected: Fit, model: str | None) -> Calibration:
    """`corrected` is the fit in which the lens was allowed its corrections."""
    fit = fitted.fit
    views = of_the_views(replace(fitted, dropped=fitted.dropped + outlying_corners(fit)))
    if isinstance(given, CalibrationRecord):
        chosen = model or given.parametric_name
        own_id = given.id if chosen == given.parametric_name else identity(given.generic, given.models[chosen])  # type: ignore[arg-type]
        of_the_lens = {path: text for path, text in given.unknown_keys.items() if path[0] not in {*views, "views"}}
        given = replace(given, unknown_keys=of_the_lens)
        return replace(as_calibration(given), id=own_id, camera_name=name, parametric_name=chosen, **views)

    size, observed = given.image_size, fitted.observations.lit
    shape = grid_shape(size, CELLS)
    centres = cell_centres(size, shape)
    lit = np.isfinite(given.unproject(centres)[:, 2])
    lit &= True if observed is None else observed[cell_of(centres, size, observed.shape)]
    generic = (
        given if isinstance(given, GenericModel) else GenericModel.resample(given.unproject, size, lit.reshape(shape))
    )
    pixels, rays = centres[lit], given.unproject(centres[lit])
    models = {
        key: given if isinstance(given, ParametricModel) and key == given.name else fit_model(key, size, rays, pixels)
        for key in PARAMETRIC_MODELS
    }
    scores = {key: _score(each, rays, pixels, fit) for key, each in models.items()}
    corners = fit.bundle.corners.pixels[fit.kept]
    chosen = model or (
        given.name if given.name in CAMERA_INFO_MODELS else choose_model(scores, models, corners, fit.rms_px)
    )
    return Calibration(
        id=identity(generic, models[chosen]),
        created=now(),
        camera_name=name,
        method="joint",
        models={**models, "generic": generic},
        parametric_name=chosen,
        scores=scores,
        lit=lit.reshape(shape),
        uncertainty_grid_px=_shown_error_px(generic, fit, corrected),
        verdict=verdict_of([*residual_reasons(fit), _KEPT]),
        **views,
    )


def _score(model: ParametricModel, rays: Floats, pixels: Floats, fit: Fit) -> ModelScore:
    apart = distances_px(model, rays, pixels)
    on_corners = distances_px(model, fit.bundle.points(fit.estimate), fit.bundle.corners.pixels)[fit.kept]
    invertible = bool(np.isfinite(model.unproject(pixels)).all())
    return ModelScore(
        rms(on_corners), rms(apart), float(apart.max()), invertible, dict.fromkeys(model.parameter_names, 0.0)
    )


def _shown_error_px(generic: CameraModel, fit: Fit, corrected: Fit) -> Floats:
    """The correction that the views ask for. They cannot vouch for less than their own noise."""
    nodes, change = grid_nodes(generic.image_size), corrected.estimate.lens.parameters - fit.estimate.lens.parameters
    moves = pixel_modes(fit, change[:, None], generic.unproject(nodes.reshape(-1, 2)))[0]
    return np.hypot(np.linalg.norm(moves[:, :, 0], axis=1), fit.rms_px).reshape(nodes.shape[:2])
