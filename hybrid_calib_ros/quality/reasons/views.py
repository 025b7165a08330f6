"""Reasons about the views themselves: from two cameras, too few, or left out."""

from __future__ import annotations

from collections.abc import Iterator

from hybrid_calib_ros.quality.reasons.finding import Finding
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.quality.two_cameras import Split
from hybrid_calib_ros.records.camera import Level
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.standards import LEAST_VIEWS
from hybrid_calib_ros.text.words import listed

# Real views disagree by up to this many times what their noise explains, and a few views cannot show that.
UNCHECKED_RATIO = 4.0
NOTED_OUTLIER_SHARE = 0.02
# Views that were left out miss the lens by over a pixel. So many may as well show the camera as it now is.
WEAK_DROPPED_SHARE = 0.2
FAILED_DROPPED_SHARE = 0.5
MOST_NAMES = 40  # of one camera's views, in a message


def findings(measures: Measures) -> Iterator[Finding]:
    two_cameras = None if measures.board_changed else measures.split
    if two_cameras:
        yield _two_cameras(two_cameras, measures.solution)
    if (used := len(measures.result.poses)) < LEAST_VIEWS:
        yield Finding(
            "few_views",
            measures.level_at(UNCHECKED_RATIO * measures.curable_px),
            f"{used} views are too few to check each other, so the error may be up to {UNCHECKED_RATIO:.0f} times "
            "what they show.",
            views="further views, for 15 or more in all",
        )
    if not two_cameras:
        yield from _dropped(measures.solution)


def _two_cameras(split: Split, solution: Solution) -> Finding:
    larger, smaller = split.larger, split.smaller
    is_left_out = set(smaller).isdisjoint(solution.fit.bundle.corners.names)
    is_stray = is_left_out and len(smaller) <= WEAK_DROPPED_SHARE * (len(larger) + len(smaller))
    message = (
        "The views seem to come from two cameras, or from two settings of one: "
        f"{_named(larger)} from one, and {_named(smaller)} from the other."
    )
    advice = "Put each camera's images in a folder of their own, and calibrate each."
    if is_stray:
        return Finding("two_cameras", "weak", f"{message} The calibration is of the first.", advice)
    return Finding("two_cameras", "failed", message, advice)


def _named(views: list[str]) -> str:
    more = [f"{len(views) - MOST_NAMES} more"] if len(views) > MOST_NAMES else []
    return f"{len(views)} ({listed(views[:MOST_NAMES] + more)})"


def _dropped(solution: Solution) -> Iterator[Finding]:
    view_count = solution.misfit_count + len(solution.fit.bundle.corners.names)
    outlier_share = 1 - solution.fit.kept.mean()
    if not solution.misfit_count and outlier_share <= NOTED_OUTLIER_SHARE:
        return
    share = max(solution.misfit_count / view_count, outlier_share)
    level: Level = "failed" if share >= FAILED_DROPPED_SHARE else "weak" if share > WEAK_DROPPED_SHARE else "good"
    message = (
        f"{solution.misfit_count} of {view_count} views and {outlier_share:.1%} of the other views' corners did not "
        "fit, and were left out."
    )
    if level == "weak":
        message += " The stated error holds only if those were at fault, and the camera did not change."
    advice = "The report names them. Look for blur, reflections, a second board or a wrong board description."
    yield Finding("data_dropped", level, message, advice)
