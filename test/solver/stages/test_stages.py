"""Each stage of the method against known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, simulate
from hybrid_calib_ros.simulation.truth import pose_errors
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.adjustment.smooth_lens import CURVE_CELLS, SmoothLens
from hybrid_calib_ros.solver.quick_fit import quick_fit
from hybrid_calib_ros.solver.resection import pose_views
from hybrid_calib_ros.solver.stages.ambiguity import resolve_ambiguity
from hybrid_calib_ros.solver.stages.board_map import BoardMap
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses, zhang_lens
from hybrid_calib_ros.solver.stages.overlap_graph import STRONGEST_EDGES, overlap_graph
from hybrid_calib_ros.solver.stages.pose_graph import Matches, optimise_pose_graph
from hybrid_calib_ros.solver.stages.radial_alignment import find_alignment, many_point, plausible, six_point

TURN = Rotation.from_rotvec([0.2, -0.15, 0.4]).as_matrix()


def truth_of(scene):
    return Corners.of(scene.observations.views), Poses.of(np.array(list(scene.poses.values())))


def named(scene, poses):
    return dict(zip(scene.poses, poses.matrices(), strict=True))


def roughly(lens):
    """An equidistant lens, 5% too long and centred mid-image: wrong for every simulated lens."""
    return LensRays(SmoothLens.ideal(lens.image_size, 1.05 * lens.focal_px[0], 0.0, np.divide(lens.image_size, 2)))


def angle_between(a, b):
    return Rotation.from_matrix(a @ b.T).magnitude()


@pytest.mark.parametrize("shape", [0.6, 0.0, -0.2])
def test_smooth_lens_has_exact_derivatives_and_an_inverse(shape):
    rng = np.random.default_rng(1)
    core = SmoothLens.ideal((1280, 960), 420.0, shape, np.array([650.0, 470.0]), 1.01)
    bumps = np.r_[np.cumsum(rng.normal(0, 0.3, CURVE_CELLS)), 0, rng.normal(0, 0.5, 2 * np.prod(np.add(core.cells, 3)))]
    lens = SmoothLens(core.image_size, np.r_[core.parameters, bumps], 1.9)
    pixels = rng.uniform((100, 100), (1180, 860), (50, 2))
    points = 2 * LensRays(lens, 1.9)(pixels)
    found, by_point, by_dense, spline = lens.linearise(points)
    assert found == pytest.approx(pixels, abs=1e-4)

    def slope(move_points, move_lens):
        ends = [
            replace(lens, parameters=lens.parameters + h * move_lens).linearise(points + h * move_points)[0]
            for h in (1e-6, -1e-6)
        ]
        return (ends[0] - ends[1]) / 2e-6

    move_points, move_lens = rng.normal(size=3), rng.normal(size=len(lens.parameters))
    by_lens = by_dense @ move_lens[: lens.dense_count] + spline @ move_lens[lens.dense_count :].reshape(2, -1).T
    assert slope(move_points, 0) == pytest.approx(by_point @ move_points, abs=1e-3)
    assert slope(0, move_lens) == pytest.approx(by_lens, abs=1e-3)


def test_rays_keep_rising_where_the_curve_folds():
    folding = SmoothLens.ideal((2000, 2000), 300.0, -1.0, np.array([1000.0, 1000.0]))
    angles = off_axis_rad(LensRays(folding, 1.0)(np.column_stack([np.linspace(1000, 2400, 300), np.full(300, 1000)])))
    assert (np.diff(angles) > 0).all()
    assert angles[-1] < np.pi


@pytest.mark.parametrize("lens", ["narrow", "pinhole", "wide", "fisheye", "ultra250"])
@pytest.mark.parametrize("placement", [{}, {"face_axis": True, "min_visible": 0.4}])
def test_initial_poses_need_no_focal_guess(lens, placement):
    scene = simulate(LENSES[lens], 0, 12, **placement)
    start = initial_poses(Corners.of(scene.observations.views), scene.lens.image_size)
    assert start.lens.focal_px == pytest.approx(scene.lens.focal_px[0], rel=0.05)
    assert pose_errors(named(scene, start.poses), scene.poses)[0] < 0.02


def test_initial_poses_survive_corners_from_anywhere_in_the_image():
    scene, rng = simulate(LENSES["narrow"], 0, 12), np.random.default_rng(0)
    for view in scene.observations.views:
        view.pixels[::9] = rng.uniform(0, (1919, 1079), (16, 2))
    start = initial_poses(Corners.of(scene.observations.views), scene.lens.image_size)
    assert start.lens.focal_px == pytest.approx(5400, rel=0.03)


def test_zhang_is_exact_without_distortion():
    scene = simulate(LENSES["pinhole"], 0, 5, noise_px=0)
    corners = Corners.of(scene.observations.views)
    lens = zhang_lens(corners.board.reshape(5, -1, 2), corners.pixels.reshape(5, -1, 2), scene.lens.image_size)
    assert (*(lens.focal_px * lens.stretch), *lens.centre) == pytest.approx((1450, 1451.5, 969, 533))


def box(name, x0, y0, x1, y1):
    points = grid_points(5, 5, 0.25)
    return View(name, np.arange(25), points, points * (x1 - x0, y1 - y0) + (x0, y0))


def test_graph_sees_a_crossing_overlap_and_its_components_and_root():
    views = [box("tall", 200, 20, 280, 460), box("wide", 20, 200, 460, 280), box("end", 380, 150, 500, 330)]
    graph = overlap_graph([*views, box("apart", 540, 20, 620, 100)], (640, 480))
    assert graph.edges.tolist() == [[0, 1], [1, 2]]
    assert (graph.components, graph.root) == ([[0, 1, 2], [3]], 1)
    assert graph.weights[0] == pytest.approx(80 * 80 / 640 / 480, rel=0.25)


def test_graph_grows_linearly_and_stays_connected():
    graph = overlap_graph(simulate(LENSES["wide"], 0, 120).observations.views, (1920, 1080))
    assert len(graph.components) == 1
    assert len(graph.edges) <= (STRONGEST_EDGES + 1) * 120


def test_board_map_is_unbiased_on_an_uneven_grid_through_a_fisheye():
    tags = (grid_points(6, 6, 0.065)[:, None] + grid_points(2, 2, 0.05)).reshape(-1, 2)
    scene = simulate(LENSES["ultra"], 0, 6, noise_px=0, board_points=tags, span=(0.2, 0.35))
    between = np.random.default_rng(0).uniform(0, 0.375, (100, 2))
    for view, pose in zip(scene.observations.views, scene.poses.values(), strict=True):
        pixels = scene.lens.project(between @ pose[:3, :2].T + pose[:3, 3])
        located, scale, _ = BoardMap.fit(view.board_points, view.pixels, roughly(scene.lens)).locate(pixels)
        assert np.abs(np.einsum("nij,nj->ni", scale, located - between)).max() < 0.02


def test_pose_graph_has_exact_derivatives():
    scene = simulate(LENSES["fisheye"], 0, 8)
    (corners, poses), views = truth_of(scene), scene.observations.views
    matches = Matches.of(views, overlap_graph(views, scene.lens.image_size), roughly(scene.lens))
    steps = np.random.default_rng(0).normal(size=(8, 6))
    ends = [matches.errors(poses.moved(h * steps, corners.centres), corners.centres)[:, :, 12] for h in (1e-7, -1e-7)]
    per_match = np.repeat(steps[matches.edges].reshape(-1, 12), np.diff(matches.starts), axis=0)
    expected = np.einsum("nik,nk->ni", matches.errors(poses, corners.centres)[:, :, :12], per_match)
    assert (ends[0] - ends[1]) / 2e-7 == pytest.approx(expected, rel=1e-4, abs=0.01)


@pytest.mark.parametrize("lens", ["linear", "windscreen", "ultra220"])
def test_pose_graph_recovers_the_poses_up_to_one_rotation(lens):
    scene = simulate(LENSES[lens], 1, 25, noise_px=0.02, min_visible=0.6, span=(0.5, 0.8))
    (corners, poses), views = truth_of(scene), scene.observations.views
    start = poses.moved(np.random.default_rng(0).normal(0, 0.01, (25, 6)), corners.centres)
    graph = overlap_graph(views, scene.lens.image_size)
    found = optimise_pose_graph(views, graph, start, roughly(scene.lens))
    assert found.rotations[graph.root] == pytest.approx(start.rotations[graph.root])
    rotation_rad, position_m = pose_errors(named(scene, found), scene.poses, aligned=True)
    assert rotation_rad < 5e-4
    assert position_m < 3e-4


def turned_points(lens, noise_px=0.0):
    corners, poses = truth_of(simulate(lens, 0, 15, noise_px=noise_px))
    return unit(poses.place(corners)) @ TURN, corners.pixels


@pytest.mark.parametrize("name", ["wide", "ultra250"])
def test_six_points_give_the_rotation_exactly_and_the_screens_reject_the_half_turn(name):
    lens = replace(LENSES[name], focal_px=(LENSES[name].focal_px[0],) * 2)
    bearings, pixels = turned_points(lens)
    for sample in np.random.default_rng(0).integers(len(pixels), size=(10, 6)):
        candidates = six_point(bearings[sample], pixels[sample], lens.image_size)
        right = min(candidates, key=lambda c: angle_between(c.rotation, TURN))
        assert len(candidates) <= 8
        assert angle_between(right.rotation, TURN) < 1e-6
        assert right.centre == pytest.approx(lens.centre_px, abs=1e-2)
        assert plausible(right, bearings, pixels, lens.image_size)
        assert not plausible(replace(right, rotation=np.diag([-1, -1, 1]) @ TURN), bearings, pixels, lens.image_size)


def test_many_points_give_the_aspect_too():
    lens = LENSES["fisheye"]
    best = min(many_point(*turned_points(lens), lens.image_size), key=lambda c: angle_between(c.rotation, TURN))
    assert angle_between(best.rotation, TURN) < 1e-8
    assert best.aspect == pytest.approx(743.8 / 740)


@pytest.mark.parametrize("name", ["pinhole", "linear", "wide", "ultra"])
def test_ambiguity_is_resolved_from_far_off_among_outliers(name):
    lens = LENSES[name]
    bearings, pixels = turned_points(lens, 0.2)
    pixels[::20] += 30
    assert angle_between(find_alignment(bearings, pixels, lens.image_size).rotation, TURN) < 0.06
    guess = SmoothLens.ideal(lens.image_size, 1.05 * lens.focal_px[0], 0.1, np.divide(lens.image_size, 2))
    rotation, found = resolve_ambiguity(bearings, pixels, guess)
    assert angle_between(rotation, TURN) < 1e-3
    assert found.centre == pytest.approx(lens.centre_px, abs=1.0)
    assert found.stretch[1] == pytest.approx(lens.focal_px[1] / lens.focal_px[0], abs=2e-4)


def test_resection_ignores_outliers_and_skips_a_view_on_one_line():
    scene = simulate(LENSES["ultra250"], 2, 6)
    views = list(scene.observations.views)
    views[0].pixels[::15] += 12
    views[1] = views[1].select(np.arange(14))
    posed = pose_views(scene.lens, views)
    assert set(scene.poses) - set(posed.poses) == {"view001"}
    assert pose_errors(posed.poses, scene.poses)[0] < 1e-3
    assert posed.residuals_px["view000"][15] == pytest.approx([-12, -12], abs=1)


def test_quick_fit_finds_the_focal_length_and_the_noise_from_three_views():
    fit = quick_fit(simulate(LENSES["fisheye"], 0, 3, noise_px=0.3).observations)
    assert fit.model.parameters[0] == pytest.approx(740, rel=0.01)
    assert fit.noise_px == pytest.approx(0.3, rel=0.2)
