"""How far a calibration is off, and what in the lens accounts for that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.recalibration.check.change import Change
from hybrid_calib_ros.recalibration.check.correction import LensFit
from hybrid_calib_ros.recalibration.check.flaws import field_given
from hybrid_calib_ros.solver.adjustment.corrected_lens import ASPECT, CENTRE, CORRECTIONS, FIELD, FOCAL, RADIAL

_GROUP_COST = 6.0  # of chi-square, for each correction that the size of the error may rest on
_NAMED_SHARE = 0.5  # of the largest part of the error, for another part to be named beside it
_CLEAR_OF_MISFIT = 3.0  # over a part of the image, a model's misfit alone has a mean scale of about its own size
_GROSS_MISFIT = 0.005  # of the distance from the centre; such a model has no focal length to speak of
_CELLS_ALONG, _LEAST_CELLS = 32, 10


def best_with_only(free: Sequence[int], change: Change) -> tuple[Floats, float]:
    """The best corrections (6,) with all but `free` held at zero, and the chi-square that they explain."""
    rows, best, information = list(free), np.zeros(CORRECTIONS), change.focal_information
    pull = information @ change.corrections
    best[rows] = np.linalg.solve(information[np.ix_(rows, rows)], pull[rows])
    return best, float(best @ pull)


def simplest(change: Change) -> Floats:
    """A few views fix the centre only to some pixels. That noise must not pass for the size of the error."""
    groups = (FOCAL, CENTRE, ASPECT, RADIAL)
    choices = [sum(chosen, ()) for count in range(len(groups)) for chosen in combinations(groups, count + 1)]
    fits = {free: best_with_only(free, change) for free in choices}
    return fits[max(fits, key=lambda free: fits[free][1] - _GROUP_COST * len(free))][0]


@dataclass(frozen=True)
class Departure:
    """The real lens's from the calibration, over the part of the image that the views span. The parts are RMS."""

    rms_px: float
    max_px: float
    focal_change: float
    px_per_focal: float
    centre_px: float
    aspect_px: float
    shape_px: float

    @staticmethod
    def of(fit: LensFit, corrections: Floats) -> Departure:
        pixels = _spanned(fit.bundle.corners.pixels, fit.lens.model.image_size)
        basis = fit.lens.basis(pixels)
        scale = basis[:, :, 0]
        focal, centre, aspect, shape = (
            basis[:, :, group] @ corrections[list(group)] for group in (FOCAL, CENTRE, ASPECT, RADIAL)
        )
        if has_field := len(fit.lens.parameters[FIELD]) > 0:
            shape = shape + fit.lens.field_basis(pixels) @ field_given(fit, corrections)
        # Beside other radial terms the first is the scale at the axis only, so the mean scale is taken from them all.
        radial = focal + shape
        focal_change = float(np.sum(radial * scale) / np.sum(scale * scale))
        misfit = rms(radial - focal_change * scale) / rms(scale)
        if has_field and (misfit > _GROSS_MISFIT or abs(focal_change) < _CLEAR_OF_MISFIT * misfit):
            focal_change = 0.0
        shape = radial - focal_change * scale
        errors, *parts = np.linalg.norm([radial + centre + aspect, scale, centre, aspect, shape], axis=2)
        return Departure(rms(errors), float(errors.max()), focal_change, *map(rms, parts))

    def explanation(self, of_a_table: bool) -> str:
        """A table can hold any shape, so if it misfits the lens has changed. A model may never have fitted."""
        misfit = "its model does not fit the shape of this lens's distortion"
        causes = {
            f"the focal length has changed by {self.focal_change:+.2%}": abs(self.focal_change) * self.px_per_focal,
            f"the centre has moved by {self.centre_px:.1f} px": self.centre_px,
            "the ratio of the two focal lengths has changed": self.aspect_px,
            "the distortion has changed" if of_a_table else misfit: self.shape_px,
        }
        named = sorted(causes, key=causes.__getitem__, reverse=True)
        named = [cause for cause in named if causes[cause] >= _NAMED_SHARE * causes[named[0]]]
        advice = "Calibrate again."
        if named[0] == misfit:
            advice = "Use the lookup table or a model that fits better; if you have neither, calibrate again."
        return (
            f"The calibration is off by {self.rms_px:.2f} px RMS, and by up to {self.max_px:.2f} px; "
            f"{', and '.join(named)}. {advice}"
        )


def _spanned(corners: Floats, image_size: ImageSize) -> Floats:
    """Pixels spread evenly over the hull of the corners, or those corners if the hull is tiny."""
    hull = cv2.convexHull(corners.astype(np.float32))
    pixels = cell_centres(image_size, grid_shape(image_size, _CELLS_ALONG))
    inside = [cv2.pointPolygonTest(hull, (float(u), float(v)), False) >= 0 for u, v in pixels]
    return pixels[inside] if sum(inside) > _LEAST_CELLS else corners
