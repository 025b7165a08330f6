"""Good, weak or failed: the one place where the findings of `reasons/` become a verdict. docs/verdict.md lists them."""

from __future__ import annotations

from collections.abc import Iterable

from hybrid_calib_ros.quality.reasons import board, camera_info, coverage, perspective, precision, residuals, views
from hybrid_calib_ros.quality.reasons.finding import Finding, as_reasons
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.records.camera import Level, Reason, Verdict

# Within a level, the reasons come in this order: causes before what follows from them.
_OF_THE_CAPTURE = (views, residuals, perspective)  # only these can fail a result
_OF_THE_LENS = (precision, coverage, board, camera_info)
_LEVELS: tuple[Level, ...] = ("failed", "weak", "good")
_BAD_CORNERS = ("data_dropped", "poor_fit")


def judge(measures: Measures) -> Verdict:
    """A failed lens is no measure of anything, so a failed verdict gives its causes and nothing that rests on it."""
    findings = [finding for family in _OF_THE_CAPTURE for finding in family.findings(measures)]
    if any(finding.level == "failed" for finding in findings):
        findings = _causes_of_failure(findings, measures)
    else:
        findings += [finding for family in _OF_THE_LENS for finding in family.findings(measures)]
    return verdict_of(as_reasons([*findings, *residuals.undone_shutter(measures)]))


def verdict_of(reasons: Iterable[Reason]) -> Verdict:
    """With the worst first."""
    ordered = tuple(sorted(reasons, key=lambda reason: _LEVELS.index(reason.level)))
    return Verdict(ordered[0].level if ordered else "good", ordered)


def _causes_of_failure(findings: list[Finding], measures: Measures) -> list[Finding]:
    """The first that failed, and at most one that may lie behind it and holds whatever the lens is.

    Corners that fit no lens leave its focal length open too, so that is no cause beside them.
    """
    first = next(finding for finding in findings if finding.level == "failed")
    if first.code == "two_cameras":  # which explains every misfit
        return [first]
    if measures.skew and first.code in _BAD_CORNERS:
        return [first, residuals.shutter_behind_failure(measures.skew)]
    codes = ["few_views", *_BAD_CORNERS]
    if measures.board_changed:
        codes.append("structured_residuals")
    behind = [each for each in findings if each.code in codes and each.level != "good"]
    return [first, *[each for each in behind if each is not first][:1]]
