"""Several cameras from wherever a team keeps them: our folders, or other tools' files with or without the mounts."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_calibration import is_our_result, read_calibration
from hybrid_calib_ros.formats.foreign_calibration import Fields, NoCamera, model_in, numbers_in, read_all_fields
from hybrid_calib_ros.formats.image_sources.base import visible_entries
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CAMERA_INFO, LAST_ATTEMPT
from hybrid_calib_ros.formats.rig_folder import is_rig, read_rig_folder
from hybrid_calib_ros.formats.rig_inputs.camera_names import match_cameras, match_or_order, names_of_paths
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.text.files import naming

_log = logging.getLogger(__name__)
_ROUNDED_ROTATION = 1e-3  # from orthonormal, with the four decimals that some files have
_DEFAULT_NAMES = ("", "camera", "narrow_stereo")  # which tell no camera from another


@dataclass(frozen=True, eq=False)
class ForeignRig:
    """Another tool's rig. `aliases` are each camera's other names, such as its topic."""

    cameras: Mapping[str, Camera]
    camera_from_rig: Mapping[str, Floats]
    aliases: Mapping[str, Sequence[str]]


AnyRig = RigRecord | ForeignRig


@dataclass(frozen=True, eq=False)
class _Entry:
    """One camera: ours, or the `fields` of another tool's."""

    path: Path
    name: str  # empty if it is the only one in its file
    record: Camera | None = None
    fields: Fields = field(default_factory=dict)

    @property
    def aliases(self) -> list[str]:
        own = self.record.camera_name if isinstance(self.record, CalibrationRecord) else ""
        names = (own, self.fields.get("camera_name"), self.fields.get("rostopic"))
        return [str(name) for name in names if name is not None and name not in _DEFAULT_NAMES]

    def camera(self, size: ImageSize | None = None) -> Camera:
        """`size` serves a file that has none."""
        return self.record or model_in({"resolution": list(size), **self.fields} if size else self.fields, self.path)


def holds_rig(path: Path) -> bool:
    """Ours, or a folder of other tools' files. A camchain counts only where its user asks for a rig."""
    return is_rig(path) or (path.is_dir() and not (path / CALIBRATION).exists() and len(_files_in(path)) > 1)


def read_rig(path: Path) -> AnyRig:
    """Also Kalibr's camchain, ROS's stereo ost.txt, or a folder of ROS's left and right YAML or EuRoC's sensor.yaml."""
    if is_rig(path):
        rig = read_rig_folder(path)
        if rig.verdict.level == "failed":
            _log.warning("%s has the verdict failed, and is not fit for use", path)
        return rig
    entries = _named(_entries(path))
    if len(entries) < 2:
        raise InputError(f"{path} holds one camera, not a rig")
    cameras = {name: entry.camera() for name, entry in entries.items()}
    with naming(path):
        mounts = _mounts([entry.fields for entry in entries.values()])
    aliases = {name: entry.aliases for name, entry in entries.items()}
    return ForeignRig(cameras, dict(zip(entries, mounts, strict=True)), aliases)


def aliases_of(rig: AnyRig, names: Sequence[str] | None = None, source: object = "the rig") -> dict[str, Sequence[str]]:
    """The cameras with these `names`, or all, each with its other names."""
    if unknown := [name for name in names or () if name not in rig.cameras]:
        raise InputError(f"{source} has no camera {unknown[0]}, only {', '.join(rig.cameras)}")
    return {name: rig.aliases[name] if isinstance(rig, ForeignRig) else () for name in names or rig.cameras}


def read_lenses(
    given: Sequence[tuple[str | None, Path]], cameras: Mapping[str, Sequence[str]], sizes: Mapping[str, ImageSize]
) -> dict[str, tuple[Camera, str]]:
    """The lenses of those `cameras` that have one, and where each is from. A path may come with its camera's name."""
    chosen: dict[str, _Entry] = {}
    for camera, path in ((camera, path) for camera, path in given if camera is not None):
        if camera not in cameras or camera in chosen:
            raise InputError(f"{camera}={path} must name one of the cameras {', '.join(cameras)}, and each only once")
        entries = _named(_entries(path))
        matched = match_cameras({camera: cameras[camera]}, {name: each.aliases for name, each in entries.items()})
        if len(entries) > 1 and not matched:
            raise InputError(f"{path} has the cameras {', '.join(entries)}, and none is {camera}")
        chosen[camera] = entries[matched.get(camera, next(iter(entries)))]
    if paths := [path for camera, path in given if camera is None]:
        entries = _named([entry for path in paths for entry in _entries(path)])
        others = {camera: aliases for camera, aliases in cameras.items() if camera not in chosen}
        found, source = {name: each.aliases for name, each in entries.items()}, ", ".join(map(str, paths))
        remedy = "Give each file as CAMERA=FILE, or call the cameras as the file does with --cameras"
        chosen |= {camera: entries[name] for camera, name in match_or_order(others, found, source, remedy).items()}
    return {
        camera: (entry.camera(sizes.get(camera)), f"{entry.name} of " * bool(entry.name) + str(entry.path))
        for camera in cameras
        if (entry := chosen.get(camera))
    }


def _entries(path: Path) -> list[_Entry]:
    if is_rig(path):
        return [_Entry(path, name, camera) for name, camera in read_rig_folder(path).cameras.items()]
    if path.is_dir() and not (path / CALIBRATION).exists() and (files := _files_in(path)):
        return [entry for file in files for entry in _entries(file)]
    if is_our_result(path):
        return [_Entry(path, "", read_calibration(path))]
    cameras = read_all_fields(path)
    return [_Entry(path, name if len(cameras) > 1 else "", fields=fields) for name, fields in cameras.items()]


def _files_in(folder: Path) -> list[Path]:
    """A file for each camera, in the folder itself or in one for each below it."""
    entries = [path for path in visible_entries(folder) if path.name != LAST_ATTEMPT]
    below = [
        next((path / name for name in (CALIBRATION, "sensor.yaml", CAMERA_INFO) if _holds_camera(path / name)), None)
        for path in entries
    ]
    own = [path for path in entries if path.suffix.lower() in (".yaml", ".yml") and _holds_camera(path)]
    return own or [path for path in below if path]


def _holds_camera(path: Path) -> bool:
    """A target's file or an IMU's may lie beside the cameras'."""
    try:
        return path.is_file() and (path.name == CALIBRATION or bool(read_all_fields(path)))
    except NoCamera:
        return False


def _named(entries: Sequence[_Entry]) -> dict[str, _Entry]:
    names = [entry.name for entry in entries]
    if not all(names) or len(set(names)) < len(names):
        names = names_of_paths([entry.path / entry.name for entry in entries])
    return dict(zip(names, entries, strict=True))


def _mounts(cameras: Sequence[Fields]) -> list[Floats]:
    """Each camera's camera_from_rig."""
    if all("t_cn_cnm1" in fields for fields in cameras[1:]):
        mounts = [np.eye(4)]
        for fields in cameras[1:]:
            mounts.append(_rigid(numbers_in(fields, "t_cn_cnm1", 16), "T_cn_cnm1") @ mounts[-1])
    elif all("t_cam_imu" in fields for fields in cameras):
        mounts = [_rigid(numbers_in(fields, "t_cam_imu", 16), "T_cam_imu") for fields in cameras]
    elif key := next((key for key in ("T_BS", "T_imu_cam") if all(key.lower() in each for each in cameras)), None):
        mounts = [np.linalg.inv(_rigid(numbers_in(fields, key.lower(), 16), key)) for fields in cameras]
    elif all("rectification_matrix" in fields and "projection_matrix" in fields for fields in cameras):
        mounts = [_camera_from_rectified(fields) for fields in cameras]
    elif len(cameras) == 2 and {"m2", "r", "t"} <= set(cameras[0]):
        mounts = [np.eye(4), _opencv_mount(cameras[0])]
    else:
        mounts = []
    if not any(each[:3, 3].any() for each in mounts):
        raise InputError(
            "it has lenses, but no mounts: no T_cn_cnm1, no T_BS, no R and T, and no baseline in a projection_matrix"
        )
    return [each @ np.linalg.inv(mounts[0]) for each in mounts]


def _camera_from_rectified(fields: Fields) -> Floats:
    """ROS's P is K' [I | t] in the rectified frame, and R turns the camera's frame into that."""
    p, transform = numbers_in(fields, "projection_matrix", 12).reshape(3, 4), np.eye(4)
    transform[:3, :3] = numbers_in(fields, "rectification_matrix", 9).reshape(3, 3).T
    transform[:3, 3] = transform[:3, :3] @ np.linalg.lstsq(p[:, :3], p[:, 3], rcond=None)[0]
    return _rigid(transform, "rectification_matrix")


def _opencv_mount(fields: Fields) -> Floats:
    transform = np.eye(4)
    transform[:3] = np.column_stack([numbers_in(fields, "r", 9).reshape(3, 3), numbers_in(fields, "t", 3)])
    return _rigid(transform, "R")


def _rigid(numbers: Floats, key: str) -> Floats:
    transform = numbers.reshape(4, 4).copy()
    left, scales, right = np.linalg.svd(transform[:3, :3])
    is_rotation = np.abs(scales - 1).max() < _ROUNDED_ROTATION and np.linalg.det(transform[:3, :3]) > 0
    if not is_rotation or transform[3].tolist() != [0, 0, 0, 1]:
        raise InputError(f"{key} must be a rotation and a shift, row by row")
    transform[:3, :3] = left @ right
    return transform
