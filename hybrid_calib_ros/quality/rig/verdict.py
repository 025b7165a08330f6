"""A rig's verdict: its cameras' own reasons, and those of the mounts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.quality.rig.overlaps import focal_px
from hybrid_calib_ros.quality.rig.uncertainty import pixel_modes, sampled_points
from hybrid_calib_ros.quality.verdict import listed, residual_reasons, verdict_of
from hybrid_calib_ros.records.camera import Reason, Verdict
from hybrid_calib_ros.records.rig import Overlap, RigRecord
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rig.first_mounts import groups_of
from hybrid_calib_ros.solver.rig.pipeline import HOLD_BETWEEN, RigSolution
from hybrid_calib_ros.solver.standards import LEAST_SHARED_INSTANTS, tolerance_px

# docs/rigs.md states these limits to users.
ROW_TOLERANCES, DISPARITY_TOLERANCES = 0.5, 1.0  # block matching loses its matches from half a pixel between rows
BASELINE_SHARE, LEAST_BASELINE_ERROR = 0.01, 0.002  # of the baseline, and for a very short one of the board's length
FAILED_RATIO = 10.0  # of any of these
UPSIDE_DOWN_RAD, SIDE_BY_SIDE_RAD = np.radians(135), np.radians(45)
_STILL = "Trigger the cameras together, or hold the board quite still for each view."


def judge_rig(rig: RigRecord, solution: RigSolution) -> Verdict:
    """A failed verdict gives its causes and nothing else."""
    reasons = [*_timing(solution), *_given_lenses(rig, solution), *_links(rig), *_cameras(rig, solution)]
    reasons += [reason for overlap in rig.overlaps for reason in _precision(rig, overlap, solution)]
    failed = [reason for reason in reasons if reason.level == "failed"]
    if any(reason.code == "uncertain_mounts" for reason in failed):  # no further view cures a lens that is kept
        failed = [replace(each, level="failed") for each in reasons if each.code == "poor_intrinsics"] + failed
    return verdict_of(failed or [*reasons, *_layout(rig)])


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


def _timing(solution: RigSolution) -> Iterator[Reason]:
    motion, counts = solution.motion, Counter(name for fit in solution.rig.fits for name in fit.bundle.corners.names)
    paired, tied = sum(count > 1 for count in counts.values()), int(motion.shared.sum())
    moved = paired - tied + int(motion.moved.sum())
    if tied < min(LEAST_SHARED_INSTANTS, paired / 2):
        message = f"In {paired - tied} of {paired} instants the cameras show the board in quite different places."
        yield Reason("not_paired", "failed", message, f"Check that views of one name were taken together. {_STILL}")
    elif motion.untriggered or paired - tied > tied / 2:
        ratio = np.sqrt(motion.ratios[motion.shared].mean())
        each_px = rms(np.array([fit.rms_px for fit in solution.rig.fits]))
        yield Reason(
            "not_synchronised",
            "weak",
            f"The cameras were not triggered together: the board moved between their exposures in {moved} of "
            f"{paired} instants. They fit to {each_px:.2f} px each and {each_px * ratio:.2f} px together, so the "
            "stillest instants count most.",
            _STILL,
        )
    elif moved:
        message = f"The board moved between the exposures in {moved} of {paired} instants, which count less."
        yield Reason("board_moved", "good", message, _STILL)


def _given_lenses(rig: RigRecord, solution: RigSolution) -> Iterator[Reason]:
    if not (solution.corrected and solution.lenses_are_off):
        return
    poor, errors_px = [], []
    for name, fit, corrected in zip(rig.cameras, solution.rig.fits, solution.corrected.fits, strict=True):
        camera = rig.cameras[name]
        if name in rig.kept_intrinsics:
            errors_px.append(_correction_px(fit, corrected))
            poor += [name] * bool(errors_px[-1] > tolerance_px(camera.image_size, focal_px(camera)))
    if poor:
        moves = solution.corrected.mounts @ np.linalg.inv(solution.rig.mounts)
        yield Reason(
            "poor_intrinsics",
            "weak",
            f"The given lens of {listed(poor)} does not fit these views: it is off by up to {max(errors_px):.1f} px, "
            f"which moves a camera by {1e3 * np.linalg.norm(moves[:, :3, 3], axis=1).max():.1f} mm.",
            "Check that each camera got its own file, or calibrate the lenses too.",
        )


def _correction_px(fit: Fit, corrected: Fit) -> float:
    """RMS over the corners, less what a turn of the camera makes up for."""
    rays, change = unit(sampled_points(fit)), corrected.estimate.lens.parameters - fit.estimate.lens.parameters
    moves, slopes = pixel_modes(fit, change[:, None], rays)
    turns, moves = np.cross(rays[:, None], slopes).reshape(-1, 3), moves.ravel()
    return np.sqrt(2) * rms(moves - turns @ np.linalg.lstsq(turns, moves, rcond=None)[0])


def _links(rig: RigRecord) -> Iterator[Reason]:
    names = list(rig.cameras)
    pairs = {(names.index(overlap.first), names.index(overlap.second)): overlap for overlap in rig.overlaps}
    firm = [pair for pair, overlap in pairs.items() if overlap.instants >= LEAST_SHARED_INSTANTS]
    for pair, overlap in sorted(pairs.items(), key=lambda item: -item[1].instants):
        if len(groups_of(len(names), [*firm, pair])) < len(groups_of(len(names), firm)):
            firm.append(pair)
            both, count = f"{overlap.first} and {overlap.second}", ("once", "twice")[overlap.instants - 1]
            message = f"{both} saw the board together only {count}, which is too little to check their mount."
            yield Reason("few_shared_instants", "weak", message, HOLD_BETWEEN.format(both))


def _precision(rig: RigRecord, overlap: Overlap, solution: RigSolution) -> Iterator[Reason]:
    coarser = min((rig.cameras[overlap.first], rig.cameras[overlap.second]), key=focal_px)
    focal, both = focal_px(coarser), f"{overlap.first} and {overlap.second}"
    rows_px, disparity_px = focal * np.array(overlap.turn_std_rad[:2])
    allowed_px, board_m = tolerance_px(coarser.image_size, focal), solution.rig.fits[0].board.length_m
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
            f"Expect the rays of {both} to differ by {rows_px:.1f} px across the rows and {disparity_px:.1f} px along "
            f"them, and their distance to be {1e3 * overlap.baseline_std_m:.1f} mm off.",
            f"Add near and far views, tilted and all over the part that {both} both see.",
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
