"""The errors that a rig states, in the sentences that lead its verdict. They come from the record alone."""

from __future__ import annotations

from hybrid_calib_ros.quality.rig.overlaps import focal_px
from hybrid_calib_ros.quality.stated_error import error_sentence, rough
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Overlap, RigRecord


def error_sentences(rig: RigRecord) -> list[str]:
    """Of its least certain pair, and of each lens that it solved. None for a failed rig."""
    if rig.verdict.level == "failed":
        return []
    worst = sorted(rig.overlaps, key=lambda overlap: max(ray_errors_px(rig, overlap)))[-1:]
    solved = (name for name in rig.cameras if name not in rig.kept_intrinsics)
    return [
        *(pair_sentence(rig, overlap) for overlap in worst),
        *(f"{name}: {error_sentence(rig.cameras[name])}" for name in solved),
    ]


def pair_sentence(rig: RigRecord, overlap: Overlap) -> str:
    rows_px, disparity_px = ray_errors_px(rig, overlap)
    return (
        f"Expect the rays of {overlap.first} and {overlap.second} to differ by {rough(rows_px)} px across the rows and "
        f"{rough(disparity_px)} px along them, and their distance to be {rough(1e3 * overlap.baseline_std_m)} mm off."
    )


def ray_errors_px(rig: RigRecord, overlap: Overlap) -> tuple[float, float]:
    """Across the rows and along them, in the coarser camera."""
    focal = focal_px(coarser_camera(rig, overlap))
    pitch_rad, yaw_rad, _ = overlap.turn_std_rad
    return focal * pitch_rad, focal * yaw_rad


def coarser_camera(rig: RigRecord, overlap: Overlap) -> CalibrationRecord:
    return min((rig.cameras[overlap.first], rig.cameras[overlap.second]), key=focal_px)
