from functools import cache

import cv2
import numpy as np
import pytest
from known_cameras import true_record
from numpy.testing import assert_allclose

from hybrid_calib_ros.cli import main
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.models.rectification import Rectifier, ideal_camera
from hybrid_calib_ros.readout import Readout
from hybrid_calib_ros.simulation.lenses import LENSES


@cache
def scene(name):
    """A small camera's table, its lit mask, and an image whose three channels are each pixel's true ray."""
    lens, record = LENSES[name].scaled(0.25), true_record(name)
    rays = lens.unproject(np.indices(lens.image_size[::-1])[::-1].reshape(2, -1).T)
    table = GenericModel(lens.image_size, record.generic.control_points, record.generic.coverage)
    return table, record.lit, rays.reshape(*lens.image_size[::-1], 3).astype(np.float32)


def misses_px(rectifier, rectified):
    """How far each output pixel is from where the ideal camera puts the ray that it shows."""
    pixels = np.indices(rectified.shape[:2])[::-1].reshape(2, -1).T
    return np.hypot(*(rectifier.model.project(rectified.reshape(-1, 3)) - pixels).T)


@pytest.mark.parametrize("name", ["narrow", "windscreen", "fisheye", "ultra220"])
def test_a_pinhole_image_is_full_and_each_pixel_shows_its_own_ray(name):
    table, lit, image = scene(name)
    rectifier = Rectifier(table, lit=lit)
    assert not rectifier.model.parameters[4:].any()
    # In raw pixels, to 1/32 of which OpenCV 4 rounds its maps: a pinhole's corners magnify that several times.
    wanted = rectifier.model.unproject(np.indices(image.shape[:2])[::-1].reshape(2, -1).T)
    lens, shown = LENSES[name].scaled(0.25), rectifier.rectify(image).reshape(-1, 3).astype(float)
    assert np.hypot(*(lens.project(shown) - lens.project(wanted)).T).max() < 1 / 32


def test_an_equidistant_image_keeps_the_rays_past_90_degrees():
    table, lit, image = scene("ultra220")
    rectifier = Rectifier(table, "equidistant", lit=lit)
    rectified = rectifier.rectify(image)
    assert np.nanmax(misses_px(rectifier, rectified)) < 0.05
    assert np.degrees(np.arccos(np.nanmin(rectified[..., 2]))) > 109
    assert np.isfinite(rectified[..., 2]).mean() > 0.7


def test_the_size_and_the_field_of_view_can_be_set_and_what_is_unseen_is_black():
    table, _, image = scene("windscreen")
    rectifier = Rectifier(table, image_size=(200, 300), field_of_view_deg=90)
    assert rectifier.model.parameters[:2] == pytest.approx(100)
    rectified = rectifier.rectify(np.full(image.shape[:2], 4000, ">u2"))
    assert rectified.shape == (300, 200) and np.unique(rectified).tolist() == [0, 4000]
    assert rectified[150, 100] and not rectified[0, 100]


def test_a_binned_crop_is_rectified_with_the_half_pixel_term():
    table, _, image = scene("windscreen")
    rectifier = Rectifier(table, readout=Readout((2, 2), (40, 20, 400, 240)))
    binned = image[20:260, 40:440].reshape(120, 2, 200, 2, 3).mean(axis=(1, 3))
    assert misses_px(rectifier, rectifier.rectify(binned)).max() < 0.06


def test_bad_requests_are_named():
    table = scene("windscreen")[0]
    for options in ({"projection": "cube"}, {"field_of_view_deg": 180}, {"field_of_view_deg": np.nan}):
        with pytest.raises(InputError, match="must be"):
            ideal_camera(table, **options)
    rectifier = Rectifier(table, image_size=(32, 32))
    with pytest.raises(InputError, match="is 270x480, but the calibration is for 480x270"):
        rectifier.rectify(np.zeros((480, 270), np.uint8))
    with pytest.raises(InputError, match="int64"):
        rectifier.rectify(np.zeros((270, 480), np.int64))


@pytest.fixture
def folders(tmp_path):
    (tmp_path / "result").mkdir()
    (tmp_path / "result/calibration.json").write_text(calibration_json.encode(true_record("windscreen")))
    (tmp_path / "in ü").mkdir()
    return [tmp_path / name for name in ("result", "in ü", "out")]


def test_the_verb_keeps_colour_and_depth_and_skips_bad_files_by_name(folders, caplog):
    result, images, output = folders
    v, u = np.indices((1080, 1920))
    (images / "a.TIFF").write_bytes(cv2.imencode(".tiff", np.dstack([u * 32, v * 32, 0 * u]).astype(np.uint16))[1])
    (images / "small.png").write_bytes(cv2.imencode(".png", np.zeros((20, 20), np.uint8))[1])
    (images / "broken.jpg").write_text("no")
    (images / "notes.txt").write_text("stray")
    assert main(["rectify", str(result), str(images), "-o", str(output), "--output-size", "320x180"]) == 0
    assert sorted(path.name for path in output.iterdir()) == ["a.png", "camera_info.yaml"]
    assert "small.png: the image is 20x20" in caplog.text and "broken.jpg" in caplog.text
    raw_pixels = cv2.imread(str(output / "a.png"), cv2.IMREAD_UNCHANGED)[..., :2].reshape(-1, 2) / 32
    ideal = read_camera(output / "camera_info.yaml").project(LENSES["windscreen"].unproject(raw_pixels))
    assert_allclose(ideal, np.indices((180, 320))[::-1].reshape(2, -1).T, atol=0.02)


def test_the_verb_overwrites_neither_its_input_nor_a_calibration(folders, capsys):
    result, images, output = folders
    for name in ("a.png", "a.jpg"):
        (images / name).write_text("no")
    for inputs, folder, cause in (
        (images, images, "input images"),
        (images, result, "holds a calibration"),
        (images, output, "same name"),
        (result, output, "holds no image"),
        (images / "a.png", output, "no image could be rectified"),
    ):
        assert main(["rectify", str(result), str(inputs), "-o", str(folder), "--output-size", "32x32"]) == 2
        assert cause in capsys.readouterr().err
    assert not output.exists()
