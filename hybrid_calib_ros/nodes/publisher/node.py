"""The publisher node: the live calibration as a CameraInfo for each image, and as a latched lookup table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from std_srvs.srv import Trigger

from hybrid_calib_ros.arrays import ImageSize
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.camera_info import camera_info_yaml
from hybrid_calib_ros.launching.camera_names import camera_name_of
from hybrid_calib_ros.msg import LookupTable, PublisherState
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.image_fit import ImageFit, fit_images, parse_readout
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.qos import LATCHED, STREAM
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.calibrations import camera_info_data, camera_info_message, table_message
from hybrid_calib_ros.nodes.messages.raw_pixels import image_size_of
from hybrid_calib_ros.nodes.publisher.driver import Driver
from hybrid_calib_ros.nodes.publisher.live_calibration import LiveCalibration
from hybrid_calib_ros.readout import WHOLE_FRAME
from hybrid_calib_ros.recalibration.store import Store, camera_folder
from hybrid_calib_ros.record import CalibrationRecord


@dataclass(frozen=True)
class Settings:
    camera_name: str = setting("", "Names the store under $ROS_HOME/hybrid_calib_ros. Empty: after the namespace.")
    calibration: str = setting("", "A result folder to take into the store, once, and again when it has changed.")
    history: int = setting(10, "How many calibrations the store keeps.", within=(2, 1000))
    locked: bool = setting(False, "Refuse every call that would change the calibration, here or in the driver.")
    rescale: bool = setting(False, "Scale the calibration to images that were resized as a whole.")
    binning: str = setting("", "Such as 2x2, for a driver whose own CameraInfo does not state its binning.")
    roi: str = setting("", "Likewise its crop, in unbinned pixels: WIDTHxHEIGHT+X+Y.")
    driver_service: str = setting("", "The driver's SetCameraInfo service. Empty finds it by its type.")


class PublisherNode(Node):
    def __init__(self) -> None:
        super().__init__("publisher")
        settings = self._settings = declare(self, Settings)
        name = settings.camera_name or camera_name_of(self.get_namespace())
        self._folder = camera_folder(name)
        self._stated_readout = parse_readout(settings.binning, settings.roi)
        self._infos = self.create_publisher(CameraInfo, "camera_info", STREAM)
        self._tables = self.create_publisher(LookupTable, "lookup_table", LATCHED)
        self._states = self.create_publisher(PublisherState, "publisher/state", LATCHED)
        self._state: PublisherState | None = None
        self._driver = Driver(self, settings.driver_service)
        self._rivals: list[str] = []
        self._image_size: ImageSize | None = None
        self._frame_id, self._misfit, self._published = "", "", 0
        self._table_of: tuple[object, ...] = ()
        self._info_of: tuple[object, ...] = ()
        self._info = CameraInfo()
        store = Store(self._folder / "history", settings.history)
        self._live = LiveCalibration(
            self, store, folder=settings.calibration, locked=settings.locked, on_change=self._refresh
        )
        self._live.serve_change(Trigger, "publisher/hand_over", self._hand_over)
        every(self, 0.5, self._look_for_rivals)
        every(self, 0.5, self._publish_state)
        report_diagnostics(self, name, self._status)
        if self._live.stored.record is None:
            self.get_logger().info(
                f"there is no calibration in {store.folder} yet; nothing is published until there is"
            )
        self._refresh()
        # No queue: a half-received image that stayed in one has sent Fast DDS 3.2 into an endless loop.
        self._images = ImageStream(self, self._on_image, purpose="to stamp CameraInfo")

    def destroy_node(self) -> None:
        self._live.close()
        super().destroy_node()

    def _on_image(self, image: Any) -> None:
        try:
            self._image_size = image_size_of(image)
        except InputError as error:
            self.get_logger().warning(f"no CameraInfo for an image: {error}", throttle_duration_sec=30.0)
            return
        self._frame_id = image.header.frame_id
        self._refresh()
        if self._info_of and not self._misfit and not self._rivals:
            self._info.header = image.header
            self._infos.publish(self._info)
            self._published += 1

    def _fit(self, record: CalibrationRecord) -> ImageFit:
        if self._image_size is None:
            return ImageFit(record.image_size)
        readouts = (self._stated_readout, self._driver.readout)
        return fit_images(record.image_size, self._image_size, readouts, rescale=self._settings.rescale)

    def _refresh(self) -> None:
        """The one place where the table and CameraInfo change, so that they always belong to one calibration."""
        record = self._live.stored.record
        if record is None:
            return
        try:
            fit, misfit = self._fit(record), ""
        except InputError as error:
            fit, misfit = ImageFit(record.image_size), f"no CameraInfo is published: {error}"
            if misfit != self._misfit:
                self.get_logger().error(misfit)
        self._misfit = misfit
        if self._table_of != (table_of := (record, fit.full_size, bool(self._frame_id))):
            table = table_message(record, fit.full_size)
            table.header.stamp, table.header.frame_id = self.get_clock().now().to_msg(), self._frame_id
            self._tables.publish(table)
            self._table_of = table_of
        if self._info_of != (record, fit):
            self._info, self._info_of = _camera_info(record, fit), (record, fit)
            self.get_logger().info(
                f"publishing calibration {record.id} ({record.parametric_name}, {_describe(record, fit)}) on "
                f"{self.resolve_topic_name('camera_info')} and {self.resolve_topic_name('lookup_table')}"
            )

    def _publish_state(self) -> None:
        state = PublisherState(locked=self._settings.locked, driver=PublisherState.DRIVER_UNKNOWN)
        if record := self._live.stored.record:
            state.live_id, state.verdict, state.created = record.id, record.verdict.level, record.created
        if state != self._state:
            self._states.publish(state)
            self._state = state

    def _look_for_rivals(self) -> None:
        before, self._rivals = self._rivals, self._driver.rivals()
        if self._rivals and not before:
            self.get_logger().warning(self._rivalry())

    def _rivalry(self) -> str:
        return (
            f"{', '.join(self._rivals)} publishes on {self.resolve_topic_name('camera_info')}, so we keep silent. "
            "Remap camera_info, or give the driver the calibration with publisher/hand_over"
        )

    def _hand_over(self, _: Trigger.Request) -> str:
        record = self._live.stored.record
        if record is None:
            raise CalibrationError("there is no calibration to hand over")
        path = self._folder / "camera_info.yaml"
        try:
            write_atomically(path, camera_info_yaml(camera_info_data(record)))
            saved = f"It is saved as {path}"
        except OSError as error:
            saved = f"It could not be saved as {path} either ({error.strerror})"
        try:
            fit, stated = self._fit(record), self._driver.readout
            if stated not in (WHOLE_FRAME, fit.readout):
                raise InputError(
                    "the driver would apply its binning or crop to it a second time; calibrate at full size"
                )
            # A driver that states its own binning and crop wants the calibration without them.
            service = self._driver.hand_over(
                _camera_info(record, ImageFit(fit.full_size) if fit.readout == stated else fit)
            )
        except (CalibrationError, InputError) as error:
            raise CalibrationError(f"the driver has not taken the calibration: {error}. {saved}") from None
        return f"the driver took calibration {record.id} through {service}"

    def _status(self) -> Status:
        stored = self._live.stored
        values: dict[str, object] = {"camera_infos": self._published, "earlier": len(stored.earlier_ids)}
        if stored.record is None:
            return ERROR if stored.problems else WARN, "; ".join(("no calibration", *stored.problems)), values
        record = stored.record
        values |= {"id": record.id, "created": record.created, "verdict": record.verdict.level}
        if self._misfit:
            return ERROR, self._misfit, values
        if stored.problems:
            return ERROR, f"fell back to {record.id}: {'; '.join(stored.problems)}", values
        if self._rivals:
            return WARN, self._rivalry(), values
        if silence := self._images.silence():
            return WARN, silence, values
        return (
            OK if record.verdict.level == "good" else WARN,
            f"publishing a {record.verdict.level} calibration",
            values,
        )


def _camera_info(record: CalibrationRecord, fit: ImageFit) -> CameraInfo:
    return camera_info_message(camera_info_data(record).scaled(fit.full_size), fit.readout)


def _describe(record: CalibrationRecord, fit: ImageFit) -> str:
    text = "{}x{}".format(*record.image_size)
    if fit.full_size != record.image_size:
        text += ", rescaled to {}x{}".format(*fit.full_size)
    if any(fit.readout.roi):
        text += ", cropped to {2}x{3}+{0}+{1}".format(*fit.readout.roi)
    if fit.readout.binning != (1, 1):
        text += ", binned {}x{}".format(*fit.readout.binning)
    return text


def main() -> int:
    return run_node(PublisherNode)
