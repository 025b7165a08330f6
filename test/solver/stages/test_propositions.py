"""The paper's Propositions 1, 2 and 4, numerically, on the solver's own pose graph and table."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.resection import pose_views
from hybrid_calib_ros.solver.stages.overlap_graph import overlap_graph
from hybrid_calib_ros.solver.stages.pose_graph import Matches

LENS = LENSES["wide"]
TURN = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()


@pytest.fixture(scope="module")
def scene():
    return simulate(LENS, 0, 12, noise_px=0, span=(0.6, 0.8), region=(0.3, 0.2, 0.7, 0.8))


@pytest.fixture(scope="module")
def truth(scene):
    return Poses.of(np.array(list(scene.poses.values())))


@pytest.fixture(scope="module")
def errors(scene):
    views = scene.observations.views
    matches = Matches.of(views, overlap_graph(views, LENS.image_size), LENSES["fisheye"].unproject)
    return lambda poses: matches.errors(poses, Corners.of(views).centres)


def test_1_a_common_rotation_or_reflection_leaves_every_homography_alone(truth, errors):
    normals = truth.rotations[:, :, 2]
    mirrored = truth.translations - 2 * normals * np.sum(normals * truth.translations, axis=1, keepdims=True)
    assert np.abs(errors(truth)[:, :, 12]).max() < 0.02
    assert errors(truth.turned(TURN))[:, :, 12] == pytest.approx(errors(truth)[:, :, 12], abs=1e-8)
    # The printed reflection holds only with a different rotation for each view: those that mirror the boards' axes.
    flip = np.diag([1.0, 1.0, -1.0])
    reflected = Poses(flip @ truth.rotations @ flip, truth.translations @ flip).turned(TURN)
    assert errors(reflected)[:, :, 12] == pytest.approx(errors(truth)[:, :, 12], abs=1e-8)
    assert np.abs(errors(Poses(truth.rotations, mirrored).turned(TURN))[:, :, 12]).max() > 10


def test_2_the_rotation_is_the_same_for_every_view(scene, truth, errors):
    one_turned = truth.updated([3], truth[[3]].turned(Rotation.from_rotvec([0, 0.01, 0]).as_matrix()))
    assert np.abs(errors(one_turned)[:, :, 12]).max() > 2

    pivots, columns = Corners.of(scene.observations.views).centres, []
    for step in 1e-6 * np.eye(72):
        ends = [errors(truth.moved(sign * step.reshape(12, 6), pivots))[:, :, 12].ravel() for sign in (1, -1)]
        columns.append(ends[0] - ends[1])
    _, strengths, directions = np.linalg.svd(np.transpose(columns), full_matrices=False)
    free = directions[strengths < 1e-7 * strengths[0]].reshape(-1, 12, 6)
    assert len(free) == 3
    assert np.ptp(free[:, :, :3], axis=1).max() < 1e-6


def test_4_tables_of_different_rotations_fit_equally_well_and_give_different_rays():
    turns, cells = (np.eye(3), Rotation.from_rotvec([0.02, 0, 0]).as_matrix()), np.ones((4, 4), bool)
    tables = [
        GenericModel.resample(lambda p, t=t: LENSES["fisheye"].unproject(p) @ t.T, LENS.image_size, cells)
        for t in turns
    ]
    views = simulate(LENSES["fisheye"], 0, 5, noise_px=0).observations.views
    for table in tables:
        assert np.abs(np.vstack(list(pose_views(table, views).residuals_px.values()))).max() < 0.02
    first, second = (table.unproject(np.array([[960.0, 540.0]]))[0] for table in tables)
    assert np.arccos(first @ second) == pytest.approx(0.02, rel=0.01)
