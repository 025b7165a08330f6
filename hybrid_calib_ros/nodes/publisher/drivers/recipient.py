"""One camera's driver as the recipient of a calibration: what it holds, what it should get, and the files for it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.camera_info import CameraInfoData, camera_info_yaml
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.messages.calibrations import fitted_camera_info
from hybrid_calib_ros.nodes.publisher.cameras.camera import Camera
from hybrid_calib_ros.nodes.publisher.cameras.served import Served
from hybrid_calib_ros.nodes.publisher.drivers.copies import DriverCopies, read_copy, same_calibration
from hybrid_calib_ros.nodes.publisher.drivers.hidden_files import copy_files
from hybrid_calib_ros.nodes.publisher.drivers.service import (
    ANSWER_TIMEOUT_S,
    Refused,
    camera_info_url,
    find_service,
    info_topics_behind,
    set_camera_info,
    wait_until,
)
from hybrid_calib_ros.readout import WHOLE_FRAME

_NO_ROTATION = 1e-6  # a file's rounding. A rectified pair's R is off the identity by a thousand times that
_SHOWN_WITHIN_S = 2.0  # by then even a camera at 1 Hz has published its new values, and our queue has drained
_SAVED = "camera_info.yaml"


class WouldDestroyStereo(CalibrationError):
    """No file is a way round that."""


class NotApplied(Refused):
    """The driver has answered with success, and goes on publishing what it held."""


def is_stereo(info: CameraInfo) -> bool:
    """R rotates the camera onto its pair's common plane, and P's fourth column holds the baseline."""
    rotates = np.any(info.r) and np.abs(np.reshape(info.r, (3, 3)) - np.eye(3)).max() > _NO_ROTATION
    return bool(rotates or np.reshape(info.p, (3, 4))[:, 3].any())


@dataclass(frozen=True)
class Delivery:
    """Values for a driver, with all checked and copied. It `held` others, and `copy` is the file of its own."""

    recipient: Recipient
    service: str
    info: CameraInfo
    held: CameraInfo | None
    copy: Path | None


class Recipient:
    """All but `holds` is for the background thread. It may wait, and raises CalibrationError or InputError."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self.name = camera.setup.name
        self.driver = camera.driver

    @property
    def copies(self) -> DriverCopies:
        return DriverCopies(self._camera.setup.folder / "driver", self.name)

    @property
    def copied_files(self) -> Path:
        return self._camera.setup.folder / "driver" / "files"

    def holds(self) -> str:
        """One of PublisherState's words."""
        if (held := self.driver.held) is None:
            return PublisherState.DRIVER_UNKNOWN
        served = self._camera.live()
        if is_stereo(held) and not (served and served.stereo):
            return PublisherState.DRIVER_STEREO
        if not held.k[0]:
            return PublisherState.DRIVER_UNCALIBRATED
        with suppress(InputError):
            if same_calibration(held, self.live_values()):
                return PublisherState.DRIVER_LIVE
        return PublisherState.DRIVER_OTHER

    def read(self) -> CameraInfo | None:
        """What the driver holds, or None if it publishes no CameraInfo."""
        driver = self.driver
        if not wait_until(lambda: driver.held is not None or not driver.is_published, ANSWER_TIMEOUT_S):
            raise CalibrationError(f"nothing arrives on {driver.topic}, so no copy of its values can be kept")
        return driver.held

    def service(self) -> str:
        camera = self._camera
        name = camera.setup.driver_service or find_service(camera.node, camera.setup.image_topic)
        infos = info_topics_behind(camera.node, camera.node.resolve_service_name(name))
        if infos and self.driver.held is None:
            raise CalibrationError(
                f"it publishes nothing on {self.driver.topic}, so no copy of its values can be kept: if they are on "
                f"{' or '.join(infos)}, say so in the parameter driver_topic"
            )
        return name

    def give(self, service: str, info: CameraInfo) -> None:
        """A driver that publishes nothing in the meantime is taken at its word."""
        driver = self.driver
        before = driver.held
        set_camera_info(self._camera.node, service, info)
        if before is None or same_calibration(before, info):
            return
        count = driver.received + 1  # one may have been on its way
        has_changed = wait_until(lambda: not same_calibration(driver.held or info, before), _SHOWN_WITHIN_S)
        if not has_changed and driver.received > count:
            raise NotApplied(
                f"{service} answered with success, but {driver.topic} still holds the values from before. The driver "
                "may use the new ones after a restart"
            )

    def live_values(self) -> CameraInfo:
        served = self._served()
        fit = self._camera.fit(served.lens)
        stated = self.driver.readout
        if stated not in (WHOLE_FRAME, fit.readout):
            raise InputError("the driver would apply its binning or crop to it a second time; calibrate at full size")
        # A driver that states its own binning and crop wants the calibration without them.
        return fitted_camera_info(served.info, fit.full_size, WHOLE_FRAME if fit.readout == stated else fit.readout)

    def save(self) -> Path:
        """Write the live calibration as a file for the driver. Raises OSError."""
        served = self._served()
        path = self._camera.setup.folder / _SAVED
        try:
            size = self._camera.fit(served.lens).full_size
        except InputError:
            size = served.lens.image_size
        _save(path, served.info, size)
        return path

    def delivery_of_live(self) -> Delivery:
        served = self._served()
        held = self.read()
        if held is not None and is_stereo(held) and not served.stereo:
            raise WouldDestroyStereo(
                f"{self.driver.topic} holds a stereo camera's R and P, and a single camera's would destroy its "
                "rectification and baseline. Calibrate the pair together with rig:=true, or have single-camera "
                "consumers read our camera_info"
            )
        info = self.live_values()
        service = self.service()
        try:
            copy = self.copies.newest()
            if held is not None and not (copy and same_calibration(held, info)):
                copy = self.copies.keep(held)
            if held is not None and not held.k[0]:
                node = self._camera.node
                copy_files(camera_info_url(node, node.resolve_service_name(service)), self.copied_files)
            self.copies.note_given(served.id, info)
        except OSError as error:
            raise CalibrationError(f"no copy of its values can be kept, as {error}") from None
        return Delivery(self, service, info, held, copy)

    def delivery_of_copy(self, path: Path) -> Delivery:
        info = read_copy(path)
        held = self.read()
        if held is not None and not same_calibration(held, info) and not self.copies.came_from_us(held):
            raise CalibrationError(f"{self.driver.topic} holds newer values from elsewhere, which are left alone")
        return Delivery(self, self.service(), info, held, path)

    def _served(self) -> Served:
        if (served := self._camera.live()) is None:
            raise InputError("there is no calibration for it")
        return served


def renew_saved_file(folder: Path, info: CameraInfoData, *, rescaled: bool) -> None:
    """A driver may have it as its camera_info_url, so it follows the live calibration. Raises OSError."""
    if (path := folder / _SAVED).is_file():
        size = re.findall(rb"image_(?:width|height): ([1-9][0-9]{0,4})\n", path.read_bytes())
        keeps_size = rescaled and len(size) == 2
        _save(path, info, (int(size[0]), int(size[1])) if keeps_size else info.image_size)


def url_advice(paths: Iterable[Path]) -> str:
    # camera_info_manager takes what follows file:// as it stands, so a space must not become %20.
    uses = (f"{shlex.quote(f'camera_info_url:=file://{path}')} to use what is saved as {path}" for path in paths)
    return (
        "RealSense and ZED drivers take no CameraInfo file, so have their consumers read our camera_info. An OAK takes "
        f"its URL as the stream's i_calibration_file. Most other drivers start with {' or '.join(uses)}"
    )


def _save(path: Path, info: CameraInfoData, size: ImageSize) -> None:
    text = camera_info_yaml(info.scaled(size))
    if not (path.is_file() and path.read_bytes() == text.encode()):
        write_atomically(path, text)
