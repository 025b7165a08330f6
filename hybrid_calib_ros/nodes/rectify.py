"""The rectify node: images remapped through the lookup table to an ideal camera, with that camera's CameraInfo."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import camera_info_of
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.models.rectification import PROJECTIONS, Rectifier
from hybrid_calib_ros.msg import LookupTable
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, report_diagnostics
from hybrid_calib_ros.nodes.common.image_fit import fit_images
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.qos import LATCHED, STREAM
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.calibrations import camera_info_message, readout_of
from hybrid_calib_ros.nodes.messages.raw_pixels import image_size_of, pixels_from_message, pixels_to_message
from hybrid_calib_ros.observations import checked_image_size
from hybrid_calib_ros.readout import Readout
from hybrid_calib_ros.text.sizes import parse_size

_REMEMBERED_ERRORS = 64  # each is logged once; the bound is for a sender that makes a new one with every image


@dataclass(frozen=True)
class Settings:
    projection: str = setting("pinhole", "Of the rectified images.", choices=PROJECTIONS)
    field_of_view: float = setting(0.0, "Degrees across the width. 0 chooses it from the lens.", within=(0.1, 360))
    output_size: str = setting("", "Such as 1280x720. Empty: the size of the raw images.")


@dataclass(frozen=True)
class _Maps:
    calibration_id: str
    readout: Readout
    rectifier: Rectifier
    info: CameraInfo


class RectifyNode(Node):
    def __init__(self) -> None:
        super().__init__("rectify")
        settings = self._settings = declare(self, Settings)
        self._size = (
            checked_image_size(parse_size(settings.output_size, "output_size")) if settings.output_size else None
        )
        self._table: tuple[str, GenericModel] | None = None
        self._raw_info = CameraInfo()
        self._builder = ThreadPoolExecutor(1)
        self._wanted: object = None
        self._building: Future[_Maps] | None = None
        self._maps: _Maps | None = None
        self._problem, self._rectified = "", 0
        self._said: deque[str] = deque(maxlen=_REMEMBERED_ERRORS)
        self._images_out = self.create_publisher(Image, "rectified/image", STREAM)
        self._infos_out = self.create_publisher(CameraInfo, "rectified/camera_info", STREAM)
        self.create_subscription(LookupTable, "lookup_table", self._on_table, LATCHED)
        self.create_subscription(CameraInfo, "camera_info", self._on_raw_info, qos_profile_sensor_data)
        self._images = ImageStream(self, self._on_image, purpose="to rectify")
        report_diagnostics(self, self.get_namespace(), self._status)

    def destroy_node(self) -> None:
        self._builder.shutdown(cancel_futures=True)
        super().destroy_node()

    def _on_table(self, table: LookupTable) -> None:
        try:
            self._table = table.calibration_id, GenericModel.from_message(table)
        except InputError as error:
            self.get_logger().error(f"ignoring a lookup table: {error}")

    def _on_raw_info(self, info: CameraInfo) -> None:
        self._raw_info = info

    def _on_image(self, image: Any) -> None:
        try:
            maps = self._maps_for(image)
            if maps and (self._images_out.get_subscription_count() or self._infos_out.get_subscription_count()):
                pixels, encoding = pixels_from_message(image)
                self._images_out.publish(pixels_to_message(maps.rectifier.rectify(pixels), encoding, image.header))
                maps.info.header = image.header
                self._infos_out.publish(maps.info)
                self._rectified += 1
            self._problem = ""
        except InputError as error:
            self._problem = f"cannot rectify: {error}"
            if self._problem not in self._said:
                self._said.append(self._problem)
                self.get_logger().error(self._problem)

    def _maps_for(self, image: Any) -> _Maps | None:
        """While new maps are built, the old ones serve on with their own CameraInfo, if they fit the image."""
        if self._table is None:
            return None
        (calibration_id, model), size = self._table, image_size_of(image)
        readout = fit_images(model.image_size, size, [readout_of(self._raw_info)], rescale=False).readout
        if self._building is None or self._wanted != (calibration_id, model.image_size, readout):
            if self._building:
                self._building.cancel()
            self._wanted = calibration_id, model.image_size, readout
            self._building = self._builder.submit(self._build, calibration_id, model, readout)
        if self._building.done():
            if error := self._building.exception():
                raise InputError(str(error))
            self._maps = self._building.result()
        maps = self._maps
        return maps if maps and maps.readout == readout and maps.rectifier.input_size == size else None

    def _build(self, calibration_id: str, model: GenericModel, readout: Readout) -> _Maps:
        projection, degrees = self._settings.projection, self._settings.field_of_view or None
        rectifier = Rectifier(model, projection, image_size=self._size, field_of_view_deg=degrees, readout=readout)
        (width, height), (fx, fy, cx, cy) = rectifier.model.image_size, rectifier.model.parameters[:4]
        self.get_logger().info(
            f"built the maps for calibration {calibration_id}: {projection}, {width}x{height}, "
            f"fx {fx:.3f}, fy {fy:.3f}, cx {cx:.3f}, cy {cy:.3f}"
        )
        return _Maps(calibration_id, readout, rectifier, camera_info_message(camera_info_of(rectifier.model)))

    def _status(self) -> Status:
        values = {"id": self._maps.calibration_id if self._maps else "", "images": self._rectified}
        if self._problem:
            return ERROR, self._problem, values
        if self._table is None:
            return WARN, f"waiting for a calibration on {self.resolve_topic_name('lookup_table')}", values
        if silence := self._images.silence():
            return WARN, silence, values
        return OK, "rectifying" if self._maps else "building the maps", values


def main() -> int:
    return run_node(RectifyNode)


if __name__ == "__main__":
    raise SystemExit(main())
