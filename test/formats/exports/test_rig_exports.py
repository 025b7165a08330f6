"""Each rig's export is read as its consumer's source reads it, and must then triangulate known points."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from export_consumers import (
    brown,
    double_sphere,
    eucm,
    fisheye,
    integers,
    items,
    kannala_brandt,
    read_ros,
    read_vins,
    reals,
    storage,
)
from known_cameras import true_record
from known_rigs import RIGHT, mounted, moved, true_rig
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.cli import main
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import rig_json
from hybrid_calib_ros.formats.exports import RIG_FORMATS, export
from hybrid_calib_ros.simulation.lenses import LENSES

POINTS = np.array([[0.3, -0.2, 1.5], [-0.25, 0.15, 1.0], [0.1, 0.3, 2.0]])  # in the first camera's frame
BELOW = mounted((0.004, 0.1, 0), (1, 2, -1))
RIGS = {
    "pair": ({"left": "linear", "right": "pinhole"}, [RIGHT]),
    "fisheyes": ({"left": "fisheye", "right": "wide"}, [RIGHT]),
    "three": ({"a": "linear", "b": "pinhole", "c": "fisheye"}, [RIGHT, mounted((-0.1, 0.05, 0.02), (3, 10, 170))]),
    "vertical": ({"top": "linear", "bottom": "pinhole"}, [BELOW]),
    "swapped": ({"left": "linear", "right": "pinhole"}, [np.linalg.inv(RIGHT)]),
    "converging": ({"left": "linear", "right": "pinhole"}, [mounted((1.2, 0, 0.4), (0, -45, 0))]),
}
SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's image_geometry is built for it
TRIANGULATE = """
import json, sys
from types import SimpleNamespace as Fields
from image_geometry import StereoCameraModel
roi, header = Fields(x_offset=0, y_offset=0, width=0, height=0), Fields(frame_id="", stamp=0)
answers = []
for infos, pixels in json.load(sys.stdin):
    pair = StereoCameraModel()
    pair.fromCameraInfo(*(Fields(**info, binning_x=0, binning_y=0, roi=roi, header=header) for info in infos))
    rectified = [(pair.left.rectifyPoint(left), pair.right.rectifyPoint(right)) for left, right in zip(*pixels)]
    answers.append([[*map(float, pair.projectPixelTo3d(l, l[0] - r[0])), float(l[1] - r[1])] for l, r in rectified])
print(answers)
"""


@cache
def exported(rig_name, format_name):
    return export(true_rig(*RIGS[rig_name]), format_name)


def written(rig_name, format_name, folder):
    """The first file."""
    files = exported(rig_name, format_name).files
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / next(iter(files))


def true_pixels(rig_name):
    lenses, mounts = RIGS[rig_name]
    places = zip(lenses.values(), (np.eye(4), *mounts), strict=True)
    return [LENSES[lens].project(moved(mount, POINTS)) for lens, mount in places]


def triangulated(cameras, pixels):
    """`cameras` are each a function from unit rays to pixels, and a 4x4 camera_from_world."""

    def misses(points):
        seen = (moved(mount, points.reshape(-1, 3)) for _, mount in cameras)
        rays = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in seen)
        return np.ravel([camera[0](each) for camera, each in zip(cameras, rays, strict=True)]) - np.ravel(pixels)

    return least_squares(misses, np.tile([0, 0, 1.0], len(POINTS))).x.reshape(-1, 3)


def rigid(rotation, translation):
    return np.vstack([np.column_stack([rotation, translation]), [0, 0, 0, 1]])


def lens(project, *parameters):
    return lambda rays: project(rays, *parameters)


def joints(folder):
    """Each child's parent, and its pose there: rpy turns about the fixed x, then y, then z."""
    robot, poses = ElementTree.parse(folder / "rig.urdf").getroot(), {}
    links = [link.get("name") for link in robot.iter("link")]
    for joint in robot.iter("joint"):
        xyz, rpy = (np.array(joint.find("origin").get(key).split(), float) for key in ("xyz", "rpy"))
        x, y, z = (cv2.Rodrigues(turn)[0] for turn in np.diag(rpy))
        assert joint.get("type") == "fixed" and joint.find("parent").get("link") == links[0]
        poses[joint.find("child").get("link")] = rigid(z @ y @ x, xyz)
    assert list(poses) == links[1:]
    return {links[0]: np.eye(4)} | poses


def ros(path):
    frames = {frame: pose for frame, pose in joints(path.parent).items() if frame.endswith("_optical_frame")}
    files = (path.with_name(frame.replace("_optical_frame", ".yaml")) for frame in frames)
    return [
        (lambda rays, file=file: read_ros(file, rays)[1], np.linalg.inv(pose))
        for file, pose in zip(files, frames.values(), strict=True)
    ]


def opencv(path):
    file = storage(path)
    get, cameras = file.getNode, []
    for number, mount in ((1, np.eye(4)), (2, rigid(get("R").mat(), get("T").mat()))):
        k, d = get(f"M{number}").mat(), get(f"D{number}").mat().ravel()
        project = fisheye if integers(get(f"fisheye_model{number}"))[0] else brown
        cameras.append((lens(project, k[0, 0], k[1, 1], k[0, 2], k[1, 2], *d), mount))
    return cameras


def kalibr(path):
    chain, cameras = yaml.safe_load(path.read_text()), []
    assert "T_cn_cnm1" not in chain["cam0"]
    for index, camera in enumerate(chain[f"cam{index}"] for index in range(len(chain))):
        assert camera["cam_overlaps"] == [other for other in range(len(chain)) if abs(other - index) == 1]
        by_distortion = {"radtan": brown, "equidistant": fisheye}.get(camera["distortion_model"])
        project = {"pinhole": by_distortion, "ds": double_sphere, "eucm": eucm}[camera["camera_model"]]
        mount = camera["T_cn_cnm1"] @ cameras[-1][1] if index else np.eye(4)
        cameras.append((lens(project, *camera["intrinsics"], *camera["distortion_coeffs"]), mount))
    return cameras


def openvins(path):
    file, cameras = storage(path), []
    while not (node := file.getNode(f"cam{len(cameras)}")).empty():
        camera_to_imu = np.array([reals(*items(row)) for row in items(node.getNode("T_imu_cam"))])
        turn = camera_to_imu[:3, :3].T
        project = fisheye if node.getNode("distortion_model").string() == "equidistant" else brown
        values = reals(*items(node.getNode("intrinsics")), *items(node.getNode("distortion_coeffs")))
        cameras.append((lens(project, *values), rigid(turn, -turn @ camera_to_imu[:3, 3])))
    return cameras


def orbslam3(path):
    file = storage(path)
    get, pinhole = file.getNode, file.getNode("Camera.type").string() == "PinHole"
    left_from_right = get("Stereo.T_c1_c2").mat()
    assert left_from_right.dtype == np.float32 and reals(get("Stereo.ThDepth"))
    project, terms = (brown, "k1 k2 p1 p2 k3") if pinhole else (kannala_brandt, "k1 k2 k3 k4")
    return [
        (lens(project, *reals(*(get(f"Camera{number}.{key}") for key in f"fx fy cx cy {terms}".split()))), mount)
        for number, mount in ((1, np.eye(4)), (2, np.linalg.inv(left_from_right)))
    ]


def vins(path):
    file, cameras = storage(path), []
    assert integers(*map(file.getNode, ("imu", "num_of_cam", "estimate_extrinsic"))) == (0, 2, 0)
    for index in (0, 1):
        pose, named = file.getNode(f"body_T_cam{index}").mat(), path.parent / file.getNode(f"cam{index}_calib").string()
        mount = rigid(pose[:3, :3].T, -pose[:3, :3].T @ pose[:3, 3])
        cameras.append((lambda rays, named=named: read_vins(named, rays)[1], mount))
    return cameras


def basalt(path):
    fields, cameras = json.loads(path.read_text())["value0"], []
    for pose, camera, _ in zip(fields["T_imu_cam"], fields["intrinsics"], fields["resolution"], strict=True):
        project, keys = {
            "kb4": (kannala_brandt, "fx fy cx cy k1 k2 k3 k4"),
            "ds": (double_sphere, "xi alpha fx fy cx cy"),
            "eucm": (eucm, "alpha beta fx fy cx cy"),
        }[camera["camera_type"]]
        turn = Rotation.from_quat([pose[f"q{axis}"] for axis in "xyzw"]).as_matrix()
        imu_from_camera = rigid(turn, [pose[f"p{axis}"] for axis in "xyz"])
        cameras.append((lens(project, *map(camera["intrinsics"].get, keys.split())), np.linalg.inv(imu_from_camera)))
    return cameras


def colmap(path):
    pycolmap = pytest.importorskip("pycolmap")
    (config,) = pycolmap.read_rig_config(str(path))
    assert [camera.ref_sensor for camera in config.cameras] == [True] + [False] * (len(config.cameras) - 1)
    return [
        (
            lambda rays, camera=each.camera: camera.img_from_cam(rays) - 0.5,
            np.eye(4) if each.ref_sensor else np.vstack([each.cam_from_rig.matrix(), [0, 0, 0, 1]]),
        )
        for each in config.cameras
    ]


READERS = {reader.__name__: reader for reader in (ros, opencv, kalibr, openvins, orbslam3, vins, basalt, colmap)}
ONLY_PAIRS = ("opencv", "orbslam3", "vins")


@pytest.mark.parametrize(
    ("rig", "name"),
    [*(("pair" if name in ONLY_PAIRS else "three", name) for name in RIG_FORMATS), ("fisheyes", "orbslam3")],
)
def test_the_consumer_triangulates_known_points(tmp_path, rig, name):
    cameras, pixels = READERS[name](written(rig, name, tmp_path)), true_pixels(rig)
    assert len(cameras) == len(pixels)
    for other in range(1, len(cameras)):
        assert_allclose(triangulated([cameras[0], cameras[other]], [pixels[0], pixels[other]]), POINTS, atol=0.005)


@pytest.mark.parametrize("rig", ["pair", "fisheyes", "vertical", "swapped", "converging"])
def test_opencv_rectifies_to_rows_and_its_q_gives_the_points(tmp_path, rig):
    file = storage(written(rig, "opencv", tmp_path))
    rectified = []
    for number, pixels in enumerate(true_pixels(rig), 1):
        k, d, r, p = (file.getNode(f"{key}{number}").mat() for key in "MDRP")
        module = cv2.fisheye if file.getNode(f"fisheye_model{number}").real() else cv2
        rectified.append(module.undistortPoints(pixels[:, None], k, d, R=r, P=p)[:, 0])
    left, right = rectified
    assert_allclose(left[:, 1], right[:, 1], atol=0.1)
    points = cv2.perspectiveTransform(np.c_[left, left[:, 0] - right[:, 0]][None], file.getNode("Q").mat())[0]
    assert_allclose(points @ file.getNode("R1").mat(), POINTS, atol=0.005)


@pytest.mark.parametrize("rig", ["pair", "converging"])
def test_stereo_image_procs_formulas_give_the_depth(tmp_path, rig):
    """processDisparity takes the difference of the two cx off the disparity, and image_geometry's Q does so again."""
    written(rig, "ros", tmp_path)
    files = [yaml.safe_load((tmp_path / f"{name}.yaml").read_text()) for name in RIGS[rig][0]]
    keys = ("camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix")
    left, right = ([np.reshape(file[key]["data"], (file[key]["rows"], -1)) for key in keys] for file in files)
    columns = []
    for (k, d, r, p), pixels in zip((left, right), true_pixels(rig), strict=True):
        columns.append(cv2.undistortPoints(pixels[:, None], k, d, R=r, P=p)[:, 0, 0])
    two_views = storage(written(rig, "opencv", tmp_path))
    for name in ("P1", "P2"):  # the one view holds both
        ends = left[3][:, :3] @ np.linalg.solve(two_views.getNode(name).mat()[:, :3], [[0, 1919], [0, 0], [1, 1]])
        assert -1 < ends[0, 0] < ends[0, 1] < 1920
    disparity = columns[0] - columns[1] - 2 * (left[3][0, 2] - right[3][0, 2])
    assert_allclose(-right[3][0, 3] / disparity, POINTS @ left[2][2], atol=0.005)


def test_the_real_image_geometry_finds_the_points_in_the_urdfs_rectified_frame(tmp_path):
    if not os.path.isdir("/usr/lib/python3/dist-packages/image_geometry"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("python3-image-geometry is not installed")
    keys = {"K": "camera_matrix", "D": "distortion_coefficients", "R": "rectification_matrix", "P": "projection_matrix"}
    requests, frames = [], []
    for rig in ("pair", "vertical", "swapped"):
        written(rig, "ros", tmp_path)
        files = [yaml.safe_load((tmp_path / f"{name}.yaml").read_text()) for name in RIGS[rig][0]]
        infos = [{short: file[key]["data"] for short, key in keys.items()} for file in files]
        left, right = (info["P"] for info in infos)
        assert right[3] < 0 and [*right[:3], 0, *right[4:]] == left  # as the C++ and RTAB-Map demand
        infos = [info | {key.lower(): info[key] for key in keys} | {"width": 1920, "height": 1080} for info in infos]
        requests.append([infos, np.array(true_pixels(rig)).tolist()])
        frames.append(list(joints(tmp_path).values())[-1])
    printed = subprocess.check_output([SYSTEM_PYTHON, "-I", "-c", TRIANGULATE], input=json.dumps(requests), text=True)
    for answer, first_from_rectified in zip(np.array(json.loads(printed)), frames, strict=True):
        assert_allclose(moved(first_from_rectified, answer[:, :3]), POINTS, atol=0.002)
        assert np.abs(answer[:, 3]).max() < 0.02


@pytest.mark.skipif(not importlib.util.find_spec("pyorbslam3"), reason="there is no pyorbslam3")
@pytest.mark.parametrize(("rig", "kind"), [("pair", "Pinhole"), ("fisheyes", "Kannala-Brandt")])
def test_the_real_orbslam3_starts_in_stereo(tmp_path, rig, kind):
    written(rig, "orbslam3", tmp_path)
    (tmp_path / "words.txt").write_text("2 1 0 0" + "".join(f"\n0 1{f' {byte}' * 32} 1" for byte in (0, 255)))
    start = "import os, pyorbslam3 as o; slam = o.Slam('words.txt', 'stereo.yaml', o.Sensor.STEREO); os._exit(0)"
    printed = subprocess.check_output([sys.executable, "-c", start], cwd=tmp_path, text=True, timeout=300)
    assert f"Camera 2 parameters ({kind}" in printed
    assert float(re.search(r"Stereo baseline: (\S+)", printed)[1]) == pytest.approx(np.linalg.norm(RIGHT[:3, 3]), 1e-4)
    if rig == "fisheyes":
        (begin, end), other = (map(int, found) for found in re.findall(r"area: \[ (\d+) , (\d+) \]", printed))
        assert 50 < begin < 500 < 1400 < end and list(other) == [0, 1919]  # the first sees more than the second


@pytest.mark.parametrize(
    ("rig", "name", "words"),
    [
        ("swapped", "opencv", "--cameras right,left"),
        ("vertical", "ros", "by a quarter"),
        ("converging", "opencv", r"disparity of -\d+ px"),
        ("converging", "ros", "one cx"),
        ("three", "ros", "own R and P"),
        ("fisheyes", "orbslam3", r"keys of Camera1, which here is up to \d+"),
    ],
)
def test_what_would_surprise_is_said(rig, name, words):
    assert re.search(words, " ".join(exported(rig, name).warnings))


def test_orbslam3_gets_a_vertical_pair_as_fisheyes_which_it_does_not_rectify():
    assert 'Camera.type: "KannalaBrandt8"' in exported("vertical", "orbslam3").files["stereo.yaml"]


def test_what_a_consumer_cannot_hold_is_refused():
    three, apart = true_rig(*RIGS["three"]), true_rig(RIGS["pair"][0], [mounted((0.1, 0, -0.1), (0, 90, 0))])
    left, right = true_record("linear"), true_record("pinhole")
    larger = replace(right, observations=replace(right.observations, image_size=(2000, 1080)))
    unequal = replace(true_rig(*RIGS["pair"]), cameras={"left": left, "right": larger})
    for rig, name, words in (
        *((three, name, "holds two cameras, not 3") for name in ONLY_PAIRS),
        (three, "schoeps", "holds one camera"),
        (unequal, "orbslam3", "left is 1920x1080 and right is 2000x1080"),
        (apart, "vins", "share no view"),
        (three, "none", "there is no format"),
    ):
        with pytest.raises(InputError, match=words):
            export(rig, name)
    with pytest.raises(CalibrationError, match="verdict failed"):
        export(true_rig(*RIGS["pair"], level="failed"), "ros")


def test_odd_names_stay_apart_and_a_sideways_camera_keeps_its_pose(tmp_path):
    mounts = [mounted((0.1, 0, -0.1), (0, 90, 0)), mounted((0, 0, -0.2), (0, 180, 0))]
    result = export(true_rig(dict.fromkeys(['<a"/>', "A", "右"], "linear"), mounts), "ros")
    assert list(result.files) == ["a.yaml", "A_1.yaml", "cam2.yaml", "rig.urdf"]
    (tmp_path / "rig.urdf").write_text(result.files["rig.urdf"])
    assert_allclose(list(joints(tmp_path).values())[1:], np.linalg.inv(mounts), atol=1e-7)


def test_the_command_picks_cameras_and_writes_a_file_or_a_folder(tmp_path, capsys):
    (tmp_path / "rig.json").write_text(rig_json.encode(true_rig(*RIGS["three"])))

    def run(name, output, cameras):
        return main(["export", str(tmp_path), "-f", name, "-o", str(tmp_path / output), "--cameras", cameras])

    assert run("opencv", "pair.yaml", "b, a") == 0
    assert_allclose(opencv(tmp_path / "pair.yaml")[1][1], np.linalg.inv(RIGHT), atol=1e-12)
    assert run("ros", "ros", "a,b") == 0 and run("ros", "one.yaml", "b") == 0
    assert "b: model plumb_bob. Against the generic model" in capsys.readouterr().out
    for arguments, words in (
        (("ros", "new.yaml", "a,b"), "must name a folder"),
        (("opencv", "rig.json", "a,b"), "part of the calibration"),
        (("opencv", "new.yaml", "a,a"), "each of a, b, c at most once"),
    ):
        assert run(*arguments) == 2 and words in capsys.readouterr().err
    names = sorted(path.name for path in tmp_path.glob("**/*.*"))
    assert names == ["a.yaml", "b.yaml", "one.yaml", "pair.yaml", "rig.json", "rig.urdf"]
