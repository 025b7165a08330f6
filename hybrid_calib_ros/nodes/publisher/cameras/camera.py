"""One camera's live calibration as a CameraInfo for each image, and as a latched lookup table."""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from copy import copy
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.msg import LookupTable
from hybrid_calib_ros.nodes.common.image_fit import ImageFit, fit_images, parse_readout
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibrations import fitted_camera_info, table_message
from hybrid_calib_ros.nodes.messages.raw_pixels import image_size_of
from hybrid_calib_ros.nodes.publisher.cameras.driver_info import INFO_QUEUE, DriverInfo
from hybrid_calib_ros.nodes.publisher.cameras.fast_path import with_stamp
from hybrid_calib_ros.nodes.publisher.cameras.served import LiveRig, Served
from hybrid_calib_ros.nodes.publisher.cameras.stamps import Stamps
from hybrid_calib_ros.nodes.publisher.settings import CameraSetup, PublisherSettings
from hybrid_calib_ros.records.camera import CalibrationRecord

_SIZE_CHECK_PERIOD_S = 1.0  # how long a change of size can pass unnoticed if the driver's CameraInfo hides it


class Camera:
    """Call `look` a few times a second, and `refresh` when the live calibration has changed."""

    def __init__(self, node: Node, setup: CameraSetup, settings: PublisherSettings, rig: LiveRig) -> None:
        self.node = node
        self.setup = setup
        self.image_size: ImageSize | None = None
        self.image_frame = ""
        self.misfit = ""  # why the calibration does not suit the images
        self.published = 0
        self._rig = rig
        self._rescale = settings.rescale
        self._stated_readout = parse_readout(settings.binning, settings.roi)
        self._lock = threading.RLock()  # the driver's stamps come on a thread of their own
        self._stamps = Stamps()
        self._refreshed_for: tuple[object, ...] = ()
        self._table_of: tuple[object, ...] = ()
        self._announcement = ""
        self._info_bytes: dict[Served, bytes] = {}
        self._infos = node.create_publisher(CameraInfo, "camera_info", QoSProfile(depth=INFO_QUEUE))
        self._tables = node.create_publisher(LookupTable, "lookup_table", LATCHED)
        self.driver = DriverInfo(node, setup.driver_topic, self._on_driver_info)
        # No queue: a half-received image that stayed in one has sent Fast DDS 3.2 into an endless loop.
        self._images = ImageStream(node, self._on_image, purpose="to stamp CameraInfo")

    @property
    def stamps_from_driver(self) -> bool:
        return self._stamps.keeps_pace or self._stamps.is_blind(time.monotonic())

    def live(self) -> Served | None:
        return self._rig.cameras().get(self.setup.name)

    def trouble(self) -> str:
        return self._images.silence() or ("" if self.stamps_from_driver else self._images.loss())

    def fit(self, lens: CalibrationRecord) -> ImageFit:
        if self.image_size is None:
            return ImageFit(lens.image_size)
        readouts = (self._stated_readout, self.driver.readout)
        return fit_images(lens.image_size, self.image_size, readouts, rescale=self._rescale)

    def look(self) -> None:
        self.driver.look()
        with self._lock:
            self._stamps.look(time.monotonic())
        # With no CameraInfo to publish, images are needed only for their size and frame.
        needs_each = not self.stamps_from_driver and self.live() is not None and not self.driver.rivalry
        self._images.sample_every(0.0 if needs_each else _SIZE_CHECK_PERIOD_S)

    def refresh(self) -> None:
        with self._lock:
            served = self.live()
            inputs = (served, self.image_size, self.image_frame, self.driver.held)
            if served and inputs != self._refreshed_for:
                self._switch_to(served)
                self._refreshed_for = inputs

    def _switch_to(self, served: Served) -> None:
        """The one place where the table and CameraInfo change, so that they always belong to one calibration."""
        lens = served.lens
        self._info_bytes.clear()
        try:
            fit = self.fit(lens)
            self.misfit = ""
        except InputError as error:
            fit = ImageFit(lens.image_size)
            misfit = f"no CameraInfo is published: {error}"
            if misfit != self.misfit:
                self.node.get_logger().error(misfit)
            self.misfit = misfit

        table_of = (lens.id, fit.full_size, served.table_frame or bool(self.image_frame))
        if table_of != self._table_of:
            table = table_message(lens, fit.full_size)
            table.header.stamp = self.node.get_clock().now().to_msg()
            table.header.frame_id = served.table_frame or self.image_frame
            self._tables.publish(table)
            self._table_of = table_of

        of_rig = "" if served.id == lens.id else f" of the rig {served.id}"
        announcement = f"publishing calibration {lens.id}{of_rig} ({lens.parametric_name}, {_describe(lens, fit)})"
        if announcement != self._announcement:
            self._announcement = announcement
            self.node.get_logger().info(f"{announcement} on {self._infos.topic_name} and {self._tables.topic_name}")

    def _on_image(self, image: Any) -> None:
        try:
            size = image_size_of(image)
        except InputError as error:
            self.node.get_logger().warning(f"no CameraInfo for an image: {error}", throttle_duration_sec=30.0)
            return
        stamp_ns = image.header.stamp.sec * 10**9 + image.header.stamp.nanosec
        with self._lock:
            self.image_size = size
            self.image_frame = image.header.frame_id
            if self._stamps.on_image(stamp_ns, time.monotonic()):
                self._publish(stamp_ns)

    def _on_driver_info(self, stamp_ns: int, info: CameraInfo) -> None:
        layout = (info.width, info.height, info.binning_x, info.binning_y, info.roi.width, info.roi.height)
        with self._lock:
            now_s = time.monotonic()
            if not self._stamps.on_info(stamp_ns, layout, now_s):
                return
            if not self._stamps.is_blind(now_s) or self._take_size_from(info):
                self._publish(stamp_ns)

    def _take_size_from(self, info: CameraInfo) -> bool:
        """False if the driver states none."""
        if self._images.has_camera:
            with suppress(InputError):
                self.image_size = self.driver.readout.image_size(checked_image_size((info.width, info.height)))
                self.image_frame = self.image_frame or info.header.frame_id
                return True
        return False

    def _publish(self, stamp_ns: int) -> None:
        served = self._rig.camera_at(self.setup.name, stamp_ns)
        self.refresh()
        if served is None or served.info_frame is None or self.misfit or self.driver.rivalry:
            return
        if served not in self._info_bytes:
            try:
                fit = self.fit(served.lens)
            except InputError:  # the other cameras began this instant with the calibration before
                return
            info = copy(fitted_camera_info(served.info, fit.full_size, fit.readout))
            info.header = Header(frame_id=served.info_frame or self.image_frame)
            self._info_bytes[served] = serialize_message(info)
        self._infos.publish(with_stamp(self._info_bytes[served], stamp_ns))
        self.published += 1


def _describe(lens: CalibrationRecord, fit: ImageFit) -> str:
    text = "{}x{}".format(*lens.image_size)
    if fit.full_size != lens.image_size:
        text += ", rescaled to {}x{}".format(*fit.full_size)
    if any(fit.readout.roi):
        text += ", cropped to {2}x{3}+{0}+{1}".format(*fit.readout.roi)
    if fit.readout.binning != (1, 1):
        text += ", binned {}x{}".format(*fit.readout.binning)
    return text
