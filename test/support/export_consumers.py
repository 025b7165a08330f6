"""Each export read as its consumer reads it, into a function from rays to our pixels.

The formulas are OpenCV's or are written out here, so that a mistake in ours cannot cancel itself.
"""

import json

import cv2
import numpy as np
import pytest
import yaml
from scipy.interpolate import BSpline


def brown(rays, fx, fy, cx, cy, *terms):
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    return cv2.projectPoints(rays[:, None], np.zeros(3), np.zeros(3), matrix, np.array(terms))[0][:, 0]


def fisheye(rays, fx, fy, cx, cy, *terms):
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    return cv2.fisheye.projectPoints(rays[None], np.zeros(3), np.zeros(3), matrix, np.array(terms))[0].reshape(-1, 2)


def kannala_brandt(rays, fx, fy, cx, cy, *terms):
    theta, phi = np.arccos(rays[:, 2]), np.arctan2(rays[:, 1], rays[:, 0])
    radius = theta + sum(k * theta ** (3 + 2 * n) for n, k in enumerate(terms))
    return np.column_stack([fx * radius * np.cos(phi) + cx, fy * radius * np.sin(phi) + cy])


def omni(rays, xi, *pinhole):
    return brown(rays + np.array([0, 0, xi]), *pinhole)


def eucm(rays, alpha, beta, fx, fy, cx, cy):
    depth = alpha * np.sqrt(rays**2 @ [beta, beta, 1]) + (1 - alpha) * rays[:, 2]
    return rays[:, :2] / depth[:, None] * (fx, fy) + (cx, cy)


def double_sphere(rays, xi, alpha, *pinhole):
    return eucm(rays + np.array([0, 0, xi]), alpha, 1, *pinhole)


def storage(path):
    assert path.read_text().startswith("%YAML:1.0\n")
    return cv2.FileStorage(str(path), cv2.FILE_STORAGE_READ)


def reals(*nodes):
    assert all(node.isReal() for node in nodes)
    return [node.real() for node in nodes]


def integers(*nodes):
    assert all(node.isInt() for node in nodes)
    return tuple(int(node.real()) for node in nodes)


def items(node):
    assert node.isSeq()
    return [node.at(index) for index in range(node.size())]


def read_ros(path, rays):
    fields = yaml.safe_load(path.read_text())
    k, d = fields["camera_matrix"]["data"], fields["distortion_coefficients"]["data"]
    assert all(isinstance(value, float) for value in k + d)
    assert len(d) == {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}[fields["distortion_model"]]
    project = fisheye if fields["distortion_model"] == "equidistant" else brown
    return (fields["image_width"], fields["image_height"]), project(rays, k[0], k[4], k[2], k[5], *d)


def read_opencv(path, rays):
    file = storage(path)
    k, d = file.getNode("camera_matrix").mat(), file.getNode("distortion_coefficients").mat().ravel()
    project = fisheye if integers(file.getNode("fisheye_model"))[0] else brown
    size = integers(file.getNode("image_width"), file.getNode("image_height"))
    return size, project(rays, k[0, 0], k[1, 1], k[0, 2], k[1, 2], *d)


def read_kalibr(path, rays):
    camera = yaml.safe_load(path.read_text())["cam0"]
    kind, values = (camera["camera_model"], camera["distortion_model"]), camera["intrinsics"]
    assert isinstance(camera["rostopic"], str) and camera["cam_overlaps"] == []
    assert all(isinstance(value, float) for value in values + camera["distortion_coeffs"])
    assert len(camera["distortion_coeffs"]) == (0 if kind[1] == "none" else 4)
    assert {"pinhole": True, "omni": values[0] >= 0, "ds": 0 <= values[1] < 1, "eucm": 0 <= values[0] < 1}[kind[0]]
    assert min(values[-4:]) >= 0
    project = {
        ("pinhole", "radtan"): brown,
        ("pinhole", "equidistant"): fisheye,
        ("omni", "radtan"): omni,
        ("ds", "none"): double_sphere,
        ("eucm", "none"): eucm,
    }[kind]
    return tuple(camera["resolution"]), project(rays, *values, *camera["distortion_coeffs"])


def read_openvins(path, rays):
    file = storage(path)
    get = file.getNode("cam0").getNode
    assert [reals(*items(row)) for row in items(get("T_imu_cam"))] == np.eye(4).tolist()
    assert get("rostopic").string().startswith("/")
    project = fisheye if get("distortion_model").string() == "equidistant" else brown
    values = reals(*items(get("intrinsics"))[:4], *items(get("distortion_coeffs"))[:4])
    return integers(*items(get("resolution"))), project(rays, *values)


def read_orbslam3(path, rays):
    file = storage(path)
    get = file.getNode
    assert get("File.version").string() == "1.0"
    integers(get("Camera.fps"), get("Camera.RGB"))
    integers(*(get(f"ORBextractor.{key}") for key in ("nFeatures", "nLevels", "iniThFAST", "minThFAST")))
    viewer = ["KeyFrameSize", "KeyFrameLineWidth", "GraphLineWidth", "PointSize", "CameraSize", "CameraLineWidth"]
    reals(get("ORBextractor.scaleFactor"), *(get(f"Viewer.{key}") for key in viewer))
    reals(*(get(f"Viewer.Viewpoint{axis}") for axis in "XYZF"))
    project, terms = {"PinHole": (brown, "k1 k2 p1 p2 k3"), "KannalaBrandt8": (kannala_brandt, "k1 k2 k3 k4")}[
        get("Camera.type").string()
    ]
    values = reals(*(get(f"Camera1.{key}") for key in f"fx fy cx cy {terms}".split()))
    return integers(get("Camera.width"), get("Camera.height")), project(rays, *values)


def read_vins(path, rays):
    file = storage(path)

    def section(name, keys):
        return reals(*(file.getNode(f"{name}_parameters").getNode(key) for key in keys.split()))

    kind = file.getNode("model_type").string()
    if kind == "KANNALA_BRANDT":
        pixels = kannala_brandt(rays, *section("projection", "mu mv u0 v0 k2 k3 k4 k5"))
    elif kind == "MEI":
        focal = section("projection", "gamma1 gamma2 u0 v0")
        pixels = omni(rays, *section("mirror", "xi"), *focal, *section("distortion", "k1 k2 p1 p2"))
    else:
        assert kind == "PINHOLE"
        pixels = brown(rays, *section("projection", "fx fy cx cy"), *section("distortion", "k1 k2 p1 p2"))
    return integers(file.getNode("image_width"), file.getNode("image_height")), pixels


def read_basalt(path, rays):
    fields = json.loads(path.read_text())["value0"]
    lengths = {"calib_accel_bias": 9, "calib_gyro_bias": 12, "T_imu_cam": 1, "vignette": 0}
    lengths |= {f"{sensor}_{kind}_std": 3 for sensor in ("accel", "gyro") for kind in ("noise", "bias")}
    assert {key: len(fields[key]) for key in lengths} == lengths
    assert fields["imu_update_rate"] > 0 and isinstance(fields["cam_time_offset_ns"], int)
    (camera,), (size,) = fields["intrinsics"], fields["resolution"]
    project, keys = {
        "kb4": (kannala_brandt, "fx fy cx cy k1 k2 k3 k4"),
        "ds": (double_sphere, "xi alpha fx fy cx cy"),
        "eucm": (eucm, "alpha beta fx fy cx cy"),
    }[camera["camera_type"]]
    return tuple(size), project(rays, *(camera["intrinsics"][key] for key in keys.split()))


def read_colmap(path, rays):
    pycolmap = pytest.importorskip("pycolmap")
    (path.parent / "cameras.txt").write_text(path.read_text())
    for name in ("images.txt", "points3D.txt"):
        (path.parent / name).touch()
    camera = pycolmap.Reconstruction(str(path.parent)).cameras[1]
    options = pycolmap.IncrementalPipelineOptions()
    limits = options.min_focal_length_ratio, options.max_focal_length_ratio, options.max_extra_param
    assert not camera.has_bogus_params(*limits)
    return (camera.width, camera.height), camera.img_from_cam(rays) - 0.5


def ocamcalib_rows(path):
    """The five rows of numbers. Its reader skips exactly one line of text before each."""
    lines = [line for line in path.read_text().splitlines() if line]
    assert len(lines) == 10 and all(line.startswith("#") for line in lines[::2])
    direct, inverse, centre, affine, size = (np.array(line.split(), dtype=float) for line in lines[1::2])
    assert direct[0] == len(direct) - 1 and inverse[0] == len(inverse) - 1 <= 64
    return direct[1:], inverse[1:], centre, np.append(affine, 1).reshape(2, 2), size


def read_ocamcalib(path, rays):
    _, inverse, centre, affine, (height, width) = ocamcalib_rows(path)
    plane, z = rays[:, [1, 0]], -rays[:, 2]
    side = np.hypot(*plane.T)
    radius = np.polyval(inverse[::-1], np.arctan(z / side))
    return (width, height), ((plane * (radius / side)[:, None]) @ affine.T + centre)[:, ::-1]


def ocamcalib_rays(path, pixels):
    direct, _, centre, affine, _ = ocamcalib_rows(path)
    x, y = np.linalg.solve(affine, (pixels[:, ::-1] - centre).T)
    rays = np.column_stack([y, x, -np.polyval(direct[::-1], np.hypot(x, y))])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def schoeps_rays(path, pixels):
    """Its reader takes one tag a line, knows no others, and normalises the grid's points."""
    lines = [line.replace(" ", "").split(":") for line in path.read_text().splitlines() if not line.startswith("#")]
    fields = {key: yaml.safe_load(value) if key != "grid" else json.loads(value) for key, value in lines}
    assert fields == yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    assert fields["type"] == "CentralGenericModel" and len(fields) == 10 and lines[-1][0] == "grid"
    grid = np.reshape(fields["grid"], (fields["grid_height"], fields["grid_width"], 3))
    weights = []
    for along, axis, count in zip(pixels.T + 0.5, "xy", grid.shape[1::-1], strict=True):
        low, high = fields[f"calibration_min_{axis}"], fields[f"calibration_max_{axis}"]
        place = 1 + (count - 3) * (along - low) / (high + 1 - low)
        weights.append(BSpline(np.arange(count + 4) - 2, np.eye(count), 3)(place))
    rays = np.einsum("nc,nr,rck->nk", *weights, grid / np.linalg.norm(grid, axis=2, keepdims=True), optimize=True)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


READERS = {name.removeprefix("read_"): reader for name, reader in dict(globals()).items() if name.startswith("read_")}
