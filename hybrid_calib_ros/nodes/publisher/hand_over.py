"""Giving the driver the live calibration, and giving it back its own. Neither destroys anything."""

from __future__ import annotations

import re
import shlex
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.arrays import ImageSize
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.camera_info import camera_info_yaml
from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.image_fit import ImageFit
from hybrid_calib_ros.nodes.messages.calibrations import camera_info_data, fitted_camera_info
from hybrid_calib_ros.nodes.publisher.driver import Driver
from hybrid_calib_ros.nodes.publisher.driver_copies import DriverCopies, read_copy, same_calibration
from hybrid_calib_ros.readout import WHOLE_FRAME
from hybrid_calib_ros.record import CalibrationRecord

_NO_ROTATION = 1e-6  # a file's rounding. A rectified pair's R is off the identity by a thousand times that
_RETRY_S = 30.0


def is_stereo(info: CameraInfo) -> bool:
    """R turns the camera onto its pair's common plane, and P's fourth column holds the baseline."""
    turned = np.any(info.r) and np.abs(np.reshape(info.r, (3, 3)) - np.eye(3)).max() > _NO_ROTATION
    return bool(turned or np.reshape(info.p, (3, 4))[:, 3].any())


class HandOver:
    """`fit` says how the images relate to a calibration. The methods that call the driver wait for its answer."""

    def __init__(
        self, driver: Driver, service: str, folder: Path, namespace: str, fit: Callable[[CalibrationRecord], ImageFit]
    ) -> None:
        self._driver, self._service, self._namespace, self._fit = driver, service, namespace, fit
        self._saved = folder / "camera_info.yaml"
        self._copies = DriverCopies(folder / "driver", folder.name)
        self._seen = ("", "")  # the live calibration, and what the driver held
        self._next_try_s, self._failure = 0.0, ""
        self._declined = ""  # the calibration that was live when the driver got its own values back

    def look(self, record: CalibrationRecord | None) -> str:
        """One of PublisherState's words for what the driver holds. After a change, a new attempt is worth it."""
        live_id, holds = seen = record.id if record else "", self._holds(record)
        if seen != self._seen:
            self._seen, self._next_try_s, self._failure = seen, 0.0, ""
        if self._declined != live_id:
            self._declined = ""
        return holds

    def describe(self, holds: str, *, locked: bool, automatic: bool) -> tuple[str, str]:
        """The state's note and advice."""
        topic = self._driver.topic
        if holds == PublisherState.DRIVER_UNKNOWN:
            return f"The driver publishes nothing on {topic}.", ""
        if holds == PublisherState.DRIVER_LIVE:
            return f"The driver's {topic} holds the live calibration.", ""
        if holds == PublisherState.DRIVER_STEREO:
            return f"The driver's {topic} keeps its stereo calibration, since ours has no baseline.", ""
        what = "is still uncalibrated" if holds == PublisherState.DRIVER_UNCALIBRATED else "still holds the old values"
        note = f"The driver's {topic}, which image_proc and most SLAM nodes read, {what}."
        if self._failure:
            return note, f"{self._failure[0].upper()}{self._failure[1:]}"
        if automatic and not self._declined:
            return note, ""
        if locked:
            return note, "To give the driver the live calibration, restart the locked publisher with hand_over:=true"
        return note, f"To give the driver the live calibration: {control_command('hand-over', self._namespace)}"

    def is_due(self, state: PublisherState) -> bool:
        """Whether to hand over unasked: once for each calibration, and again when the driver has lost it."""
        if self._declined or time.monotonic() < self._next_try_s:
            return False
        if state.driver in (PublisherState.DRIVER_LIVE, PublisherState.DRIVER_STEREO):
            return False
        held, withdrawn = self._driver.held, state.rolled_back_ids
        return state.hands_over or bool(withdrawn and held and self._copies.is_withdrawn_gift(held, withdrawn))

    def give(self, record: CalibrationRecord) -> str:
        # Some drivers take the values only at their next start, and must not be asked for ever.
        self._declined, self._next_try_s = "", float("inf")
        try:
            message = self._give(record)
        except CalibrationError as error:
            self._next_try_s, self._failure = time.monotonic() + _RETRY_S, str(error)
            raise
        self._failure = ""
        return message

    def restore(self, live_id: str) -> str:
        if (path := self._copies.newest()) is None:
            raise CalibrationError("the driver was given nothing from here, so there is nothing to go back to")
        info = read_copy(path)
        try:
            if (held := self._driver.read()) is not None:
                self._copies.keep(held)  # somebody else may have given it these since
            service = self._driver.service(self._service)
            self._declined = live_id
            self._driver.give(service, info)
        except CalibrationError as error:
            raise CalibrationError(f"the driver has not taken its values back: {error}. {_url_advice(path)}") from None
        self._failure = ""
        self._copies.note_restored()
        return f"the driver has the values of {path} back, through {service}"

    def follow_rollback(self, record: CalibrationRecord, kept: Collection[str], withdrawn: Collection[str]) -> str:
        """If the driver holds a withdrawn calibration from us, it gets the live one, or failing that its own."""
        with suppress(OSError):
            self._copies.note_rollback(kept)
        if not self._copies.is_withdrawn_gift(self._driver.held, withdrawn):
            return ""
        try:
            self._for_driver(record)
        except InputError:
            return self.restore(record.id)
        return self.give(record)

    def refresh_saved_file(self, record: CalibrationRecord, *, rescaled: bool) -> None:
        """A driver may have it as its camera_info_url, so it follows the live calibration. Raises OSError."""
        if self._saved.is_file():
            size = re.findall(rb"image_(?:width|height): ([1-9][0-9]{0,4})\n", self._saved.read_bytes())
            keeps_size = rescaled and len(size) == 2
            self._save(record, (int(size[0]), int(size[1])) if keeps_size else record.image_size)

    def _holds(self, record: CalibrationRecord | None) -> str:
        if (held := self._driver.held) is None:
            return PublisherState.DRIVER_UNKNOWN
        if is_stereo(held):
            return PublisherState.DRIVER_STEREO
        if not held.k[0]:
            return PublisherState.DRIVER_UNCALIBRATED
        with suppress(InputError):
            if record is not None and same_calibration(held, self._for_driver(record)):
                return PublisherState.DRIVER_LIVE
        return PublisherState.DRIVER_OTHER

    def _give(self, record: CalibrationRecord) -> str:
        try:
            size = self._fit(record).full_size
        except InputError:
            size = record.image_size
        try:
            self._save(record, size)
            saved = _url_advice(self._saved)
        except OSError as error:
            saved = f"It could not be saved as {self._saved} either ({error.strerror})"
        try:
            held = self._driver.read()
            if held is not None and is_stereo(held):
                saved = "Calibrate the pair together, or have single-camera consumers read our camera_info"
                raise CalibrationError(
                    f"{self._driver.topic} holds a stereo camera's R and P, and a single camera's would destroy its "
                    "rectification and baseline"
                )
            info, service = self._for_driver(record), self._driver.service(self._service)
            try:
                copy = self._copies.newest()
                if held is not None and not (copy and same_calibration(held, info)):
                    copy = self._copies.keep(held)
                self._copies.note_gift(record.id, info)
            except OSError as error:
                raise CalibrationError(f"no copy of its values can be kept, as {error}") from None
            self._driver.give(service, info)
        except (CalibrationError, InputError) as error:
            # A file is no way round a calibration that does not suit the images.
            advice = f". {saved}" if isinstance(error, CalibrationError) else ""
            raise CalibrationError(f"the driver has not taken the calibration: {error}{advice}") from None
        taken = f"the driver took calibration {record.id} through {service}"
        if copy is None:
            return f"{taken}. It showed no values of its own to keep"
        return (
            f"{taken}. Its own values are in {copy}. To go back: {control_command('restore-driver', self._namespace)}"
        )

    def _for_driver(self, record: CalibrationRecord) -> CameraInfo:
        fit, stated = self._fit(record), self._driver.readout
        if stated not in (WHOLE_FRAME, fit.readout):
            raise InputError("the driver would apply its binning or crop to it a second time; calibrate at full size")
        # A driver that states its own binning and crop wants the calibration without them.
        return fitted_camera_info(record, fit.full_size, WHOLE_FRAME if fit.readout == stated else fit.readout)

    def _save(self, record: CalibrationRecord, size: ImageSize) -> None:
        text = camera_info_yaml(camera_info_data(record).scaled(size))
        if not (self._saved.is_file() and self._saved.read_bytes() == text.encode()):
            write_atomically(self._saved, text)


def _url_advice(path: Path) -> str:
    # camera_info_manager takes what follows file:// as it stands, so a space must not become %20.
    return f"Start the driver with {shlex.quote(f'camera_info_url:=file://{path}')} to use what is saved as {path}"
