"""What a rig's views say about the lenses that it was given: how far off they are, and whose they really are."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize, rms
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.quality.rig.overlaps import tolerance_of
from hybrid_calib_ros.quality.rig.uncertainty import pixel_modes, sampled_points
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.records.camera import CalibrationRecord, Reason
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.resection import pose_views
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.rig.pipeline import RigSolution
from hybrid_calib_ros.text.words import listed

SAMPLED_VIEWS = 16  # of each camera, on which the lenses are tried
BETTER_DEVIATIONS = 2.0  # of the views' mean gain; a swap needs this in each of its cameras
FITTING_EXCESS = 0.1  # a lens fits views whose misses it raises by less than this share
_UNSEEN_PX = 100.0  # the miss of a corner for which a lens has no ray
SWAPPED_LENSES = "swapped_lenses"
SWAP_ADVICE = "Give each camera its own lens, or swap the cameras' cables or names back."


def given_lens_reasons(rig: RigRecord, solution: RigSolution) -> Iterator[Reason]:
    if not (solution.corrected and solution.lenses_are_off):
        return
    errors_px = {}
    for name, fit, corrected in zip(rig.cameras, solution.rig.fits, solution.corrected.fits, strict=True):
        if name in rig.kept_intrinsics:
            error_px = _correction_px(fit, corrected)
            if error_px > tolerance_of(rig.cameras[name]):
                errors_px[name] = error_px
    views = {name: camera.observations for name, camera in rig.cameras.items()}
    kept = {name: rig.cameras[name] for name in rig.kept_intrinsics}
    if swap := swapped_lenses(views, kept) or " ".join(_borrowed_lenses(rig, solution.corrected, errors_px)):
        yield Reason(SWAPPED_LENSES, "weak" if errors_px else "good", swap, SWAP_ADVICE)
    if errors_px:
        moves = solution.corrected.mounts @ np.linalg.inv(solution.rig.mounts)
        moved_m = np.linalg.norm(moves[:, :3, 3], axis=1).max()
        yield Reason(
            "poor_intrinsics",
            "weak",
            f"The given lens of {listed(list(errors_px))} does not fit these views: it is off by up to "
            f"{rough(max(errors_px.values()))} px, which moves a camera by {rough(1e3 * moved_m)} mm.",
            "Check that each camera got its own file, or calibrate the lenses too.",
        )


def _borrowed_lenses(rig: RigRecord, best: RigFit, poor: Collection[str]) -> Iterator[str]:
    """For a `poor` lens that suits another camera's views nearly as well as the `best` lens for those does."""
    noise_px = {name: np.abs(fit.residuals).mean() for name, fit in zip(rig.cameras, best.fits, strict=True)}
    for name in poor:
        lens = rig.cameras[name]
        excess = {
            other: _log_misfits(lens, camera.observations).mean() - np.log(noise_px[other])
            for other, camera in rig.cameras.items()
            if camera.image_size == lens.image_size
        }
        owner = min(excess, key=excess.__getitem__)
        if excess[owner] < FITTING_EXCESS < excess[name] / 2:
            yield f"The lens that was given to {name} seems to be that of {owner}."


def require_lens_sizes(lenses: Mapping[str, Camera], sizes: Mapping[str, ImageSize]) -> None:
    """`sizes` are those of the cameras' images, as far as they are known."""
    for name, lens in lenses.items():
        if lens.image_size == sizes.get(name, lens.image_size):
            continue
        message = "the given lens of {} is for images of {}x{}, but its views are {}x{}"
        message = message.format(name, *lens.image_size, *sizes[name])
        if others := [other for other, size in sizes.items() if size == lens.image_size]:
            message += f". It has the size of {listed(others)}, so it may be given to the wrong camera"
        raise InputError(message)


def swapped_lenses(cameras: Mapping[str, Observations], lenses: Mapping[str, Camera]) -> str:
    """A sentence that says whose the `lenses` are, if they were given to the wrong cameras. Otherwise empty."""
    owners = {}
    for name in lenses:
        fitting = [other for other, lens in lenses.items() if lens.image_size == lenses[name].image_size]
        misfits = {other: _log_misfits(lenses[other], cameras[name]) for other in fitting}
        best = min(misfits, key=lambda other: misfits[other].mean())
        if best != name and _is_clear(misfits[name] - misfits[best]):
            owners[best] = name
    # One lens that is merely poor loses to its neighbour's too, but then the neighbour keeps its own.
    swapped = [f"that of {given} fits {owner}" for given, owner in owners.items() if given in owners.values()]
    return f"The lenses seem to be given to the wrong cameras: {listed(swapped)}." if swapped else ""


def _log_misfits(lens: Camera, observations: Observations) -> Floats:
    """Of some views, each in its best pose."""
    views = observations.views[:: len(observations.views) // SAMPLED_VIEWS + 1]
    residuals = pose_views(lens.near if isinstance(lens, CalibrationRecord) else lens, views).residuals_px
    misses_px = (np.nan_to_num(np.abs(residuals.get(view.name, np.nan)), nan=_UNSEEN_PX).mean() for view in views)
    return np.log(np.fromiter(misses_px, float) + 1e-9)


def _is_clear(gains: Floats) -> bool:
    return bool(gains.mean() * np.sqrt(len(gains) - 1) > BETTER_DEVIATIONS * gains.std())


def _correction_px(fit: Fit, corrected: Fit) -> float:
    """RMS over the corners, less what a rotation of the camera makes up for."""
    rays = unit(sampled_points(fit))
    change = corrected.estimate.lens.parameters - fit.estimate.lens.parameters
    moves, slopes = pixel_modes(fit, change[:, None], rays)
    by_rotation = np.cross(rays[:, None], slopes).reshape(-1, 3)
    rotation = np.linalg.lstsq(by_rotation, moves.ravel(), rcond=None)[0]
    return np.sqrt(2) * rms(moves.ravel() - by_rotation @ rotation)
