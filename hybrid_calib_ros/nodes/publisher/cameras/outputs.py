"""The live calibration as a CameraInfo for each image, and as a latched lookup table."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import CameraInfoData
from hybrid_calib_ros.msg import LookupTable
from hybrid_calib_ros.nodes.common.image_fit import ImageFit, fit_images
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibrations import fitted_camera_info, table_message
from hybrid_calib_ros.nodes.messages.raw_pixels import image_size_of
from hybrid_calib_ros.nodes.publisher.cameras.stamps import Stamps
from hybrid_calib_ros.nodes.publisher.drivers.driver import INFO_QUEUE, Driver
from hybrid_calib_ros.nodes.publisher.fast_path import with_stamp
from hybrid_calib_ros.readout import Readout
from hybrid_calib_ros.records.camera import CalibrationRecord

_SIZE_CHECK_PERIOD_S = 1.0  # how long a change of size can pass unnoticed if the driver's CameraInfo hides it


@dataclass(frozen=True, eq=False)
class Served:
    """One camera's part of the stored calibration `id`. An empty frame stands for that of its images."""

    id: str
    lens: CalibrationRecord
    info: CameraInfoData
    stereo: bool = False
    table_frame: str = ""
    info_frame: str | None = ""  # None while it is not known, and no CameraInfo may go out


class Outputs:
    """`live` gives the calibration. Call `refresh` when that has changed, and `look` a few times a second.

    `agree` turns a stamp and the live id into the id that the rig's other cameras use for that stamp.
    """

    def __init__(
        self,
        node: Node,
        live: Callable[[], Served | None],
        stated: Readout,
        *,
        rescale: bool,
        topic: str = "",
        agree: Callable[[int, str], str] = lambda _, live_id: live_id,
    ) -> None:
        self._node, self.live, self._stated_readout, self._rescale, self._agree = node, live, stated, rescale, agree
        self._infos = node.create_publisher(CameraInfo, "camera_info", QoSProfile(depth=INFO_QUEUE))
        self._tables = node.create_publisher(LookupTable, "lookup_table", LATCHED)
        self._lock = threading.RLock()  # the driver's stamps come on a thread of their own
        self._stamps = Stamps()
        self._image_size: ImageSize | None = None
        self._frame_id = ""
        self._table_of: tuple[object, ...] = ()
        self._info_of: tuple[object, ...] = ()
        self._refreshed_for: tuple[object, ...] = ()
        self._live_id = ""
        self._info_bytes: dict[str, bytes] = {}  # by id: the live one's, and that of the one before
        self.misfit, self.rivalry, self._published = "", "", 0
        self.driver = Driver(node, topic, self._on_driver_info)
        # No queue: a half-received image that stayed in one has sent Fast DDS 3.2 into an endless loop.
        self.images = ImageStream(node, self._on_image, purpose="to stamp CameraInfo")

    @property
    def image_topic(self) -> str:
        return self.images.topic

    @property
    def image_frame(self) -> str | None:
        """None until an image has come."""
        return self._frame_id if self.knows_size else None

    @property
    def stamps_from_driver(self) -> bool:
        return self._stamps.keeps_pace or self._stamps.is_blind(time.monotonic())

    @property
    def knows_size(self) -> bool:
        return self._image_size is not None

    def look(self) -> None:
        self.driver.look()
        with self._lock:
            self._stamps.look(time.monotonic())
        self._choose_sampling()
        had_rivals, self.rivalry = bool(self.rivalry), self._rivalry()
        if self.rivalry and not had_rivals:
            self._node.get_logger().warning(self.rivalry)

    def trouble(self) -> str:
        return self.images.silence() or ("" if self.stamps_from_driver else self.images.loss())

    def values(self) -> dict[str, object]:
        return {"camera_infos": self._published, "stamps_from": "camera_info" if self.stamps_from_driver else "images"}

    def close(self) -> None:
        self.driver.close()

    def fit(self, record: CalibrationRecord) -> ImageFit:
        if self._image_size is None:
            return ImageFit(record.image_size)
        readouts = (self._stated_readout, self.driver.readout)
        return fit_images(record.image_size, self._image_size, readouts, rescale=self._rescale)

    def refresh(self) -> None:
        with self._lock:
            served, held = self.live(), self.driver.held
            inputs = (served, self._image_size, self._frame_id, held)
            if served is not None and inputs != self._refreshed_for:
                self._switch_to(served)
                self._refreshed_for = inputs

    def _rivalry(self) -> str:
        if not (rivals := self.driver.rivals):
            return ""
        return (
            f"{', '.join(rivals)} publishes on {self._node.resolve_topic_name('camera_info')}, so we keep silent. "
            "Remap camera_info, or give the driver the calibration with hand_over:=true"
        )

    def _switch_to(self, served: Served) -> None:
        """The one place where the table and CameraInfo change, so that they always belong to one calibration."""
        log, record = self._node.get_logger(), served.lens
        try:
            fit, misfit = self.fit(record), ""
        except InputError as error:
            fit, misfit = ImageFit(record.image_size), f"no CameraInfo is published: {error}"
            if misfit != self.misfit:
                log.error(misfit)
        self.misfit = misfit
        if self._table_of != (table_of := (record.id, fit.full_size, served.table_frame or bool(self._frame_id))):
            table = table_message(record, fit.full_size)
            table.header.stamp = self._node.get_clock().now().to_msg()
            table.header.frame_id = served.table_frame or self._frame_id
            self._tables.publish(table)
            self._table_of = table_of
        info = copy(fitted_camera_info(served.info, fit.full_size, fit.readout))
        info.header = Header(frame_id=served.info_frame or self._frame_id)
        if served.id != self._live_id:
            self._info_bytes = {self._live_id: self._info_bytes.get(self._live_id, b"")}
        self._live_id = served.id
        self._info_bytes[served.id] = b"" if misfit or served.info_frame is None else serialize_message(info)
        if self._info_of != (served.id, fit):
            self._info_of = (served.id, fit)
            log.info(
                f"publishing calibration {served.id} ({record.parametric_name}, {_describe(record, fit)}) on "
                f"{self._node.resolve_topic_name('camera_info')} and {self._node.resolve_topic_name('lookup_table')}"
            )

    def _choose_sampling(self) -> None:
        # With no CameraInfo to publish, images are needed only for their size and frame.
        needs_each = not self.stamps_from_driver and self.live() is not None and not self.driver.rivals
        self.images.sample_every(0.0 if needs_each else _SIZE_CHECK_PERIOD_S)

    def _on_image(self, image: Any) -> None:
        try:
            size = image_size_of(image)
        except InputError as error:
            self._node.get_logger().warning(f"no CameraInfo for an image: {error}", throttle_duration_sec=30.0)
            return
        stamp_ns = image.header.stamp.sec * 10**9 + image.header.stamp.nanosec
        with self._lock:
            self._image_size, self._frame_id = size, image.header.frame_id
            self.refresh()
            if self._stamps.on_image(stamp_ns, time.monotonic()):
                self._publish(stamp_ns)

    def _on_driver_info(self, stamp_ns: int) -> None:
        with self._lock:
            info, now_s = self.driver.held, time.monotonic()
            if info is None or not self._stamps.on_info(stamp_ns, _layout(info), now_s):
                return
            if self._stamps.is_blind(now_s) and not self._believe(info):
                return
            self.refresh()
            self._publish(stamp_ns)

    def _believe(self, info: CameraInfo) -> bool:
        """Take the images' size from the driver, if it states one."""
        if self.images.has_camera:
            with suppress(InputError):
                self._image_size = self.driver.readout.image_size(checked_image_size((info.width, info.height)))
                self._frame_id = self._frame_id or info.header.frame_id
                return True
        return False

    def _publish(self, stamp_ns: int) -> None:
        if (agreed_id := self._agree(stamp_ns, self._live_id)) not in self._info_bytes:
            self.refresh()  # another camera has just switched
        data = self._info_bytes.get(agreed_id, self._info_bytes.get(self._live_id))
        if data and not self.misfit and not self.driver.rivals:
            self._infos.publish(with_stamp(data, stamp_ns))
            self._published += 1


def _layout(info: CameraInfo) -> tuple[int, ...]:
    return info.width, info.height, info.binning_x, info.binning_y, info.roi.width, info.roi.height


def _describe(record: CalibrationRecord, fit: ImageFit) -> str:
    text = "{}x{}".format(*record.image_size)
    if fit.full_size != record.image_size:
        text += ", rescaled to {}x{}".format(*fit.full_size)
    if any(fit.readout.roi):
        text += ", cropped to {2}x{3}+{0}+{1}".format(*fit.readout.roi)
    if fit.readout.binning != (1, 1):
        text += ", binned {}x{}".format(*fit.readout.binning)
    return text
