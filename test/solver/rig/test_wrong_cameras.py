"""Cameras that are not what they were given as: the same one twice, a mirrored one, or one with another's lens."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from solved_rigs import PAIR, reasons_of, stored_rig, true_lenses, views

import hybrid_calib_ros as hc
from benchmarks.stereo_rigs.rigs import read_rig_set
from hybrid_calib_ros.cli import main
from hybrid_calib_ros.recalibration.check.rig import check_rig_views
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import stereo_pair

pytestmark = pytest.mark.slow


def with_pixels(observations, change):
    return observations.with_views(replace(view, pixels=change(view.pixels)) for view in observations.views)


def mirrored(observations, *, plain_board):
    """A plain board is numbered as if from the front, and a marker board as it truly is."""
    flipped = with_pixels(observations, lambda pixels: pixels * (-1, 1) + (observations.image_size[0] - 1, 0))
    if not plain_board:
        return flipped
    rows, columns = np.divmod(np.arange(35), 7)
    ids = 7 * rows + 6 - columns
    points = {i: point for view in flipped.views for i, point in zip(view.ids, view.board_points, strict=True)}
    return flipped.with_views(
        hc.View(view.name, ids[view.ids], [points[i] for i in ids[view.ids]], view.pixels) for view in flipped.views
    )


def test_copies_are_refused_with_noise_and_under_other_instants_names():
    left = views()["left"]
    rng = np.random.default_rng(0)
    noisy = with_pixels(left, lambda pixels: pixels + rng.normal(0, 0.2, pixels.shape))
    late = left.with_views(
        replace(view, name=other.name) for view, other in zip(left.views[1:], left.views, strict=False)
    )
    for copy in (left, noisy, late):
        with pytest.raises(hc.CalibrationError, match="left and copy are the same camera"):
            hc.calibrate_rig(views() | {"copy": copy})


def test_a_resized_copy_is_refused():
    left = views()["left"]
    half = replace(with_pixels(left, lambda pixels: (pixels + 0.5) / 2 - 0.5), image_size=(320, 180))
    with pytest.raises(hc.CalibrationError, match="the same camera: they look the same way from the same point"):
        hc.calibrate_rig({"left": left, "half": half})


@pytest.mark.parametrize(("position_m", "degrees"), [((0.004, 0, 0), (0, 0, 0)), ((0, 0, 0), (0, 20, 0))])
def test_a_short_baseline_or_a_panoramic_head_is_a_rig(position_m, degrees):
    truth = stereo_pair(position_m=position_m, degrees=degrees, second=LENSES["wide"]).scaled(1 / 3)
    rig = hc.calibrate_rig(views(rig=truth), intrinsics=true_lenses(truth))
    assert rig.baseline_m("left", "right") == pytest.approx(position_m[0], abs=2e-4)


def test_photographs_that_were_encoded_again_give_no_rig(shared, tmp_path, capsys):
    for path in sorted((shared / "faults/mirrored-camera/images/left").iterdir())[:5]:
        for name, quality in (("left", 95), ("right", 30)):
            options = [cv2.IMWRITE_JPEG_QUALITY, quality]
            cv2.imwrite(str(tmp_path / f"{name}{path.stem}.jpg"), cv2.imread(str(path)), options)
    assert main(["rig", str(tmp_path), "--size", "9x6", "--output", str(tmp_path / "rig")]) == 1
    assert "left and right are the same camera" in capsys.readouterr().err
    assert not (tmp_path / "rig" / "rig.json").exists()


@pytest.mark.parametrize(
    ("camera", "plain_board", "order"), [("left", True, 1), ("right", True, -1), ("right", True, 1), ("left", False, 1)]
)
def test_a_mirrored_camera_is_named(camera, plain_board, order):
    cameras = dict(list(views(instants=8).items())[::order])
    cameras[camera] = mirrored(cameras[camera], plain_board=plain_board)
    with pytest.raises(hc.CalibrationError, match=f"images of {camera} are mirrored"):
        hc.calibrate_rig(cameras, intrinsics=true_lenses(PAIR))


def test_the_shared_mirrored_camera_is_named(shared, tmp_path, capsys):
    assert main(["rig", str(shared / "faults/mirrored-camera/images"), "--size", "9x6", "--output", str(tmp_path)]) == 1
    assert "the images of right are mirrored" in capsys.readouterr().err


def test_a_check_names_cameras_that_were_swapped():
    left, right = views(seed=1, instants=8).values()
    result = check_rig_views(stored_rig(), {"left": right, "right": left})
    assert result.status == "off" and "that of right fits left and that of left fits right" in result.message


@pytest.mark.parametrize("second", [None, LENSES["fisheye"]])
def test_lenses_that_were_swapped_are_named(second):
    truth = stereo_pair(second=second).scaled(1 / 3)
    left, right = true_lenses(truth).values()
    try:
        rig = hc.calibrate_rig(views(rig=truth), intrinsics={"left": right, "right": left})
    except hc.CalibrationError as error:
        said = str(error)
    else:
        assert rig.verdict.level != "good"
        said = rig.verdict.reasons[0].message
    assert "given to the wrong cameras" in said


def test_one_lens_that_went_to_the_other_camera_is_named():
    rig = hc.calibrate_rig(views(), intrinsics={"left": true_lenses(PAIR)["right"]})
    assert "given to left seems to be that of right" in reasons_of(rig)["swapped_lenses"].message


def test_a_lens_of_the_other_cameras_size_is_named():
    cameras = views(instants=4)
    cameras["right"] = replace(cameras["right"], image_size=(640, 400))
    with pytest.raises(hc.InputError, match="has the size of left, so it may be given to the wrong camera"):
        hc.calibrate_rig(cameras, intrinsics={"right": true_lenses(PAIR)["left"]})


@pytest.mark.thorough
def test_a_real_pairs_swapped_lenses_are_named(shared):
    cameras = read_rig_set(shared / "rigs" / "euroc-stereo")[0]
    cameras = {name: own.with_views(own.views[::3]) for name, own in cameras.items()}
    first, second = hc.calibrate_rig(cameras).cameras.values()
    rig = hc.calibrate_rig(cameras, intrinsics={"cam0": second, "cam1": first})
    assert "given to the wrong cameras" in reasons_of(rig)["swapped_lenses"].message
