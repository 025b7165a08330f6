"""How well the rays of two cameras agree: as measured on the corners, and as the rig's uncertainty foretells."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of
from hybrid_calib_ros.quality.rig.uncertainty import SAMPLED_CORNERS, RigModes, pixel_modes, sampled_points
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Overlap
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.standards import tolerance_px

LEAST_COMMON_CELLS = 12  # with fewer, the cameras share only near points, as converging ones do


def overlaps(rig: RigFit, cameras: Mapping[str, CalibrationRecord], modes: RigModes) -> Iterator[Overlap]:
    names, records = list(cameras), list(cameras.values())
    for first, second in combinations(range(len(names)), 2):
        if not len(shared := np.intersect1d(rig.instants[first], rig.instants[second])):
            continue
        pair, centres = (first, second), np.linalg.inv(rig.mounts[[first, second]])[:, :3, 3]
        axes = _rectified_axes(centres[1] - centres[0], rig.mounts[[first, second], 2, :3].sum(axis=0))
        if len(rays := _common_far_rays(rig, pair, records[first], records[second])) >= LEAST_COMMON_CELLS:
            errors = [_ray_errors(rig, camera, modes, rays) for camera in pair]
            turn_std_rad = _turn_std_rad(rays @ axes.T, axes @ (errors[1] - errors[0]))
        else:
            turn_std_rad = _near_turn_std_rad(rig, pair, modes, _board_points(rig, first, shared), axes)
        shifts = [rig.mounts[camera, :3, :3].T @ modes.mounts[camera, 3:] for camera in pair]
        yield Overlap(
            names[first],
            names[second],
            len(shared),
            _row_error_px(rig, pair, (records[first], records[second]), axes[0]),
            turn_std_rad,
            float(np.linalg.norm(axes[0] @ (shifts[1] - shifts[0]))),
        )


def focal_px(record: CalibrationRecord) -> float:
    """Pixels to the radian, in the middle of the image."""
    ray = record.generic.unproject((np.array([record.image_size]) - 1) / 2)
    return float(np.linalg.svd(record.generic.project_with_jacobian(ray)[1][0], compute_uv=False).mean())


def tolerance_of(record: CalibrationRecord) -> float:
    """The RMS error in pixels that the verdict allows this camera."""
    return tolerance_px(record.image_size, focal_px(record))


def _rectified_axes(baseline: Floats, forward: Floats) -> Floats:
    """(3, 3): x along the baseline, and z as near to `forward` as that allows. Any z will do if that is none."""
    x = unit(baseline + np.array([1e-12, 0, 0]))
    y = unit(np.cross(forward + 1e-9 * np.eye(3)[np.abs(x).argmin()], x))
    return np.array([x, y, np.cross(x, y)])


def _common_far_rays(rig: RigFit, pair: tuple[int, int], first: CalibrationRecord, second: CalibrationRecord) -> Floats:
    """(N, 3), in the rig's frame: directions that both cameras' boards covered."""
    covered = first.generic.coverage
    rays = first.generic.unproject(cell_centres(first.image_size, covered.shape)[covered.ravel()])
    rays = rays @ rig.mounts[pair[0], :3, :3]
    pixels = second.generic.project(rays @ rig.mounts[pair[1], :3, :3].T)
    both = ((pixels >= 0) & (pixels <= np.array(second.image_size) - 1)).all(axis=1)
    both[both] = second.generic.coverage[cell_of(pixels[both], second.image_size, second.generic.coverage.shape)]
    return np.random.default_rng(0).permutation(rays[both])[:SAMPLED_CORNERS]


def _board_points(rig: RigFit, camera: int, instants: np.ndarray) -> Floats:
    """(N, 3), in the rig's frame: some of the corners that a camera saw at those instants."""
    seen = sampled_points(rig.fits[camera].without(~np.isin(rig.instants[camera], instants)))
    return (seen - rig.mounts[camera, :3, 3]) @ rig.mounts[camera, :3, :3]


def _near_turn_std_rad(
    rig: RigFit, pair: tuple[int, int], modes: RigModes, points: Floats, axes: Floats
) -> tuple[float, float, float]:
    """For cameras that meet only at near `points`. There a shift undoes a turn, and a rigid move of all is no error."""
    by_move = np.concatenate([np.cross(np.eye(3), points[:, None]), np.tile(np.eye(3), (len(points), 1, 1))], axis=1)
    errors, moves, turns = [], [], []
    for camera in pair:
        to_rig, offsets = rig.mounts[camera, :3, :3].T, points - np.linalg.inv(rig.mounts[camera])[:3, 3]
        rays, distances = unit(offsets), np.linalg.norm(offsets, axis=1)[:, None, None]
        across = unit(np.cross(rays, axes[0] + 1e-9 * axes[1]))
        sideways = np.stack([across, np.cross(across, rays)], axis=1)  # (N, 2, 3): across the rows, and along them
        errors.append(
            sideways @ (_ray_errors(rig, camera, modes, rays) - to_rig @ modes.mounts[camera, 3:] / distances)
        )
        moves.append(sideways @ by_move.swapaxes(1, 2) / distances)
        turns.append(to_rig @ modes.mounts[camera, :3])
    error, move = np.array(errors), np.array(moves)
    rest = error - move @ np.linalg.lstsq(move.reshape(-1, 6), error.reshape(4 * len(points), -1), rcond=None)[0]
    pitch, yaw = np.sqrt(np.square(rest[1] - rest[0]).sum(axis=2).mean(axis=0)).tolist()
    return pitch, yaw, float(np.linalg.norm(axes[2] @ (turns[1] - turns[0])))


def _ray_errors(rig: RigFit, camera: int, modes: RigModes, rays: Floats) -> Floats:
    """(N, 3, M): how each mode moves the rays that a camera gives for fixed pixels, all in the rig's frame."""
    rotation = rig.mounts[camera, :3, :3]
    own = rays @ rotation.T
    moves, slopes = pixel_modes(rig.fits[camera], modes.lenses[camera], own)
    turned = np.cross(own[:, None], modes.mounts[camera, :3].T).swapaxes(1, 2)
    return rotation.T @ (turned - np.linalg.pinv(slopes) @ moves)


def _turn_std_rad(rays: Floats, errors: Floats) -> tuple[float, float, float]:
    """For `errors` (N, 3, M) of `rays` (N, 3). What no turn explains is pitch across the rows, and yaw along."""
    by_turn = np.cross(np.eye(3), rays[:, None]).swapaxes(1, 2)
    turns = np.linalg.lstsq(by_turn.reshape(-1, 3), errors.reshape(3 * len(rays), -1), rcond=None)[0]
    rest, across = errors - by_turn @ turns, unit(np.cross(rays, (1, 1e-9, 0)))
    off_row = np.square(np.einsum("ni,nim->nm", across, rest)).sum() / len(rays)
    along_row = max(np.square(rest).sum() / len(rays) - off_row, 0.0)
    pitch, yaw, roll = np.sqrt(np.square(turns).sum(axis=1) + np.array([off_row, along_row, 0])).tolist()
    return pitch, yaw, roll


def _row_error_px(
    rig: RigFit, pair: tuple[int, int], records: tuple[CalibrationRecord, CalibrationRecord], baseline: Floats
) -> float | None:
    """Through the tables, as a consumer would rectify, at the scale of the coarser camera."""
    keys, pixels = [], []
    for camera in pair:
        fit, corners = rig.fits[camera], rig.fits[camera].bundle.corners
        keys.append((corners.spread(rig.instants[camera]) * len(fit.board.points) + fit.board.index)[fit.kept])
        pixels.append(corners.pixels[fit.kept])
    _, *rows = np.intersect1d(*keys, return_indices=True)
    first, second = (
        np.cross(baseline, record.generic.unproject(own[at]) @ rig.mounts[camera, :3, :3])
        for camera, record, own, at in zip(pair, records, pixels, rows, strict=True)
    )
    lengths = np.sqrt(np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1))
    apart_rad = np.cross(first, second) @ baseline / np.maximum(lengths, 1e-12)
    apart_rad = apart_rad[np.isfinite(apart_rad)]
    return rms(apart_rad) * min(map(focal_px, records)) if len(apart_rad) else None
