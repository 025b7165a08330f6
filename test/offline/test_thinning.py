from dataclasses import replace

import numpy as np
import pytest
from recordings import write_bag, write_video
from scipy.spatial.transform import Rotation

import hybrid_calib_ros as hc
from hybrid_calib_ros.formats.image_sources.base import Frame, ImageSource
from hybrid_calib_ros.offline.thinning import EvenSample, Thinning, frames_to_search
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer, face_camera
from hybrid_calib_ros.simulation.scenes import observe

LENS, BOARD = LENSES["linear"].scaled(0.2), hc.make_target("chessboard", "6x4", 0.04)


def slow_sweep(count):
    poses = []
    for phase in np.linspace(0, 2 * np.pi, count, endpoint=False):
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_rotvec([0.4 * np.sin(phase), 0.4 * np.cos(phase), 0]).as_matrix()
        pose[:3, 3] = [0.04 * np.sin(phase), 0, LENS.focal_px[0] / 550] - pose[:3, :2] @ [0.1, 0.06]
        poses.append(face_camera(BOARD, pose))
    return poses


@pytest.fixture(scope="module")
def images():
    rng, renderer = np.random.default_rng(0), Renderer(LENS)
    return [renderer.render(BOARD, pose, rng) for pose in slow_sweep(24)]


@pytest.mark.parametrize("kind", ["video", "bag"])
def test_a_short_recording_keeps_enough_frames(images, tmp_path, kind):
    path = write_video(tmp_path / "a.avi", images) if kind == "video" else write_bag(tmp_path, "mcap", {"/a": images})
    views = hc.find_views(path, BOARD).observations.views
    assert len(views) == 20
    assert all(view.neighbours for view in views)


def thinned(views):
    thinning = Thinning(LENS.image_size)
    for index, view in enumerate(views):
        thinning.add(view, 0.4, index / 30)
    return thinning.views()


def test_a_slow_recording_gives_views_from_all_along_it():
    views = thinned(observe(LENS, BOARD.board_points(), slow_sweep(450), np.random.default_rng(0), 0.05).views)
    frames = [int(view.name.removeprefix("view")) for view in views]
    assert len(frames) == 20
    assert 5 < np.diff(frames).min() <= np.diff(frames).max() < 60


def test_a_board_that_never_moves_gives_one_view():
    (view,) = observe(LENS, BOARD.board_points(), slow_sweep(1), np.random.default_rng(0)).views
    noise = np.random.default_rng(0).normal(0, 0.05, (50, len(view), 2))
    assert len(thinned(replace(view, name=str(at), pixels=view.pixels + each) for at, each in enumerate(noise))) == 1


@pytest.mark.parametrize(("count", "rate_hz", "searched"), [(600, 30, 600), (3000, 30, 1000), (900, 240, 300)])
def test_a_long_recording_is_searched_at_10_hz_but_a_fast_one_is_not_starved(count, rate_hz, searched):
    source = ImageSource("", lambda: (Frame(str(at), list, at / rate_hz) for at in range(count)), count, True)
    assert len(list(frames_to_search(source, lambda *_: None))) == searched


def test_a_sample_stays_small_and_even():
    sample = EvenSample(6)
    for item in range(100):
        sample.offer(item)
    assert sample.items == [0, 32, 64, 96]
