"""What the gate answers, and the rules that hold before a result is compared with anything."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from hybrid_calib_ros.records.rig import Result

# With these findings the model does not describe the data, so the stated uncertainty may not hold.
MIXED_VIEWS = frozenset({"focus_changed", "data_dropped", "two_cameras", "camera_slipped"})
_POOR_FIT = frozenset({"structured_residuals", "poor_fit", "rolling_shutter", "not_synchronised", "poor_intrinsics"})


@dataclass(frozen=True)
class Decision:
    """`code` is stable, for programs. The errors are means over views that the calibration had not seen, or else 0."""

    accept: bool
    code: str
    reason: str
    candidate_error_px: float = 0.0
    current_error_px: float = 0.0


def decision_by_order(candidate: Result, current: Result | None, *, force: bool) -> Decision | None:
    """None where the result has to earn its place."""
    if current is not None and current.id == candidate.id:
        return Decision(True, "unchanged", "It is live already.")
    if force:
        return Decision(True, "forced", "The goal forced it.")
    return None


def refusal_by_verdict(candidate: Result) -> Decision | None:
    if candidate.verdict.level == "failed":
        return Decision(False, "failed", f"The new calibration failed. {findings(candidate)}")
    return None


def rank(result: Result) -> int:
    return ("failed", "weak", "good").index(result.verdict.level)


def weaknesses(result: Result) -> set[str]:
    return {reason.code for reason in result.verdict.reasons if reason.level != "good"}


def doubts(result: Result) -> set[str]:
    return weaknesses(result) & (MIXED_VIEWS | _POOR_FIT)


def findings(result: Result, codes: Collection[str] = ()) -> str:
    """The reasons with these codes, or else those that decided the verdict."""
    verdict = result.verdict
    chosen = [each for each in verdict.reasons if (each.code in codes if codes else each.level == verdict.level)]
    return " ".join(f"{each.message} {each.advice}" for each in chosen)
