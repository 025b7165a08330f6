"""From cameras that were each solved alone to one rig on one board."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.screening import without_repeated_ids
from hybrid_calib_ros.solver.pipeline import Fitted
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.refinement.board_effects import board_model
from hybrid_calib_ros.solver.refinement.board_turns import likeliest_turns
from hybrid_calib_ros.solver.refinement.fit import START_TAIL, Fit
from hybrid_calib_ros.solver.refinement.rounds import ROUGH
from hybrid_calib_ros.solver.rig.first_mounts import Numberings, first_mounts
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.rig.mirrored import require_none_mirrored
from hybrid_calib_ros.solver.terms.slack import Slack

# Of the board's size in the image. A view that misses by more shows another moment, and no slack can reach it.
ANOTHER_MOMENT, LEAST_ANOTHER_MOMENT_PX = 0.04, 5.0


def tied(
    cameras: Mapping[str, Fitted], untied: Sequence[Collection[str]], checkpoint: Checkpoint
) -> tuple[RigFit, list[Observations]]:
    """Also gives the cameras' observations, with one numbering of the board at each instant.

    A camera's `untied` views serve only its lens.
    """
    fits = [camera.fit for camera in cameras.values()]
    numberings = Numberings.of(_joined([fit.bundle.corners for fit in fits]))
    poses = [dict(zip(fit.bundle.corners.names, fit.estimate.poses.matrices(), strict=True)) for fit in fits]
    shared = [{name: own[name] for name in own if name not in names} for own, names in zip(poses, untied, strict=True)]
    require_none_mirrored(list(cameras), shared, numberings)
    mounts = first_mounts(shared, numberings)
    observations = _renumber(list(cameras.values()), poses, mounts, numberings)
    fits = _on_one_board(fits, observations, poses)

    apart = [np.isin(fit.bundle.corners.names, list(names)) for fit, names in zip(fits, untied, strict=True)]
    rig = _loosely(_rig_of(fits, mounts, apart)).with_lenses_held(checkpoint, ROUGH)
    alone = [_at_another_moment(fit) for fit in rig.fits]
    if _most_of_a_camera(alone):  # or else its own views gave it a poor lens, which the others can put right
        freed = _loosely(_loosely(rig).adjusted(checkpoint, ROUGH)).adjusted(checkpoint, ROUGH)
        if not _most_of_a_camera(still_alone := [_at_another_moment(fit) for fit in freed.fits]):
            rig, fits, alone = _loosely(freed), list(freed.fits), still_alone
    if any(views.any() for views in alone):
        rig = _loosely(_rig_of(fits, rig.mounts, list(map(np.logical_or, alone, apart))))
    return rig, observations


def _most_of_a_camera(views: Sequence[Bools]) -> bool:
    return any(own.mean() > 0.5 for own in views)


def _joined(parts: Sequence[Corners]) -> Corners:
    return Corners(
        tuple(name for part in parts for name in part.names),
        np.cumsum(np.concatenate([[0], *(part.counts for part in parts)])),
        *(np.concatenate([getattr(part, key) for part in parts]) for key in ("ids", "board", "pixels")),
    )


def _renumber(
    cameras: Sequence[Fitted], poses: Sequence[dict[str, Floats]], mounts: Floats, numberings: Numberings
) -> list[Observations]:
    """As the camera that saw the most of the board counts it. The `poses` are changed to suit."""
    views = [{view.name: view for view in camera.observations.views} for camera in cameras]
    for name in {name for own in poses for name in own}:
        leader, *others = sorted((c for c, own in enumerate(poses) if name in own), key=lambda c: -len(views[c][name]))
        board_from_rig = np.linalg.solve(poses[leader][name], mounts[leader])
        for camera in others:
            view, measured = views[camera][name], board_from_rig @ np.linalg.solve(mounts[camera], poses[camera][name])
            turn = numberings.between(measured, view.board_points)
            if (
                not np.array_equal(turn, np.eye(4))
                and (places := numberings.places(view.board_points, turn)) is not None
            ):
                views[camera][name] = View(name, numberings.ids[places], numberings.board.points[places], view.pixels)
                poses[camera][name] = poses[camera][name] @ np.linalg.inv(turn)
    return [camera.observations.with_views(own.values()) for camera, own in zip(cameras, views, strict=True)]


def _on_one_board(fits: list[Fit], observations: list[Observations], poses: list[dict[str, Floats]]) -> list[Fit]:
    """The board starts perfect, with room for the largest flaws that any camera found."""
    parts = [Corners.of(used_views(fit, own)) for fit, own in zip(fits, observations, strict=True)]
    board = Board.of(_joined(parts))
    model, indices = board_model(board), np.split(board.index, np.cumsum([len(part.ids) for part in parts])[:-1])
    sizes = {effect.name: max(fit.sizes.get(effect.name, 0.0) for fit in fits) for effect in model.effects}
    excess, moved = float(np.exp(np.mean(np.log([fit.excess for fit in fits])))), []
    for fit, corners, index, own in zip(fits, parts, indices, poses, strict=True):
        seen = Board(board.points, index, board.turns[: len(corners.names)])
        fit = fit.on_board(replace(fit.bundle, corners=corners, board=seen), model)
        fit = replace(fit, excess=excess, estimate=replace(fit.estimate, poses=Poses.of(np.array(list(own.values())))))
        moved.append(fit.resized(fit.sizes | {name: size for name, size in sizes.items() if size}))
    return moved


def used_views(fit: Fit, observations: Observations) -> list[View]:
    views = {view.name: view for view in observations.views}
    return [without_repeated_ids(views[name])[0] for name in fit.bundle.corners.names]


def _rig_of(fits: list[Fit], mounts: Floats, alone: list[Bools]) -> RigFit:
    """Views of one name share an instant, but for those that stand `alone`. It takes the pose that suits all best."""
    keys: dict[tuple[str, int], int] = {}
    instants = tuple(
        np.array(
            [keys.setdefault((name, camera if apart else -1), len(keys)) for name, apart in zip(*views, strict=True)]
        )
        for camera, views in enumerate(zip((fit.bundle.corners.names for fit in fits), alone, strict=True))
    )
    pivots, poses, least = np.zeros((len(keys), 2)), np.tile(np.eye(4), (len(keys), 1, 1)), np.full(len(keys), np.inf)
    for fit, at in zip(fits, instants, strict=True):
        pivots[at] = fit.bundle.corners.centres
    rig = RigFit(tuple(fits), instants, mounts, Poses.of(poses), pivots, Slack.none(len(keys), len(fits)))
    for fit, at, mount in zip(fits, instants, mounts, strict=True):
        trial, costs = poses.copy(), np.zeros(len(keys))
        trial[at] = np.linalg.solve(mount, fit.estimate.poses.matrices())
        for other, seen in zip(replace(rig, poses=Poses.of(trial)).posed().fits, instants, strict=True):
            costs[seen] += other.bundle.corners.sums(np.log1p(other.squares))
        better = at[costs[at] < least[at]]
        poses[better], least[better] = trial[better], costs[better]
    return replace(rig, poses=Poses.of(poses)).posed()


def _loosely(rig: RigFit) -> RigFit:
    """With the noise that the rough mounts leave, and a heavy tail."""
    fits = []
    for fit in rig.fits:
        scale_px = np.maximum(fit.bundle.noise.scale_px, typical_noise_px(fit.squares))
        fits.append(replace(fit, bundle=replace(fit.bundle, noise=Noise(scale_px, START_TAIL))))
    return rig.with_fits(fits)


def _at_another_moment(fit: Fit) -> Bools:
    corners = fit.bundle.corners
    spans_px = np.array([np.ptp(pixels, axis=0).max() for pixels in corners.split(corners.pixels)])
    return np.sqrt(corners.medians(fit.squares)) > np.maximum(ANOTHER_MOMENT * spans_px, LEAST_ANOTHER_MOMENT_PX)


def with_turns_undone(rig: RigFit, checkpoint: Checkpoint) -> RigFit | None:
    """As for one camera: which way up the board was at each instant, by its flaws. None if all already agree."""
    taken, leaders, order = np.zeros(len(rig.pivots), bool), [], []
    for fit, at in zip(rig.fits, rig.instants, strict=True):
        if not taken[at].all():
            leaders.append(fit.without(taken[at]))
            order.append(at[~taken[at]])
            taken[at] = True
    turns = likeliest_turns(leaders, checkpoint)[0][np.argsort(np.concatenate(order))]
    if np.allclose(turns, np.eye(4)):
        return None
    numberings = Numberings.of(_joined([fit.bundle.corners for fit in rig.fits]))
    for fit, at in zip(rig.fits, rig.instants, strict=True):
        for instant, points in zip(at, fit.bundle.corners.split(fit.bundle.corners.board), strict=True):
            if numberings.places(points, turns[instant]) is None:
                turns[instant] = np.eye(4)
    fits = []
    for fit, at in zip(rig.fits, rig.instants, strict=True):
        index = numberings.tree.query(Poses.of(turns[at]).place(fit.bundle.corners)[:, :2])[1]
        fits.append(replace(fit, bundle=replace(fit.bundle, board=Board(fit.board.points, index, turns[at]))))
    return rig.with_fits(fits)
