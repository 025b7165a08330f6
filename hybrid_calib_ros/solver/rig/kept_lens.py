"""A lens that is given. It is first allowed a few corrections, which tell whether it is good enough to keep."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.records.camera import Dropped
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.corrected_lens import CORRECTIONS, CorrectedLens
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.adjustment.screening import screen
from hybrid_calib_ros.solver.pipeline import Fitted
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.refinement.board_effects import board_model
from hybrid_calib_ros.solver.refinement.effects import Effect
from hybrid_calib_ros.solver.refinement.fine_offsets import FineOffsets
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.resection import pose_views

CORRECTION_SIZE = 0.02  # of half the image's diagonal; a factory's values are rarely further off
_CORRECTIONS = np.eye(CORRECTIONS + 1, CORRECTIONS)  # the pupil stays as given
_EFFECTS = [  # a prior needs at least one Gaussian, even where nothing is free
    Effect("core", 0, 0 * _CORRECTIONS[:, :1], 1.0, 1.0),
    Effect("corrections", 0, _CORRECTIONS, CORRECTION_SIZE, CORRECTION_SIZE),
]


@dataclass(frozen=True, eq=False)
class KeptFit(Fit):
    """Its lens is a `CorrectedLens`, so it has the residuals, the board and the prior of a `Fit`, but no rays."""

    own_means: ClassVar[int] = CORRECTIONS + 1
    estimate: Estimate[Any]

    def broad_freedoms(self) -> Floats:
        return CORRECTION_SIZE * _CORRECTIONS

    def as_given(self) -> Fit:
        given = self.resized({name: size for name, size in self.sizes.items() if name != "corrections"})
        lens: Any = CorrectedLens.of(self.estimate.lens.model)
        effects = [effect for effect in self.effects if effect.name != "corrections"]
        return replace(given, effects=effects, estimate=replace(given.estimate, lens=lens))


def pose_kept(observations: Observations, model: CameraModel, checkpoint: Checkpoint) -> Fitted:
    views, dropped = screen(observations.views)
    poses = pose_views(model, views, checkpoint).poses
    dropped += [Dropped(view.name, "the given lens has no rays for it") for view in views if view.name not in poses]
    if not poses:
        raise CalibrationError(f"none of its {len(observations.views)} views gives a pose under the given lens")
    corners = Corners.of([view for view in views if view.name in poses])
    board, prior = Board.of(corners), Prior(_EFFECTS[0].features, np.ones(1))
    bundle = Bundle(corners, Noise(1.0), prior, board, np.ones(len(corners.ids), bool))
    estimate: Estimate[Any] = Estimate(CorrectedLens.of(model), Poses.of(np.array(list(poses.values()))), np.zeros(1))
    fit = KeptFit(bundle, estimate, _EFFECTS, {"core": 1.0}, board_model(board), FineOffsets.none(len(board.points)))
    free = fit.resized({effect.name: effect.most_size for effect in _EFFECTS}).reweighted(drop_outliers=False)
    return Fitted(observations, free, dropped, 0, [])
