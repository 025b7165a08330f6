"""The stated error against the real one, with the flaws that the views cannot tell from the lens."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hybrid_calib_ros as hc
from benchmarks.real_captures.repeatability import apart_and_stated_px, read_video
from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.scenes import Scene, grid_points, observe, random_poses, simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

POINTS = grid_points(8, 6)


def real_and_stated_px(scene, result):
    pixels = probe_pixels(scene.lens, scene.observations)
    return ray_error_px(result.generic, scene.lens, pixels), rms(result.uncertainty(pixels))


def perfect_capture(seed):
    return simulate(LENSES["linear"], seed, 10, board_points=POINTS)


def flawed_capture(seed):
    """Every third lens is slightly decentred, and every other board misprinted."""
    rng = np.random.default_rng([seed, 1])
    lens = replace(LENSES["linear"], decentring=tuple(rng.normal(0, 6e-4, 2) * (seed % 3 == 0)))
    return simulate(lens, seed, 10, board_points=POINTS, misprint=random_misprint(POINTS, rng) if seed % 2 else None)


@pytest.mark.parametrize("capture", [perfect_capture, flawed_capture])
@pytest.mark.slow
def test_stated_errors_match_the_spread_over_seeds(capture):
    scenes = [capture(seed) for seed in range(14)]
    results = [hc.calibrate(scene.observations, model="plumb_bob") for scene in scenes]
    real, stated = np.transpose([real_and_stated_px(*pair) for pair in zip(scenes, results, strict=True)])
    assert 0.7 < np.linalg.norm(stated) / np.linalg.norm(real) < 1.4
    assert (real < 3 * stated).all()
    misses = np.array([result.parametric.parameters[:4] for result in results]) - (1350, 1351.8, 951, 547)
    deviations = np.array([list(result.scores["plumb_bob"].parameter_std.values())[:4] for result in results])
    assert 0.7 < rms(misses / deviations) < 1.4


def test_a_stretch_that_passes_for_the_pixels_aspect_is_in_the_error():
    """The board is upright in every view, and turned about its upright axis only."""
    rng, poses = np.random.default_rng(0), np.tile(np.eye(4), (14, 1, 1))
    for pose in poses:
        pose[:3, :3] = Rotation.from_euler("y", rng.uniform(-0.7, 0.7)).as_matrix()
        pose[:3, 3] = np.r_[rng.uniform(-1, 1, 2) * (0.2, 0.1), 0.65] - pose[:3, :2] @ POINTS.mean(axis=0)
    misprint = random_misprint(POINTS, rng, stretch=0.04, shear=0, bow=0, scatter=0)
    scene = Scene(observe(LENSES["linear"], POINTS, poses, rng, misprint=misprint), {}, LENSES["linear"])
    real, stated = real_and_stated_px(scene, hc.calibrate(scene.observations))
    assert real < 2 * stated


def test_decentring_that_passes_for_a_turn_is_in_the_error():
    scene = simulate(replace(LENSES["linear"], decentring=(1.5e-4, -2e-4)), 2, 20, board_points=POINTS, noise_px=0.1)
    real, stated = real_and_stated_px(scene, hc.calibrate(scene.observations))
    assert real < 3 * stated


def test_a_single_tilted_view_fixes_the_focal_length():
    lens, rng = LENSES["linear"], np.random.default_rng(0)
    poses = random_poses(lens, POINTS, 8, rng, max_tilt_rad=0.0, face_axis=True)
    poses.append(poses[0].copy())
    poses[-1][:3, :3] = Rotation.from_euler("xy", (0.5, 0.5)).as_matrix()
    poses[-1][:3, 3] = (0, 0, 0.5) - poses[-1][:3, :2] @ POINTS.mean(axis=0)
    result = hc.calibrate(observe(lens, POINTS, poses, rng))
    deviation_px = result.scores[result.parametric_name].parameter_std["fx"]
    assert abs(result.parametric.parameters[0] - 1350) < 3 * deviation_px < 0.03 * 1350


def flexing_capture(seed, views=12, frames=1):
    """The board bows anew at each pose, and is then filmed there for some frames."""
    lens, rng = LENSES["wide"], np.random.default_rng(seed)
    bounds_m = (*POINTS.min(axis=0), *POINTS.max(axis=0))
    filmed = []
    for pose in random_poses(lens, POINTS, views, rng):
        bend = BoardBend(bounds_m, ((2, 0), (1, 1), (0, 2)), tuple(rng.normal(0, 3e-4, 3)))
        seen = observe(lens, POINTS, [pose] * frames, rng, 0.05, bend=bend)
        filmed += seen.views
    return Scene(seen.with_views(replace(view, name=f"{k:04d}") for k, view in enumerate(filmed)), {}, lens)


@pytest.mark.slow
def test_stated_errors_hold_when_the_board_flexes_from_view_to_view():
    scenes = [flexing_capture(seed) for seed in range(10)]
    real, stated = np.transpose([real_and_stated_px(scene, hc.calibrate(scene.observations)) for scene in scenes])
    assert 0.8 < np.linalg.norm(stated) / np.linalg.norm(real) < 1.6
    assert (real < 3 * stated).all()


@pytest.mark.slow
def test_more_frames_of_the_same_poses_do_not_shrink_the_error():
    photographs, video = (hc.calibrate(flexing_capture(0, frames=frames).observations) for frames in (1, 12))
    assert video.expected_error_px > 0.7 * photographs.expected_error_px


@pytest.mark.slow
def test_eight_real_views_agree_with_all_as_well_as_they_state(shared):
    """These eight hide the board's warp, which then passes for a moving pupil and a rotation."""
    every = hc.read_corners(shared / "rigs/euroc-stereo/cam0/corners.csv", image_size=(752, 480))
    eight = every.with_views(view for view in every.views if int(view.name) in (3, 8, 11, 30, 36, 40, 44, 48))
    apart_px, stated_px = apart_and_stated_px(hc.calibrate(eight), hc.calibrate(every))
    assert apart_px < min(2.5, 2 * stated_px)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_halves_of_a_real_video_agree_as_well_as_they_state(shared):
    video = read_video(shared / "imu/euroc", "cam0")
    middle = len(video.views) // 2
    halves = video.views[:middle:4], video.views[middle::4]
    apart_px, stated_px = apart_and_stated_px(*(hc.calibrate(video.with_views(half)) for half in halves))
    assert 0.5 < apart_px / stated_px < 1.5
