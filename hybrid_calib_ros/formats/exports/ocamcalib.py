"""OCamCalib's calib_results.txt. Its x is down, y right and z backwards, and its readers count the lines."""

from __future__ import annotations

import logging

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form
from hybrid_calib_ros.models.scaramuzza import Scaramuzza
from hybrid_calib_ros.quality.comparison import vouches_for
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import real

_log = logging.getLogger(__name__)
_MOST_TERMS = 24  # the readers' arrays hold 64, but rounding outweighs any gain well before that
_GOOD_PX, _POOR_PX = 1e-3, 0.05


def _inverse_polynomial(model: Scaramuzza, record: CalibrationRecord) -> Floats:
    """The radius over the ray's angle from the image plane, as far as the lit image goes."""
    pixels = cell_centres(model.image_size, grid_shape(model.image_size, 128))
    pixels = pixels[vouches_for(record, pixels, whole_image=True) & np.isfinite(model.unproject(pixels)[:, 2])]
    reach_px = np.hypot(*(pixels - model.parameters[4:6]).T).max(initial=1) + max(model.image_size) / 128
    radii = np.linspace(0, reach_px, 2000)
    angles = np.arctan2(radii, Polynomial(model.depth_terms)(radii)) - np.pi / 2
    rising = np.logical_and.accumulate(np.diff(angles, prepend=-np.pi) > 0)
    radii, angles = radii[rising], angles[rising]
    best: Floats = np.zeros(1)
    best_px = np.inf
    for degree in range(3, _MOST_TERMS):
        terms = Chebyshev.fit(angles, radii, degree, full=True)[0].convert(kind=Polynomial).coef
        if (error_px := np.abs(Polynomial(terms)(angles) - radii).max()) < best_px:
            best_px, best = error_px, terms
        if best_px < _GOOD_PX:
            break
    if best_px > _POOR_PX:
        _log.warning("the inverse polynomial, which world2cam uses, adds up to %.2g px on this lens", best_px)
    return best


def _write(model: Scaramuzza, form: Form, record: CalibrationRecord) -> str:
    def counted(terms: Floats) -> str:
        return " ".join([str(len(terms)), *map(real, terms)])

    cx, cy, c, d, e = map(real, model.parameters[4:])
    sections = {
        "direct polynomial, for cam2world: its length, then its terms from the constant up": counted(
            -model.depth_terms
        ),
        "inverse polynomial, for world2cam": counted(_inverse_polynomial(model, record)),
        "center: row and column, from 0": f"{cy} {cx}",
        "affine parameters c, d and e": f"{c} {d} {e}",
        "image size: height and width": f"{model.image_size[1]} {model.image_size[0]}",
    }
    return "".join(f"#{title}\n\n{values}\n\n" for title, values in sections.items())


FORMAT = ExportFormat(
    "ocamcalib", (Form("scaramuzza", "scaramuzza", past_90_deg=True),), _write, file_name="calib_results.txt"
)
