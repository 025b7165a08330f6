"""The lenses that a rig keeps: from files, which are read at the start, or from the drivers' own CameraInfo."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_rig import read_lenses
from hybrid_calib_ros.formats.foreign_calibration import model_in
from hybrid_calib_ros.launching.camera_names import camera_info_topic, raw_topic
from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.common.kept_lenses import DRIVER
from hybrid_calib_ros.nodes.messages.calibrations import readout_of
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.readout import WHOLE_FRAME


class KeptLenses:
    """`sources` are those of `KeptLensSettings`. A file that cannot be read raises InputError before any capture."""

    def __init__(self, node: Node, rig: RigNames, sources: Mapping[str, tuple[str, ...]], timeout_s: float) -> None:
        self._timeout_s, self._log = timeout_s, node.get_logger()
        self._read: dict[str, Camera] = {}
        self._topics: dict[str, str] = {}
        self._infos: dict[str, CameraInfo] = {}
        images = dict(zip(rig.camera_names, rig.images, strict=True))
        for paths in dict.fromkeys(sources.values()):
            cameras = {name: raw_topic(images[name]) for name in sources if sources[name] == paths}
            if DRIVER not in paths:
                for name, (lens, source) in _lenses_in(paths, cameras).items():
                    self._read[name] = lens
                    self._log.info(f"{name} keeps the lens of {source}")
                continue
            for name, image in cameras.items():
                self._topics[name] = camera_info_topic(image)
                note = partial(self._note, name)
                node.create_subscription(CameraInfo, self._topics[name], note, qos_profile_sensor_data)

    def fetch(self, job: Job) -> dict[str, Camera]:
        deadline = time.monotonic() + self._timeout_s
        while silent := [topic for name, topic in self._topics.items() if name not in self._infos]:
            if time.monotonic() > deadline:
                raise Unavailable(f"no CameraInfo has arrived on {silent[0]}, so the driver's lens cannot be kept")
            job.pause(0.05)
        return self._read | {name: _lens_in(self._infos[name], topic) for name, topic in self._topics.items()}

    def _note(self, camera: str, info: CameraInfo) -> None:
        if camera not in self._infos:  # say it now, and not after the person has done the work
            try:
                _lens_in(info, self._topics[camera])
                self._log.info(f"{camera} keeps the lens on {self._topics[camera]}")
            except InputError as error:
                self._log.warning(str(error))
        self._infos[camera] = info


def _lenses_in(paths: Sequence[str], topics: Mapping[str, str]) -> dict[str, tuple[Camera, str]]:
    """Each with where it was found."""
    only = next(iter(topics)) if len(topics) == len(paths) == 1 else None
    given = [(only, Path(os.path.expanduser(path))) for path in paths]
    try:
        found = read_lenses(given, {name: (topic,) for name, topic in topics.items()}, {})
    except InputError as error:
        raise InputError(f"intrinsics: {error}".replace("--cameras", "camera_name:=")) from None
    if missing := [name for name in topics if name not in found]:
        raise InputError(f"{', '.join(paths)} has no lens for {missing[0]}: to keep only some, write CAMERA=FILE")
    return found


def _lens_in(info: CameraInfo, topic: str) -> Camera:
    if not info.k[0]:
        raise InputError(f"{topic} holds no calibration, so there is no lens to keep: start without intrinsics:=driver")
    if readout_of(info) != WHOLE_FRAME:
        raise InputError(f"{topic} says that the images are binned or cropped: keep the driver's lens at full size")
    fields = {
        "image_width": info.width,
        "image_height": info.height,
        "camera_matrix": list(info.k),
        "distortion_model": info.distortion_model,
        "distortion_coefficients": list(info.d),
    }
    return model_in(fields, topic)
