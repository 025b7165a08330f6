"""What the reasons are judged from, and the rule by which a cost makes a result weak."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hybrid_calib_ros.quality.shutter import Skew
from hybrid_calib_ros.quality.stated_error import StatedError
from hybrid_calib_ros.quality.symptoms import focal_drift, residual_unit_px, structured_error_px, tilt_spread_rad
from hybrid_calib_ros.quality.two_cameras import Split, find_split
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.records.camera import CalibrationRecord, Level
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.rolling_shutter.readout import RollingShutter
from hybrid_calib_ros.solver.standards import tolerance_px

BLAMED_SHARE = 0.5  # of the tolerance: a smaller cost is not why a result is past it
STRUCTURED_PX = 0.3  # the error that neighbours share must pass this,
STRUCTURED_SHARE = 0.5  # and this share of the residuals' RMS


@dataclass(frozen=True, eq=False)
class Measures:
    solution: Solution
    result: CalibrationRecord  # whole, but for its verdict
    uncertainty: Uncertainty
    error: StatedError
    tilt_rad: float
    focal_drift: float
    structured_px: float
    split: Split | None
    skew: Skew | None  # of a rolling shutter, as left in the residuals
    undone_shutter: RollingShutter | None

    @staticmethod
    def of(
        solution: Solution,
        result: CalibrationRecord,
        uncertainty: Uncertainty,
        skew: Skew | None,
        undone_shutter: RollingShutter | None,
        checkpoint: Checkpoint,
    ) -> Measures:
        return Measures(
            solution=solution,
            result=result,
            uncertainty=uncertainty,
            error=StatedError.of(result),
            tilt_rad=tilt_spread_rad(solution.fit),
            focal_drift=focal_drift(solution.fit),
            structured_px=structured_error_px(solution.fit),
            split=find_split(solution, checkpoint),
            skew=skew,
            undone_shutter=undone_shutter,
        )

    @property
    def board_changed(self) -> bool:
        return bool(self.split and self.split.is_of_the_board)

    @property
    def is_structured(self) -> bool:
        fit = self.solution.fit
        return self.structured_px > max(STRUCTURED_PX * residual_unit_px(fit), STRUCTURED_SHARE * fit.rms_px)

    @property
    def lens_doubt_px(self) -> float:
        """The doubt about the frame that an asymmetric lens causes. A board that flexes passes for such a lens."""
        return 0.0 if self.board_changed or self.is_structured else self.uncertainty.frame_doubt_px

    @property
    def tolerance_px(self) -> float:
        return tolerance_px(self.result.image_size, self.solution.fit.estimate.lens.focal_px)

    @property
    def curable_px(self) -> float:
        """The stated error where the board was, less the doubt about the frame, which no view removes."""
        return without(self.error.covered_px, self.lens_doubt_px)

    def level_at(self, error_px: float) -> Level:
        return "weak" if error_px > self.tolerance_px else "good"

    def level_of_cost(self, cost_px: float, error_px: float) -> Level:
        """For a cause that accounts for `cost_px` of an error of `error_px`."""
        return self.level_at(error_px) if cost_px > BLAMED_SHARE * self.tolerance_px else "good"


def without(total_px: float, part_px: float) -> float:
    """What is left of an RMS error without an independent part of it."""
    return math.sqrt(max(total_px**2 - part_px**2, 0))
