import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pytest
from recordings import write_archive, write_bag, write_video

from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.offline.search import find_views
from hybrid_calib_ros.offline.two_passes import calibrate_found
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets import make_target

LENS, BOARD = LENSES["ultra"].scaled(0.375), make_target("chessboard", "7x4", 0.04)
COUNT = 8


@pytest.fixture(scope="module")
def images():
    rng, renderer = np.random.default_rng(1), Renderer(LENS)
    poses = random_poses(LENS, BOARD.board_points(), COUNT, rng, region=(0.3, 0.3, 0.7, 0.7), span=(0.35, 0.5))
    return [renderer.render(BOARD, pose, rng) for pose in (*poses, None)]


@pytest.fixture(scope="module")
def photographs(images, tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    cv2.imwrite(str(folder / "0_odd.png"), images[0][:-1])
    for index, image in enumerate(images, start=1):
        cv2.imwrite(str(folder / f"{index}.png"), image)
    (folder / "damaged.jpg").write_text("not an image")
    return folder


@pytest.fixture(scope="module")
def found(photographs):
    return find_views(photographs, BOARD)


def test_the_majority_size_wins_and_each_other_photograph_is_named(found):
    assert found.observations.image_size == (480, 480)
    assert [view.name for view in found.observations.views] == [f"{index + 1}.png" for index in range(COUNT)]
    reasons = {each.view: each.reason for each in found.skipped}
    assert reasons.pop("damaged.jpg").startswith("the file is damaged")
    assert reasons == {"0_odd.png": "the image is 480x479, and most are 480x480", "9.png": "the board was not found"}


def test_a_circular_fisheye_s_corners_are_unlit(found):
    assert 0.65 < found.observations.lit.mean() < 0.8


def test_the_second_pass_finds_the_corners_that_the_first_missed(found):
    whole = found.observations
    partial = whole.with_views(view.select(view.ids % 7 > 0) for view in whole.views)
    result = calibrate_found(replace(found, observations=partial), camera_name="left")
    assert result.observations.corner_count == whole.corner_count > partial.corner_count
    assert result.parametric.parameters[:4] == pytest.approx([*LENS.focal_px, *LENS.centre_px], abs=1.0)
    assert (result.camera_name, result.dropped[:3]) == ("left", found.skipped)


def test_the_second_pass_decodes_no_photograph_whose_board_is_whole(found):
    result = calibrate_found(replace(found, source=replace(found.source, frames=pytest.fail)))
    assert result.id == calibrate(found.observations).id


def test_the_held_board_is_taken_from_the_first_photograph_on(images, found, tmp_path):
    on_the_wall = cv2.resize(images[0], None, fx=0.6, fy=0.6, interpolation=cv2.INTER_AREA)
    wall = cv2.copyMakeBorder(on_the_wall, 0, 480 - len(on_the_wall), 0, 0, cv2.BORDER_CONSTANT)
    for index, image in enumerate([images[-1], *images[:5]]):  # the first shows the wall's board alone
        cv2.imwrite(str(tmp_path / f"{index}.png"), np.hstack([image, wall]))
    both = find_views(tmp_path, BOARD)
    for view, alone in zip(both.observations.views, found.observations.views[:5], strict=True):
        assert view.pixels == pytest.approx(alone.pixels, abs=0.1)
    assert ([each.view for each in both.skipped], "another board" in both.notes[0]) == (["0.png"], True)


def test_a_stereo_camera_s_frames_are_named(images, tmp_path):
    for index, image in enumerate(images[:4]):
        cv2.imwrite(str(tmp_path / f"{index}.png"), np.hstack([image, np.roll(image, -15, axis=1)]))
    with pytest.raises(CalibrationError, match="stereo camera"):
        find_views(tmp_path, BOARD)


def test_no_board_gets_the_likely_cause(images, tmp_path):
    archive = write_archive(tmp_path / "a.tar.gz", {"left-0000.png": images[0], "left-0001.png": images[1]})
    with pytest.raises(CalibrationError, match=r"none of the 2 images.*--size 7x4"):
        find_views(archive, make_target("chessboard", "8x5"))


def test_a_recording_is_thinned_to_one_still_frame_of_each_pose(images, tmp_path):
    frames = [image for image in images[:4] for _ in range(3)]
    found = find_views(write_video(tmp_path / "a.avi", frames), BOARD)
    assert [view.name for view in found.observations.views] == [f"frame{index:06d}" for index in (1, 4, 7, 10)]
    assert (found.images, found.images_with_board, found.skipped) == (12, 12, ())


def test_a_recording_that_never_rests_still_gives_its_views(images, found, tmp_path):
    views = find_views(write_bag(tmp_path, "mcap", {"/image": images[:4]}), BOARD).observations.views
    assert [view.pixels.tolist() for view in views] == [view.pixels.tolist() for view in found.observations.views[:4]]


@pytest.mark.parametrize("threads", [1, 2])
def test_workers_keep_the_order_and_draw_only_a_few_items_ahead(threads):
    drawn, results, alone = [], [], threading.active_count() == 1

    def items():
        for item in range(50):
            drawn.append(item)
            yield item
        raise InputError("the end is damaged")

    with pytest.raises(InputError):
        for result in map_in_order(lambda item: (item, os.getpid()), items(), threads):
            results.append(result)
            assert len(drawn) - len(results) <= 4
    order, processes = zip(*results, strict=True)
    assert order == tuple(range(50))
    assert len(set(processes)) <= threads
    assert (os.getpid() in processes) == (min(threads, len(os.sched_getaffinity(0))) == 1 or not alone)


def test_a_program_with_threads_of_its_own_is_not_forked():
    with ThreadPoolExecutor(1) as pool:
        processes = pool.submit(lambda: set(map_in_order(lambda _: os.getpid(), range(8), None))).result()
    assert processes == {os.getpid()}
