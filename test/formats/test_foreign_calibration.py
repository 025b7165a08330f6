import json
import tempfile
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.formats.foreign_calibration import read_camera, read_camera_info

ROS = """image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500.5, 0, 320, 0, 501, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {data: [-0.1, 0.02, 1e-3, 2e-3, 0]}
"""
OST = """# oST version 5.0 parameters
[image]
width
640
height
480
[left]
camera matrix
500.5 0 320
0 501 240
0 0 1
distortion
-0.1 0.02 0.001 0.002 0
"""
CAMCHAIN = """cam0:
  camera_model: pinhole
  intrinsics: [500.5, 501, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.1, 0.02, 1e-3, 2e-3]
  resolution: [640, 480]
"""
EUROC = """%YAML:1.0
sensor_type: camera
comment: a sensor (left)
T_BS: {cols: 4, rows: 4, data: [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}
resolution: [640, 480]
camera_model: pinhole
intrinsics: [500.5, 501, 320, 240] #fu, fv, cu, cv
distortion_model: radial-tangential
distortion_coefficients: [-0.1, 0.02, 1e-3, 2e-3]
"""
ECHO = """height: 480
width: 640
distortion_model: plumb_bob
d: [-0.1, 0.02, 0.001, 0.002, 0.0]
k: [500.5, 0.0, 320.0, 0.0, 501.0, 240.0, 0.0, 0.0, 1.0]
---
"""
XML = """<?xml version="1.0"?>
<opencv_storage><cameraResolution>640 480</cameraResolution>
<cameraMatrix><rows>3</rows><cols>3</cols><data>500.5 0. 320. 0. 501. 240. 0. 0. 1.</data></cameraMatrix>
<dist_coeffs><sizes>5</sizes><data>-1.e-01 0.02 0.001 0.002 0.</data></dist_coeffs></opencv_storage>
"""
SECOND = "cam1: {camera_model: ds, intrinsics: [-0.2, 0.6, 350, 351, 320, 240], resolution: [640, 480], rostopic: /b}\n"
EXPECTED = [500.5, 501, 320, 240, -0.1, 0.02, 0.001, 0.002, 0]


def read(text, camera=None, encoding="utf-8"):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "camera.yaml").write_bytes(text.encode(encoding))
        return read_camera(path, camera)


@pytest.mark.parametrize("text", [ROS, OST, CAMCHAIN, EUROC, ECHO], ids=["ros", "ost", "camchain", "euroc", "echo"])
def test_the_same_camera_comes_from_each_kind_however_it_was_saved(text):
    for variant, encoding in (
        (text, "utf-8"),
        (text.upper(), "utf-8-sig"),
        (text.replace("\n", " \r\n\r\n"), "utf-16"),
    ):
        model = read(variant, encoding=encoding)
        assert (model.name, model.image_size, model.parameters.tolist()) == ("plumb_bob", (640, 480), EXPECTED)


def test_a_tab_among_spaces_and_jsons_own_escapes():
    assert read(CAMCHAIN.replace("  intrinsics", "\tintrinsics")).parameters.tolist() == EXPECTED
    assert read(json.dumps({"name": "\U0001f4f7", **yaml.safe_load(ECHO[:-4])})).parameters.tolist() == EXPECTED


def test_an_ost_file_may_have_decimal_commas_and_two_cameras():
    assert read(OST.replace(".", ",")).parameters.tolist() == EXPECTED
    assert read(OST + OST.replace("left", "right").replace("500.5", "499"), "right").parameters[0] == 499


def test_an_ini_file_may_have_comments_of_both_kinds_and_values_beside_their_headings():
    text = OST.replace("[image]", "[image] ; size\n; of the sensor").replace("width\n640", "width 640 # px")
    assert read(text.replace("[left]", "[cam #1;a] ; name"), "cam #1;a").parameters.tolist() == EXPECTED


def opencv_file(path, terms, **fields):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    matrices = {"camera_matrix": [[500.5, 0, 320], [0, 501, 240], [0, 0, 1]], "distortion_coefficients": terms}
    for key, value in {"calibration_time": "Mon 09:40", "image_width": 640, "image_height": 480, **fields}.items():
        file.write(key, value)
    file.writeComment("flags: +fix_skew")
    for key, value in matrices.items():
        file.write(key, np.array(value, float))
    file.release()
    return path


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
def test_opencvs_own_files_are_read_as_the_model_that_they_hold(tmp_path, suffix):
    def read_back(terms, **fields):
        model = read_calibration(opencv_file(tmp_path / f"camera{suffix}", terms, **fields))
        assert model.image_size == (640, 480)
        return model.name, model.parameters.tolist()

    four = EXPECTED[4:8]
    assert read_back(EXPECTED[4:]) == read_back([four], fisheye_model=0) == ("plumb_bob", EXPECTED)
    assert read_back(four, fisheye_model=1) == ("equidistant", EXPECTED[:8])
    assert read_back(four, xi=1.5) == ("mei", [*EXPECTED[:4], 1.5, *four])
    with pytest.raises(InputError, match="fisheye's or a pinhole's"):
        read_back(four)
    with pytest.raises(InputError, match="fisheye_model is 1, but the model is plumb_bob"):
        read_back(four, fisheye_model=1, distortion_model="plumb_bob")


def test_opencvs_other_key_names_and_flat_matrices():
    flat = ROS.replace("{data:", "!!opencv-nd-matrix {sizes: [5], dt: d, data:")
    assert read(XML).parameters.tolist() == read("%YAML 1.2\n---\n" + flat).parameters.tolist() == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"), [("前方表示カメラ", "cp932"), ("表", "cp932"), ("功", "cp950"), ("Süd é", "cp1252")]
)
def test_a_name_in_a_legacy_code_page_does_not_break_the_file(tmp_path, caplog, name, encoding):
    (path := tmp_path / "camera.yaml").write_bytes(f'camera_name: "{name}"\n{ROS}'.encode(encoding))
    info = read_camera_info(path)
    assert info.model().parameters.tolist() == EXPECTED and "save it as UTF-8" in caplog.text
    assert info.camera_name == name or encoding == "cp950"  # which GBK can spell too


def test_a_camchains_camera_is_chosen_by_name_or_topic_and_never_in_silence(caplog):
    assert read(CAMCHAIN + SECOND, "CAM1").parameters.tolist() == [350, 351, 320, 240, -0.2, 0.6]
    assert read(CAMCHAIN + SECOND, "/b").name == "double_sphere" and not caplog.text
    assert read(CAMCHAIN + SECOND).name == "plumb_bob" and "cam0, cam1" in caplog.text
    with pytest.raises(InputError, match="no camera 'cam2', only cam0, cam1"):
        read(CAMCHAIN + SECOND, "cam2")


def test_eight_terms_under_plumb_bob_are_the_rational_model():
    assert read(ROS.replace("2e-3, 0]", "2e-3, 0, 0.3, 0, 0]")).named_parameters["k4"] == 0.3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("- 1\n- 2", "neither"),
        (ROS.replace("500.5", "0"), "not calibrated"),
        (ROS.replace("500.5", "500,5"), "10 numbers where 9 are needed; a decimal comma"),
        (ROS.replace("500.5", ".nan"), "camera_matrix holds nan"),
        (ROS.replace("0, 320, 0, 501, 240, 0, 0", "0, 0, 0, 501, 0, 320, 240"), "row by row"),
        (ROS.replace("image_width: 640\n", ""), "image_width is missing"),
        (ROS.replace("640", "640.5"), "whole numbers"),
        (ROS.replace("640", "1e9"), "limit"),
        (ROS.replace("plumb_bob", "fov"), "'fov' is not one of"),
        (ROS.replace("plumb_bob", "equidistant").replace("2e-3, 0]", "2e-3, 0.1]"), "others are not zero"),
        (ROS.replace("2e-3, 0]", "2e-3, 0, 0, 0, 0, 0.1, 0, 0, 0]"), "others are not zero"),
        (ROS.replace("plumb_bob", "rational_polynomial").replace("2e-3, 0]", "2e-3, 0, 1]"), "not 6"),
        (XML.replace("</dist_coeffs>", ""), "line 4: cannot read this XML"),
        (XML.replace("<opencv_storage>", '<!DOCTYPE a [<!ENTITY b "c">]><opencv_storage>'), "DOCTYPE"),
        (OST.replace("0 501", "0 5O1"), "line 10"),
        (OST.replace(" 0.002 0", " 0.002"), "ost.yaml"),
        (CAMCHAIN.replace("radtan", "fov"), "pinhole-radtan"),
        (CAMCHAIN.replace("  distortion_model: radtan\n", ""), "no distortion_model"),
        (CAMCHAIN.replace("500.5, ", ""), "intrinsics has 3 numbers"),
    ],
)
def test_what_is_wrong_is_named_with_the_file(text, cause):
    with pytest.raises(InputError, match=f"camera.yaml.*{cause}"):
        read(text)


@settings(max_examples=200)
@given(
    st.sampled_from([ROS, OST, CAMCHAIN, XML]),
    st.integers(0, 200),
    st.integers(0, 9),
    st.text("[]{}:,-.e019 \n~a", max_size=5),
)
def test_a_damaged_file_gives_a_finite_model_or_an_input_error(text, start, length, inserted):
    try:
        model = read(text[:start] + inserted + text[start + length :])
    except InputError as error:
        assert "camera.yaml" in str(error)
    else:
        assert np.isfinite(model.parameters).all() and model.parameters[:2].min() > 0


@pytest.mark.parametrize(
    ("file", "name", "size", "fx"),
    [
        ("ros/plumb_bob_ost.yaml", "plumb_bob", (640, 480), 645.1),
        ("ros/ost.txt", "plumb_bob", (640, 480), 645.1),
        ("ros/rational_polynomial_tier4.yaml", "rational_polynomial", (2880, 1860), 1519.7),
        ("ros/equidistant_rovio.yaml", "equidistant", (752, 480), 470.3),
        ("ros/flow_style_tractor.yaml", "equidistant", (1280, 720), 635.1),
        ("kalibr/camchain_radtan.yaml", "plumb_bob", (1280, 720), 863.7),
        ("kalibr/camchain_equidistant.yaml", "equidistant", (752, 480), 461.5),
        ("kalibr/camchain_openvins_t265.yaml", "equidistant", (848, 800), 282.0),
        ("../faults/calibrations/opencv_tutorial_fisheye.yml", "equidistant", (640, 720), 190.1),
        ("../faults/calibrations/opencv_tutorial_fisheye.xml", "equidistant", (640, 720), 190.1),
        ("../faults/calibrations/opencv5_flat_distortion.yml", "plumb_bob", (640, 720), 500.0),
        ("../faults/calibrations/calib5.ini", "plumb_bob", (640, 480), 369.3),
        ("../faults/calibrations/cp932_name.yaml", "plumb_bob", (320, 180), 224.8),
        ("../rigs/euroc-room/cam0/sensor.yaml", "plumb_bob", (752, 480), 458.7),
    ],
)
def test_real_files(shared, file, name, size, fx):
    model = read_camera(shared / "files" / file)
    assert (model.name, model.image_size, round(model.parameters[0], 1)) == (name, size, fx)


def test_a_real_ost_txt_equals_its_yaml(shared):
    text, other = (read_camera_info(shared / "files/ros" / name) for name in ("ost.txt", "plumb_bob_ost.yaml"))
    assert all(np.array_equal(getattr(text, key), getattr(other, key)) for key in ("camera_name", "d", "k", "r", "p"))
