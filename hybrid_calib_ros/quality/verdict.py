"""Good, weak or failed, with reasons that a user can act on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.quality.board_reasons import board_reasons
from hybrid_calib_ros.quality.camera_info_reasons import camera_info_reasons
from hybrid_calib_ros.quality.symptoms import focal_drift, structured_error_px, tilt_spread_rad
from hybrid_calib_ros.quality.two_cameras import Groups
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.records.camera import Level, ModelScore, Reason, Verdict
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.regions import Regions
from hybrid_calib_ros.solver.standards import LEAST_COVERED_SHARE, LEAST_TILT_RAD, LEAST_VIEWS, tolerance_px

# docs/verdict.md states these limits to users.
FAILED_TILT_RAD = np.radians(2)  # noise alone spreads parallel boards by about this
# The focal length's uncertainty that fails a result, from the first tilt to the second. With little tilt, noise passes
# for perspective, and the solve is surer than it should be.
FAILED_FOCAL_RATIOS, FAILED_FOCAL_TILTS_RAD = (0.02, 0.05), (LEAST_TILT_RAD / 2, LEAST_TILT_RAD)
SMALL_BOARD_SPAN = 0.35  # of the image's shorter side; the advice asks for a half
TELECENTRIC_FIELD_RAD = np.radians(1)  # across the diagonal; a 300 mm lens on a half-inch sensor has 1.5
WEAK_AXIS_TOLERANCES = 1.5  # an error that no view can cure gets this much more room
OFF_CENTRE_SHARE = 0.12  # of a side; a sensor is mounted far better, and a wrong image size is off by more
RESIDUAL_DIAGONAL_PX = 2000  # the limits on residuals grow in proportion on larger images
WEAK_RMS_PX, FAILED_RMS_PX = 1.5, 4.0
STRUCTURED_PX, STRUCTURED_SHARE = 0.3, 0.5  # both must be passed; the share is of the residuals' RMS
LEAST_FOCAL_DRIFT = 0.001  # a pixel at 1000 px from the centre
NOTED_OUTLIER_SHARE, WEAK_DROPPED_SHARE, FAILED_DROPPED_SHARE = 0.02, 0.2, 0.5
MOST_NAMES = 40  # of one camera's views, in a message
_LEVELS: tuple[Level, ...] = ("failed", "weak", "good")
_SECOND_CAUSES = ("few_views", "data_dropped", "poor_fit")  # these hold whatever the lens is
_TILT = "Add views with the board tilted by 30 to 45 degrees: left, right, up and down."


@dataclass(frozen=True, eq=False)
class Findings:
    solution: Solution
    regions: Regions
    expected_px: float  # RMS over the covered image
    uncertainty: Uncertainty
    model_name: str
    model_score: ModelScore
    model_was_asked_for: bool
    two_cameras: Groups | None = None

    @property
    def image_size(self) -> ImageSize:
        return self.regions.image_size

    @property
    def tolerance_px(self) -> float:
        return tolerance_px(self.image_size, self.solution.fit.estimate.lens.focal_px)


def judge(findings: Findings) -> Verdict:
    """A failed lens is no measure of anything, so a failed verdict gives its causes and nothing else."""
    of_capture = _worst_first(findings, _cameras, _views, _residuals, _focal_length)
    if of_capture and of_capture[0].level == "failed":
        return Verdict("failed", tuple(_causes(of_capture)))
    return verdict_of(_worst_first(findings, _precision, _coverage, lambda _: of_capture, _board, _camera_info))


def verdict_of(reasons: Iterable[Reason]) -> Verdict:
    """With the worst first."""
    ordered = tuple(sorted(reasons, key=lambda reason: _LEVELS.index(reason.level)))
    return Verdict(ordered[0].level if ordered else "good", ordered)


def _worst_first(findings: Findings, *checks: Callable[[Findings], Iterable[Reason]]) -> list[Reason]:
    return list(verdict_of(reason for check in checks for reason in check(findings)).reasons)


def _causes(reasons: list[Reason]) -> list[Reason]:
    """The worst reason and the next that may lie behind it. Corners that fit no lens leave its focal length open too,
    so that is no cause beside them.
    """
    first, *others = reasons
    if first.code == "two_cameras":  # which explains every misfit
        return [first]
    return [first, *[reason for reason in others if reason.code in _SECOND_CAUSES and reason.level != "good"][:1]]


def _focal_length(findings: Findings) -> Iterator[Reason]:
    fit = findings.solution.fit
    tilt, focal_px = tilt_spread_rad(fit), fit.estimate.lens.focal_px
    loose = findings.uncertainty.focal_ratio > np.interp(tilt, FAILED_FOCAL_TILTS_RAD, FAILED_FOCAL_RATIOS)
    large = _board_span(findings) >= SMALL_BOARD_SPAN
    if (
        np.hypot(*findings.image_size) < TELECENTRIC_FIELD_RAD * focal_px
        and tilt >= LEAST_TILT_RAD
        and large
        and (loose or findings.expected_px > findings.tolerance_px)
    ):
        yield Reason(
            "no_perspective",
            "failed",
            "The tilted boards show next to no perspective, as through a telecentric lens or a telescope.",
            "More views will not change that. Such a camera needs a scale in pixels per metre, not a focal length.",
        )
    elif tilt < FAILED_TILT_RAD or loose:
        cause, advice = "they show too little perspective", f"{_TILT} Hold it close enough to fill half the image."
        if tilt < FAILED_TILT_RAD:
            cause = "the board was parallel in all of them"
        elif not large:
            cause = "the board is too small in them"
            advice = "Hold the board close enough to fill half the image, and tilt it by 30 to 45 degrees."
        yield Reason("focal_length_not_fixed", "failed", f"These views cannot fix the focal length: {cause}.", advice)


def _board_span(findings: Findings) -> float:
    """The board's length in the median view, over the image's shorter side."""
    corners = findings.solution.fit.bundle.corners
    lengths = [np.ptp(pixels, axis=0).max() for pixels in corners.split(corners.pixels)]
    return float(np.median(lengths) / min(findings.image_size))


def _precision(findings: Findings) -> Iterator[Reason]:
    tilt, allowed = tilt_spread_rad(findings.solution.fit), findings.tolerance_px
    doubt_px = findings.uncertainty.frame_doubt_px
    curable_px = np.sqrt(max(findings.expected_px**2 - doubt_px**2, 0))
    if curable_px > allowed:
        message = f"Expect errors of {findings.expected_px:.1f} px; a good calibration stays under {allowed:.1f} px."
        yield Reason(
            "uncertain", "weak", message, "Add close, strongly tilted views, above all near the image's edges."
        )
    if doubt_px > max(allowed, curable_px):
        yield Reason(
            "asymmetric_lens",
            "weak" if findings.expected_px > WEAK_AXIS_TOLERANCES * allowed else "good",
            "The lens is not quite symmetric, as happens behind a window. The table follows it, but the direction "
            f"of the camera's axis is defined only to {doubt_px:.1f} px.",
            "More views will not change that. Measure the camera's mounting on the robot with this calibration.",
        )
    if tilt < LEAST_TILT_RAD:
        message = f"The board's tilt varied by only {np.degrees(tilt):.0f} degrees."
        yield Reason("little_tilt", "weak", message, _TILT)


def _coverage(findings: Findings) -> Iterator[Reason]:
    regions, corners = findings.regions, findings.solution.fit.bundle.corners
    if regions.covered_share < LEAST_COVERED_SHARE:
        message = f"The board covered only {regions.covered_share:.0%} of the image; the rest is extrapolated."
        yield Reason("uncovered", "weak", message, f"Add views at the {listed(regions.barest_places())} of the image.")
    centre = findings.solution.fit.estimate.lens.centre
    surely_off_px = np.abs(centre - np.divide(findings.image_size, 2)) - 2 * findings.uncertainty.centre_px
    if (surely_off_px / findings.image_size > OFF_CENTRE_SHARE).any():
        message = "The lens's centre, at ({:.0f}, {:.0f}), is far from the middle of the {}x{} image."
        advice = "Unless the image is cropped, check the image size."
        yield Reason("off_centre", "good", message.format(*centre, *findings.image_size), advice)
    middles = dict(zip(corners.names, corners.sums(corners.pixels) / corners.counts[:, None], strict=True))
    groups = [used for part in findings.solution.components if (used := [name for name in part if name in middles])]
    if len(groups) > 1:
        joins = []
        for group in groups[1:4]:
            a, b = min(
                ((a, b) for a in group for b in groups[0]), key=lambda p: np.hypot(*middles[p[0]] - middles[p[1]])
            )
            joins.append(f"between {a} and {b} ({regions.place((middles[a] + middles[b])[None] / 2)[0]})")
        message = f"The views fall into {len(groups)} groups that do not overlap; only the lens model ties them."
        yield Reason("disconnected", "good", message, f"A view {listed(joins)} would join them.")


def _residual_unit_px(fit: Fit) -> float:
    return max(1.0, np.hypot(*fit.estimate.lens.image_size) / RESIDUAL_DIAGONAL_PX)


def residual_reasons(fit: Fit, lens: str = "given") -> Iterator[Reason]:
    """All that can be said with no solve of the lens."""
    unit_px = _residual_unit_px(fit)
    if fit.rms_px > WEAK_RMS_PX * unit_px:
        yield Reason(
            "poor_fit",
            "failed" if fit.rms_px > FAILED_RMS_PX * unit_px else "weak",
            f"The corners miss the {lens} lens by {fit.rms_px:.1f} px.",
            "Check that the board's description is right, that it is stiff, and that the images are sharp.",
        )


def _residuals(findings: Findings) -> Iterator[Reason]:
    fit = findings.solution.fit
    unit_px = _residual_unit_px(fit)
    yield from residual_reasons(fit, "best")
    if (drift := focal_drift(fit)) > LEAST_FOCAL_DRIFT:
        yield Reason(
            "focus_changed",
            "weak",
            f"The focal length seems to vary by {drift:.1%} between views: the focus or the zoom may have changed.",
            "Turn off autofocus and image stabilisation, lock the lens, and capture again.",
        )
    if (structured := structured_error_px(fit)) > max(STRUCTURED_PX * unit_px, STRUCTURED_SHARE * fit.rms_px):
        yield Reason(
            "structured_residuals",
            "weak",
            f"The residuals are not random: neighbouring corners share an error of {structured:.2f} px.",
            "Fix the board to something stiff, check its print and description, and hold it still for each view.",
        )


def _board(findings: Findings) -> Iterator[Reason]:
    return board_reasons(findings.solution.fit)


def _cameras(findings: Findings) -> Iterator[Reason]:
    if findings.two_cameras is None:
        return
    larger, smaller = findings.two_cameras
    used = findings.solution.fit.bundle.corners.names
    stray = set(smaller).isdisjoint(used) and len(smaller) <= WEAK_DROPPED_SHARE * (len(larger) + len(smaller))
    yield Reason(
        "two_cameras",
        "weak" if stray else "failed",
        "The views seem to come from two cameras, or from two settings of one: "
        f"{_named(larger)} from one, and {_named(smaller)} from the other."
        + " The calibration is of the first."
        * stray,
        "Put each camera's images in a folder of their own, and calibrate each.",
    )


def _views(findings: Findings) -> Iterator[Reason]:
    solution = findings.solution
    used = len(solution.fit.bundle.corners.names)
    if used < LEAST_VIEWS:
        yield Reason("few_views", "weak", f"{used} views are too few to check each other.", "Capture 15 or more.")
    share, outlying = solution.misfit_count / (solution.misfit_count + used), 1 - solution.fit.kept.mean()
    if findings.two_cameras is None and (solution.misfit_count or outlying > NOTED_OUTLIER_SHARE):
        worst = max(share, outlying)
        yield Reason(
            "data_dropped",
            "failed" if worst >= FAILED_DROPPED_SHARE else "weak" if worst > WEAK_DROPPED_SHARE else "good",
            f"{solution.misfit_count} of {solution.misfit_count + used} views and {outlying:.1%} of the other views' "
            "corners did not fit, and were left out.",
            "The report names them. Look for blur, reflections, a second board or a wrong board description.",
        )


def _camera_info(findings: Findings) -> Iterator[Reason]:
    return camera_info_reasons(
        findings.solution, findings.model_name, findings.model_score, findings.model_was_asked_for
    )


def _named(views: list[str]) -> str:
    more = [f"{len(views) - MOST_NAMES} more"] * (len(views) > MOST_NAMES)
    return f"{len(views)} ({listed(views[:MOST_NAMES] + more)})"


def listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
