"""ChArUco boards and AprilGrids, rendered through known lenses."""

import csv
import pickle
import re
from collections import Counter
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer, face_camera
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets import Detection, make_target
from hybrid_calib_ros.targets.aprilgrid import AprilGrid

MIDDLE = (0.45, 0.45, 0.55, 0.55)


def charuco(size="8x6", dictionary="4x4_250", marker=0.022, **settings):
    return make_target("charuco", size, 0.03, marker, dictionary, **settings)


def aprilgrid(size="6x6", **settings):
    return make_target("aprilgrid", size, 0.03, **settings)


BOTH = pytest.mark.parametrize("board", [charuco(), aprilgrid()], ids=["charuco", "aprilgrid"])


@cache
def renderer(lens):
    return Renderer(LENSES[lens].scaled(0.4 if lens == "wide" else 0.6))


def photograph(board, lens="wide", seed=0, span=(0.7, 0.8), region=MIDDLE, min_visible=1.0, **look):
    """An image of the board, and the true projection of its points."""
    rng, camera = np.random.default_rng(seed), renderer(lens)
    placement = {"span": span, "region": region, "min_visible": min_visible, "max_tilt_rad": 0.5}
    pose = face_camera(board, random_poses(camera.lens, board.board_points(), 1, rng, **placement)[0])

    def project(points):
        return camera.lens.project(points @ pose[:3, :2].T + pose[:3, 3])

    return camera.render(board, pose, rng, **look), project


def errors_px(detection, project):
    return np.linalg.norm(detection.pixels - project(detection.board_points), axis=1)


def assert_whole(board, image, project, tolerance_px=0.2):
    detection = board.detect(image)
    assert detection.ids.tolist() == list(range(len(board.board_points())))
    assert errors_px(detection, project).max() < tolerance_px
    return detection


@BOTH
def test_corners_have_no_bias(board):
    errors = []
    for seed in range(4):
        image, project = photograph(board, seed=seed, region=(0.2, 0.3, 0.8, 0.7))
        detection = assert_whole(board, image, project)
        errors.append(detection.pixels - project(detection.board_points))
    assert np.linalg.norm(np.vstack(errors).mean(axis=0)) < 0.01


@pytest.mark.parametrize("size", ["8x6", "9x6"])
@pytest.mark.parametrize("printed_legacy", [False, True])
@pytest.mark.parametrize("given_legacy", [False, True])
def test_either_charuco_layout_is_found_and_named(size, printed_legacy, given_legacy):
    image, project = photograph(charuco(size, legacy_layout=printed_legacy))
    note = assert_whole(charuco(size, legacy_layout=given_legacy), image, project).note
    assert ("legacy layout" if printed_legacy else "current layout") in note


def test_a_board_that_opencv_drew_has_our_geometry():
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    if hasattr(cv2.aruco, "CharucoBoard_create"):
        image = cv2.aruco.CharucoBoard_create(7, 4, 0.03, 0.021, dictionary).draw((420, 240))
    else:
        image = cv2.aruco.CharucoBoard((7, 4), 0.03, 0.021, dictionary).generateImage((420, 240))
    board = charuco("7x4", "5x5_100", 0.021)
    detection = assert_whole(board, np.pad(image, 30, constant_values=255), lambda points: points * 2000 + 29.5)
    assert ("legacy" in detection.note) == cv2.__version__.startswith("4.5.")


@pytest.mark.parametrize("dictionary", ["aruco_orig", "5x5_50", "6x6_1000", "7x7_100", "apriltag_25h9"])
def test_every_kind_of_dictionary(dictionary):
    board = charuco("7x5", dictionary, first_id=9)
    assert_whole(board, *photograph(board))


@pytest.mark.parametrize("border", [1, 2])
@pytest.mark.parametrize("blur_px", [0.0, 1.0])
def test_aprilgrids_sharp_or_soft_with_either_border(border, blur_px):
    image, project = photograph(aprilgrid(tag_border=border), span=(0.8, 0.85), blur_px=blur_px, noise=0.0)
    assert ("1 bit" in assert_whole(aprilgrid(), image, project, 0.3).note) == (border == 1)


@BOTH
def test_a_mirrored_image_is_detected_and_named(board):
    image, project = photograph(board)
    detection = assert_whole(board, image[:, ::-1], lambda points: project(points) * (-1, 1) + (image.shape[1] - 1, 0))
    assert "mirrored" in detection.note


@BOTH
@pytest.mark.parametrize("copy", ["reflection", "second print"])
def test_ids_seen_twice_are_dropped(board, copy):
    image, project = photograph(board)
    half = image[:, image.shape[1] // 2 :]
    detection = assert_whole(board, np.hstack([image, image[:, ::-1] if copy == "reflection" else half]), project)
    assert "mirrored" not in detection.note


@BOTH
def test_a_partial_board_counts(board):
    image, project = photograph(board)
    truth = project(board.board_points())
    cut = int(np.median(truth[:, 0]))
    image[: int(np.percentile(truth[:, 1], 25))] = 90  # something in front of it
    detection = board.detect(image[:, :cut])
    clear = (truth[:, 0] < cut - 10) & (truth[:, 1] > np.percentile(truth[:, 1], 25) + 10)
    assert set(np.flatnonzero(clear)) <= set(detection.ids)
    assert errors_px(detection, project).max() < 0.5


@BOTH
def test_boards_at_a_fisheyes_rim_and_the_second_pass(board):
    visible = first = second = 0
    for seed in range(4):
        image, project = photograph(board, "ultra220", seed, (0.6, 0.8), (0.1, 0.1, 0.3, 0.9), 0.6)
        detection = board.detect(image)
        recovered = board.recover(image, detection, project)
        assert errors_px(recovered, project).max() < 0.7
        visible += np.isfinite(project(board.board_points())[:, 0]).sum()
        first, second = first + len(detection.ids), second + len(recovered.ids)
    assert first > 0.75 * visible
    assert second > 0.9 * visible


@pytest.mark.parametrize("printed", [charuco(), charuco(legacy_layout=True), aprilgrid(), aprilgrid(tag_border=1)])
def test_the_second_pass_adds_what_is_there_and_nothing_else(printed):
    board = charuco() if printed.pattern == "charuco" else aprilgrid()
    image, project = photograph(printed, span=(0.8, 0.85))
    points = board.board_points()
    truth = project(points)
    hidden = points.sum(axis=1).argmax()
    thumb = points[hidden] + 0.007 * np.array([[-1, -1], [2, -1], [2, 2], [-1, 2]])
    cv2.fillPoly(image, [np.int32(project(thumb))], 128)
    known = Detection(np.arange(6), points[:6], truth[:6])
    recovered = board.recover(image, known, lambda board_points: project(board_points) + 0.6)
    assert recovered.ids.tolist() == np.delete(np.arange(len(points)), hidden).tolist()
    assert errors_px(recovered, project).max() < 0.3


@BOTH
@pytest.mark.parametrize(
    "look", [{"black": 100, "white": 120}, {"black": 2, "white": 16, "noise": 1}, {"noise": 15}, {"span": (0.35, 0.35)}]
)
def test_faint_dark_noisy_and_small_boards(board, look):
    image, project = photograph(board, **look)
    detection = board.detect(image)
    assert len(detection.ids) > 0.95 * len(board.board_points())
    assert errors_px(detection, project).max() < 0.8


@pytest.mark.parametrize(
    ("printed", "given", "cause"),
    [
        (charuco("8x6"), charuco("6x8"), "width and height are swapped"),
        (charuco("7x5"), charuco("5x7"), "width and height are swapped"),
        (charuco("9x7"), charuco("8x6"), "the size that fits is 9x7"),
        (charuco("8x7"), charuco("8x5"), "the size that fits is 8x7"),
        (charuco(dictionary="5x5_1000"), charuco(), "the dictionary is not 4x4_250"),
        (charuco(first_id=1), charuco(), "the ids start at 1"),
        (charuco(first_id=100), charuco(), "ids 100 to 123"),
        (charuco(marker=0.015), charuco(), "gaps"),
        (aprilgrid(first_id=40), aprilgrid(), "ids 40 to 75"),
        (aprilgrid(first_id=6), aprilgrid(), "the ids start at 6"),
        (aprilgrid("7x5"), aprilgrid("5x7"), "width and height are swapped"),
        (aprilgrid(), aprilgrid("6x4"), "the size that fits is 6x6"),
        (aprilgrid(), aprilgrid("8x6"), "the size that fits is 6x6"),
        (aprilgrid(tag_spacing=0.25), aprilgrid(), "gaps"),
    ],
)
def test_a_wrong_description_is_refused_with_the_right_flags(printed, given, cause):
    image, _ = photograph(printed)
    assert given.detect(image) is None
    explanation = given.explain_miss(image)
    assert cause in explanation
    assert explanation.endswith(f"Use {printed.flags()}")


def test_a_board_cut_off_at_its_first_row_is_not_taken_to_start_later():
    image, project = photograph(aprilgrid(), seed=1)
    first_row = project(aprilgrid().board_points()[:24])[:, 1]
    whole = project(aprilgrid().board_points())[:, 1]
    cut = image[int(first_row.max()) :] if first_row.mean() < whole.mean() else image[: int(first_row.min())]
    assert aprilgrid("5x5").explain_miss(cut).endswith(aprilgrid().flags())


@pytest.mark.parametrize("marker", [0.015, 0.0225, 0.025])
def test_sharp_charuco_boards_with_wide_and_narrow_margins(marker):
    assert_whole(charuco(marker=marker), *photograph(charuco(marker=marker), blur_px=0.0))


def test_other_misses_get_their_likely_cause():
    image, _ = photograph(aprilgrid())
    assert "--pattern aprilgrid" in charuco().explain_miss(image)
    assert "--pattern aprilgrid" in charuco().explain_miss(255 - image)
    assert "too small" in aprilgrid().explain_miss(photograph(aprilgrid(), span=(0.17, 0.17))[0])
    assert "--pattern chessboard --size 8x6" in charuco().explain_miss(photograph(make_target())[0])
    assert "--pattern circles" in aprilgrid().explain_miss(photograph(make_target("circles"))[0])


def test_markers_without_corners_are_reported():
    class WithoutSmallSquares(AprilGrid):
        def artwork(self):
            return replace(super().artwork(), rectangles=self.layout().marker_ink())

    image, _ = photograph(WithoutSmallSquares(6, 6, 0.03))
    assert aprilgrid().detect(image) is None
    assert re.search("ids 0 to 35.*too few corners.*--first-id", aprilgrid().explain_miss(image))


@BOTH
def test_nothing_is_found_where_there_is_no_board(board):
    clutter = np.random.default_rng(0).integers(0, 256, (60, 80), np.uint8)
    for image in (np.zeros((16, 16), np.uint8), clutter, cv2.resize(clutter, None, fx=7, fy=7)):
        assert board.detect(image) is None
        assert board.explain_miss(image) is None


@BOTH
def test_boards_cross_to_worker_processes(board):
    assert {pickle.loads(pickle.dumps(board))} == {board}


@pytest.mark.parametrize(
    ("name", "board"),
    [
        ("photon-charuco-legacy", make_target("charuco", "8x8", 0.0254, 0.01905, "4x4_1000")),
        ("euroc-aprilgrid", make_target("aprilgrid", "6x6", 0.088)),
    ],
)
def test_real_photographs_agree_with_their_published_corners(shared, name, board):
    folder, counts = shared / "datasets" / name, Counter()
    with open(folder / "corners.csv") as file:
        rows = list(csv.DictReader(file))
    for path in sorted((folder / "images").iterdir()):
        detection = board.detect(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))
        theirs = np.array([[float(row[key]) for key in ("id", *"XYuv")] for row in rows if row["view"] == path.name])
        _, ours, common = np.intersect1d(detection.ids, theirs[:, 0].astype(int), return_indices=True)
        np.testing.assert_allclose(detection.board_points[ours], theirs[common, 1:3], atol=1e-6)
        np.testing.assert_allclose(detection.pixels[ours], theirs[common, 3:], atol=1.5)
        counts.update(ours=len(detection.ids), theirs=len(theirs))
    assert counts["ours"] >= counts["theirs"]
