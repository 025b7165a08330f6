"""What lenses and boards are expected to look like, as Gaussian effects whose sizes the data decides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.bundle import Prior
from hybrid_calib_ros.solver.adjustment.smooth_lens import CORE, CURVE_CELLS, LOG_ASPECT, PUPIL, SmoothLens

# Length, and the least, most and usual size, over the curve's seen part. Without the first's least size, the ideal
# curve's shape would seem to fix the focal length even from parallel boards.
# The corners count less by the views' excess scatter to this power. A free field can follow all of a view's own error,
# and other effects only a part. Both were chosen on real captures.
DISCOUNT_POWER, FIELD_POWER = 0.75, 1.0
# In thousandths of the board's length. Public captures of wide lenses show 12 to 40; a prior is no bound.
USUAL_PUPIL, MOST_PUPIL = 15.0, 40.0
USUAL_ASPECT, MOST_ASPECT = 0.003, 0.5  # of its logarithm: a digital sensor's, and that of binning along one side
_CURVE_SCALES = {
    "curve": (0.8, 0.01, 0.1, 0.0),
    "curve waves": (0.35, 0.0, 0.1, 0.002),
    "curve ripples": (0.12, 0.0, 0.02, 0.0),
}


@dataclass(frozen=True, eq=False)
class Effect:
    """A freedom of the lens or of the board: m independent Gaussians of one size, which the data decides.

    The lens's parameters, or the board's modes, from `offset` on move by `features` (rows, m) times those Gaussians.
    An effect with a `least_size` is always there, and no smaller. One with a `usual_size` is so
    on equipment that is plainly real; see `Evidence.likeliest_sizes`. The others need the data's support.
    """

    name: str
    offset: int
    features: Floats
    least_size: float = 0.0
    most_size: float = np.inf
    usual_size: float = 0.0
    on_board: bool = False
    lens_fault: bool = False  # a known departure from radial symmetry, such as decentring
    free_form: bool = False  # a 2D field that follows no physical model
    beside_fields: bool = False  # whether it is tried only where such a field is present

    @property
    def rows(self) -> slice:
        return slice(self.offset, self.offset + len(self.features))

    def deviation(self, size: float, excess: float) -> float:
        """In a bundle. Narrowing the prior is the same as discounting the corners for the views' `excess` scatter."""
        return size / excess ** ((FIELD_POWER if self.free_form else DISCOUNT_POWER) / 2)

    @property
    def count(self) -> int:
        return self.features.shape[1]


def core_prior(lens: SmoothLens) -> tuple[Prior, Floats]:
    """A prior so wide that it only stops a solve from running away, and the lens's place in it."""
    width, height = lens.image_size
    mean = np.array([(width - 1) / 2, (height - 1) / 2, np.log(max(width, height)), 0.0, 0.5])
    deviation = np.array([0.15 * width, 0.15 * height, 2.0, 0.2, 1.0])
    return Prior(np.diag(deviation), np.ones(CORE)), (lens.parameters[:CORE] - mean) / deviation


def core_effects(lens: SmoothLens) -> tuple[list[Effect], Floats]:
    """`core_prior` with nearly square pixels, an effect for pixels that are not, and the lens's place in both.

    Where the views cannot tell oblong pixels from an oblong print, it is nearly always the print.
    """
    prior, place = core_prior(lens)
    aspect, basis = np.eye(CORE)[:, LOG_ASPECT, None], prior.basis.copy()
    basis[LOG_ASPECT, LOG_ASPECT], place[LOG_ASPECT] = USUAL_ASPECT, 0.0
    effects = [Effect("core", 0, basis, 1.0, 1.0), Effect("aspect", 0, aspect, most_size=MOST_ASPECT)]
    return effects, np.r_[place, lens.parameters[LOG_ASPECT]]


def principal_features(covariance: Floats, smallest: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    keep = values > smallest**2 * values[-1]
    return vectors[:, keep] * np.sqrt(values[keep])


def bell(a: Floats, b: Floats, length: float) -> Floats:
    return np.exp(-0.5 * np.square((a[:, None] - b) / length))


def curve_effects(lens: SmoothLens, seen_angle_rad: float) -> list[Effect]:
    """Departures from the ideal curve, in pixels, from one broad bow down to the waves of an aspheric lens."""
    knots = np.arange(1, CURVE_CELLS + 2) * lens.curve_span_rad / CURVE_CELLS / seen_angle_rad
    reach_px = lens.focal_px * seen_angle_rad
    effects = []
    for name, (length, *sizes) in _CURVE_SCALES.items():
        odd = bell(knots, knots, length) - bell(knots, -knots, length)
        level_at_axis = (odd - np.outer(odd[0], odd[0]) / odd[0, 0])[1:, 1:]
        least, most, usual = (size * reach_px for size in sizes)
        effects.append(Effect(name, CORE, principal_features(level_at_axis, 1e-5), least, most, usual))
    return effects


def pupil_effect(board_length_m: float) -> Effect:
    """In thousandths of the board's length, which is the only scale that the views have."""
    return Effect("pupil", PUPIL, np.array([[board_length_m / 1000]]), most_size=MOST_PUPIL, usual_size=USUAL_PUPIL)
