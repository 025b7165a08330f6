"""A rig's verdict: its cameras' own reasons, and those of the mounts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.quality.reasons.residuals import residual_reasons
from hybrid_calib_ros.quality.rig.given_lenses import given_lens_reasons
from hybrid_calib_ros.quality.rig.overlaps import tolerance_of
from hybrid_calib_ros.quality.rig.slip_reasons import slip_reasons
from hybrid_calib_ros.quality.rig.stated_error import coarser_camera, pair_sentence, ray_errors_px
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.quality.verdict import verdict_of
from hybrid_calib_ros.records.camera import Level, Reason, Verdict
from hybrid_calib_ros.records.rig import Overlap, RigRecord
from hybrid_calib_ros.solver.rig.first_mounts import groups_of
from hybrid_calib_ros.solver.rig.pipeline import HOLD_BETWEEN, RigSolution
from hybrid_calib_ros.solver.standards import LEAST_SHARED_INSTANTS
from hybrid_calib_ros.text.words import listed

# docs/rigs.md states these limits to users.
ROW_TOLERANCES, DISPARITY_TOLERANCES = 0.5, 1.0  # block matching loses its matches from half a pixel between rows
BASELINE_SHARE, LEAST_BASELINE_ERROR = 0.01, 0.002  # of the baseline, and for a very short one of the board's length
FAILED_RATIO = 10.0  # of any of these
UPSIDE_DOWN_RAD, SIDE_BY_SIDE_RAD = np.radians(135), np.radians(45)
_STILL = "Trigger the cameras together, or hold the board quite still for each view."


def judge_rig(rig: RigRecord, solution: RigSolution) -> Verdict:
    """A failed verdict gives its causes and nothing else."""
    costs = [reason for overlap in rig.overlaps for reason in _precision(rig, overlap, solution)]
    by_cost: Level = "weak" if costs else "good"
    causes = [*slip_reasons(solution), *given_lens_reasons(rig, solution)]
    reasons = [*causes, *_timing(rig, solution, by_cost), *_links(rig, by_cost), *_cameras(rig, solution), *costs]
    failed = [reason for reason in reasons if reason.level == "failed"]
    if not failed:
        return verdict_of([*reasons, *_layout(rig)])
    solved = (camera for name, camera in rig.cameras.items() if name not in rig.kept_intrinsics)
    if any(camera.verdict.level == "failed" for camera in solved):  # such a lens is no measure of the causes
        return verdict_of(failed)
    return verdict_of([*(replace(cause, level="failed") for cause in causes), *failed])


def _cameras(rig: RigRecord, solution: RigSolution) -> Iterator[Reason]:
    """What several cameras say in the same words, as of their one board, is said once."""
    speakers: dict[Reason, list[str]] = {}
    for name, camera in rig.cameras.items():
        kept = name in rig.kept_intrinsics
        for reason in residual_reasons(solution.cameras[name].fit) if kept else camera.verdict.reasons:
            speakers.setdefault(reason, []).append(name)
    for reason, names in speakers.items():
        yield (
            reason
            if reason.code.startswith("board_")
            else replace(reason, message=f"{listed(names)}: {reason.message}")
        )


def _timing(rig: RigRecord, solution: RigSolution, by_cost: Level) -> Iterator[Reason]:
    """A board that moved costs what the mounts' stated error shows, and any slip that its moves could hide."""
    motion = solution.motion
    cameras = zip(solution.rig.fits, solution.untied, strict=True)
    counts = Counter(name for fit, untied in cameras for name in fit.bundle.corners.names if name not in untied)
    paired = sum(count > 1 for count in counts.values())
    tied = int(motion.shared.sum())
    moved = paired - tied + int(motion.moved.sum())
    if tied < min(LEAST_SHARED_INSTANTS, paired / 2):
        message = f"In {paired - tied} of {paired} instants the cameras show the board in quite different places."
        yield Reason("not_paired", "failed", message, f"Check that views of one name were taken together. {_STILL}")
    elif motion.untriggered or paired - tied > tied / 2:
        each_px = rms(np.array([fit.rms_px for fit in solution.rig.fits]))
        together_px = each_px * np.sqrt(motion.ratios[motion.shared].mean())
        allowed_px = ROW_TOLERANCES * min(map(tolerance_of, rig.cameras.values()))
        could_hide_a_slip = paired - tied > tied / 2 or together_px**2 - each_px**2 > allowed_px**2
        yield Reason(
            "not_synchronised",
            "weak" if could_hide_a_slip else by_cost,
            f"The board seems to have moved between the cameras' exposures in {moved} of {paired} instants. They fit "
            f"to {rough(each_px)} px each and {rough(together_px)} px together, so the stillest instants count most.",
            _STILL,
        )
    elif moved:
        message = f"The board moved between the exposures in {moved} of {paired} instants, which count less."
        yield Reason("board_moved", "good", message, _STILL)


def _links(rig: RigRecord, by_cost: Level) -> Iterator[Reason]:
    """Two instants check each other, while one alone may be wrong by any amount."""
    names = list(rig.cameras)
    pairs = {(names.index(overlap.first), names.index(overlap.second)): overlap for overlap in rig.overlaps}
    firm = [pair for pair, overlap in pairs.items() if overlap.instants >= LEAST_SHARED_INSTANTS]
    for pair, overlap in sorted(pairs.items(), key=lambda item: -item[1].instants):
        if len(groups_of(len(names), [*firm, pair])) < len(groups_of(len(names), firm)):
            firm.append(pair)
            both = f"{overlap.first} and {overlap.second}"
            is_once = overlap.instants == 1
            message = f"The mount between {both} rests on only {'one instant' if is_once else 'two instants'}."
            yield Reason("few_shared_instants", "weak" if is_once else by_cost, message, HOLD_BETWEEN.format(both))


def _precision(rig: RigRecord, overlap: Overlap, solution: RigSolution) -> Iterator[Reason]:
    rows_px, disparity_px = ray_errors_px(rig, overlap)
    allowed_px = tolerance_of(coarser_camera(rig, overlap))
    board_m = solution.rig.fits[0].board.length_m
    allowed_m = max(BASELINE_SHARE * rig.baseline_m(overlap.first, overlap.second), LEAST_BASELINE_ERROR * board_m)
    ratio = max(
        rows_px / (ROW_TOLERANCES * allowed_px),
        disparity_px / (DISPARITY_TOLERANCES * allowed_px),
        overlap.baseline_std_m / allowed_m,
    )
    if ratio > 1:
        yield Reason(
            "uncertain_mounts",
            "failed" if ratio > FAILED_RATIO else "weak",
            f"{pair_sentence(rig, overlap)} A good rig stays under {rough(ROW_TOLERANCES * allowed_px)} px, "
            f"{rough(DISPARITY_TOLERANCES * allowed_px)} px and {rough(1e3 * allowed_m)} mm.",
            f"Add near and far views, tilted and all over the part that {overlap.first} and {overlap.second} both see.",
        )


def _layout(rig: RigRecord) -> Iterator[Reason]:
    """Remarks on a pair that consumers would take for an ordinary one. The rig itself is right as it is."""
    if len(rig.cameras) != 2:
        return
    first, second = rig.cameras
    pose = np.linalg.inv(rig.camera_from_rig[second])
    if pose[2, 2] < np.cos(SIDE_BY_SIDE_RAD):
        return
    if pose[0, 0] < np.cos(UPSIDE_DOWN_RAD):
        message = f"{second} is upside down beside {first}. The rig keeps it so, and rectification turns it."
        yield Reason("upside_down", "good", message, "Do not turn its images after this calibration.")
    x, y, z = pose[:3, 3]
    named = [re.findall("left|right", name.lower()) for name in (first, second)]
    if abs(y) > max(abs(x), abs(z)):
        message = f"The pair is vertical: {second} is {'below' if y > 0 else 'above'} {first}."
        yield Reason("vertical_pair", "good", message, "Many stereo nodes take only a pair that stands side by side.")
    elif abs(x) > abs(z) and (x > 0 if named == [["right"], ["left"]] else x < 0):
        message = f"Left and right seem to be swapped: {second} is to the {'right' if x > 0 else 'left'} of {first}."
        yield Reason(
            "swapped_pair", "good", message, "Stereo nodes want the left camera first. Check the cables and the order."
        )
