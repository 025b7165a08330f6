"""How far the board moved between the cameras' exposures, instant by instant.

Where tying the views of an instant costs far more than noise explains, they get slack. The lenses then lose nothing,
and the mounts rest on the stillest instants.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.solver.adjustment.corners import POSE
from hybrid_calib_ros.solver.problem import block_grams
from hybrid_calib_ros.solver.refinement.evidence import ENTRY_NATS, gains_in_nats
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.terms.corners import Misfit

MOVED_RATIO = 2.0  # of an instant's squared errors, tied over free. Triggered public rigs stay well under it
UNTRIGGERED_SHARE = 0.3  # of the shared instants: if more moved, none is taken for exactly still
STILLEST_QUANTILE = 0.2  # or the mounts could settle on one instant, which would then look still
_SIZES = np.geomspace(1e-6, 0.2, 80)  # of the board's length


@dataclass(frozen=True, eq=False)
class Motion:
    """For each of the T instants. Those that one camera alone saw have zeros."""

    shared: Bools
    moved: Bools
    sizes_m: Floats  # the likeliest
    ratios: Floats  # of the squared errors, tied over free

    @property
    def untriggered(self) -> bool:
        return bool(self.moved.sum() > max(1, UNTRIGGERED_SHARE * self.shared.sum()))


def measure_motion(rig: RigFit) -> Motion:
    views: list[list[tuple[Floats, Floats, float]]] = [[] for _ in rig.pivots]
    for camera, (fit, at) in enumerate(zip(rig.fits, rig.instants, strict=True)):
        rows = Misfit(fit.bundle, fit.estimate).rows[:, :, [*range(POSE), -1]]
        grams = block_grams(rows, fit.bundle.corners.starts)
        to_view = rig.by_instant(camera) * rig.step_per_m
        hessians = to_view.swapaxes(1, 2) @ grams[:, :POSE, :POSE] @ to_view
        hessians = hessians * (1 + 1e-9 * np.eye(POSE)) + 1e-30 * np.eye(POSE)
        gradients = np.einsum("vij,vi->vj", to_view, grams[:, :POSE, -1])
        steps = -np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
        free = grams[:, -1, -1] + np.einsum("vi,vi->v", steps, gradients)
        for instant, *view in zip(at, hessians, steps + rig.slack.moves_m[at, camera], free, strict=True):
            views[instant].append(tuple(view))
    trials_m = _SIZES * rig.fits[0].board.length_m
    shared, (gains, sizes_m, ratios) = rig.cameras_at > 1, np.zeros((3, len(views)))
    for instant in np.flatnonzero(shared):
        hessians, offsets, costs = zip(*views[instant], strict=True)
        stacked = np.vstack(hessians)
        # What the views say about their slack, whatever the instant's own pose is.
        apart = block_diag(*hessians) - stacked @ np.linalg.solve(sum(hessians), stacked.T)
        strengths, directions = np.linalg.eigh(apart)
        strengths, along = strengths[POSE:], np.concatenate(offsets) @ directions[:, POSE:]
        by_size = gains_in_nats(strengths, strengths * along, trials_m)
        gains[instant], sizes_m[instant] = by_size.max(), trials_m[by_size.argmax()]
        ratios[instant] = 1 + strengths @ along**2 / max(sum(costs), 1e-9)
    return Motion(shared, (ratios > MOVED_RATIO) & (gains > ENTRY_NATS), sizes_m, ratios)


def with_slack(rig: RigFit, motion: Motion) -> RigFit:
    motion_m = motion.sizes_m * motion.moved
    if motion.untriggered:
        least_m = np.quantile(motion.sizes_m[motion.shared], STILLEST_QUANTILE)
        motion_m = np.maximum(motion.sizes_m, least_m) * motion.shared
    return replace(rig, slack=rig.slack.resized(motion_m)).posed()
