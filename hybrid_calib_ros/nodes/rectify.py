"""The rectify node: images remapped through the lookup table to an ideal camera, with that camera's CameraInfo.

Given a rig's `images`, it serves all its cameras, and the two of a pair get the same rows.
"""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import LEAST_SHARED_BY_A_PAIR, CameraInfoData, camera_info_of
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.models.rectification import PROJECTIONS, Rectifier
from hybrid_calib_ros.models.stereo import StereoPair, with_one_cx
from hybrid_calib_ros.msg import LookupTable, Rig
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, report_diagnostics
from hybrid_calib_ros.nodes.common.image_fit import fit_images
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.qos import LATCHED, STREAM
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.common.same_stamp import SameForStamp
from hybrid_calib_ros.nodes.messages.calibrations import camera_info_message, readout_of
from hybrid_calib_ros.nodes.messages.raw_pixels import image_size_of, pixels_from_message, pixels_to_message
from hybrid_calib_ros.nodes.messages.rigs import camera_from_rig_of, own_frame, rectified_frame
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout
from hybrid_calib_ros.text.sizes import parse_size

_REMEMBERED_ERRORS = 64  # each is logged once; the bound is for a sender that makes a new one with every image
_RIG_QUEUE = 2  # so that one camera's image is not lost while the other's is remapped


@dataclass(frozen=True)
class Settings(RigSettings):
    projection: str = setting("pinhole", "Of the rectified images.", choices=(*PROJECTIONS, "latlon"))
    field_of_view: float = setting(0.0, "Degrees across the width. 0 chooses it from the lens.", within=(0.1, 360))
    output_size: str = setting("", "Such as 1280x720. Empty: the size of the raw images.")


@dataclass(frozen=True)
class _Map:
    readout: Readout
    rectifier: Rectifier
    info: CameraInfo


@dataclass(frozen=True)
class _Maps:
    """Those of all cameras, for one calibration. `first_of_pair` is None if each camera is rectified alone."""

    calibration_id: str
    cameras: dict[str, _Map]
    first_of_pair: str | None = None


class _Camera:
    """One camera's topics, whose names start with `prefix`, and the last that came on them."""

    def __init__(self, node: Node, name: str, prefix: str) -> None:
        self._node, self.name, self.table_topic = node, name, node.resolve_topic_name(f"{prefix}lookup_table")
        self.model: GenericModel | None = None
        self.calibration_id = self.table_frame = self.image_frame = self.problem = ""
        self.raw_info, self.readout = CameraInfo(), WHOLE_FRAME
        self.images_out = node.create_publisher(Image, f"{prefix}rectified/image", STREAM)
        self.infos_out = node.create_publisher(CameraInfo, f"{prefix}rectified/camera_info", STREAM)
        node.create_subscription(LookupTable, f"{prefix}lookup_table", self._on_table, LATCHED)
        node.create_subscription(CameraInfo, f"{prefix}camera_info", self._on_raw_info, qos_profile_sensor_data)

    def _on_table(self, table: LookupTable) -> None:
        try:
            self.model = GenericModel.from_message(table)
        except InputError as error:
            self._node.get_logger().error(f"ignoring a lookup table: {error}")
        else:
            self.calibration_id, self.table_frame = table.calibration_id, table.header.frame_id

    def _on_raw_info(self, info: CameraInfo) -> None:
        self.raw_info = info


class RectifyNode(Node):
    def __init__(self) -> None:
        super().__init__("rectify")
        settings = self._settings = declare(self, Settings)
        self._size = (
            checked_image_size(parse_size(settings.output_size, "output_size")) if settings.output_size else None
        )
        self._rig, self._camera_from_rig = Rig(), dict[str, Floats]()
        self._builder = ThreadPoolExecutor(1)
        self._wanted: object = None
        self._building: Future[_Maps] | None = None
        self._maps: _Maps | None = None
        self._same_maps: SameForStamp[_Maps | None] = SameForStamp()
        self._rectified = 0
        self._said: deque[str] = deque(maxlen=_REMEMBERED_ERRORS)
        topics, depth = [("", "", "image")], 1
        if settings.images:
            names, depth = settings.names(), _RIG_QUEUE
            prefixes = (f"{namespace.rstrip('/')}/" for namespace in names.camera_namespaces)
            topics = list(zip(names.camera_names, prefixes, names.images, strict=True))
            self.create_subscription(Rig, "rig", self._on_rig, LATCHED)
        self._cameras = {name: _Camera(self, name, prefix) for name, prefix, _ in topics}
        self._streams = [
            ImageStream(
                self, partial(self._on_image, self._cameras[name]), topic=image, depth=depth, purpose="to rectify"
            )
            for name, _, image in topics
        ]
        report_diagnostics(self, self.get_namespace(), self._status)

    def destroy_node(self) -> None:
        self._builder.shutdown(cancel_futures=True)
        super().destroy_node()

    def _on_rig(self, rig: Rig) -> None:
        try:
            camera_from_rig = camera_from_rig_of(rig)
            if camera_from_rig.keys() != self._cameras.keys():
                raise InputError(
                    f"it has the cameras {', '.join(camera_from_rig):.300}, not {', '.join(self._cameras)}"
                )
        except InputError as error:
            self.get_logger().error(f"ignoring a rig: {error}")
        else:
            self._rig, self._camera_from_rig = rig, camera_from_rig

    def _on_image(self, camera: _Camera, image: Any) -> None:
        camera.image_frame = image.header.frame_id
        try:
            maps = self._maps_for(camera, image)
            if maps and (camera.images_out.get_subscription_count() or camera.infos_out.get_subscription_count()):
                own, header = maps.cameras[camera.name], copy(image.header)
                header.frame_id = self._frame_of(camera, maps)
                pixels, encoding = pixels_from_message(image)
                camera.images_out.publish(pixels_to_message(own.rectifier.rectify(pixels), encoding, header))
                own.info.header = header
                camera.infos_out.publish(own.info)
                self._rectified += 1
            camera.problem = ""
        except InputError as error:
            camera.problem = f"cannot rectify{camera.name and ' '}{camera.name}: {error}"
            if camera.problem not in self._said:
                self._said.append(camera.problem)
                self.get_logger().error(camera.problem)

    def _frame_of(self, camera: _Camera, maps: _Maps) -> str:
        if maps.first_of_pair is None:
            return (camera.table_frame if self._settings.images else "") or camera.image_frame
        first = self._cameras[maps.first_of_pair]
        return rectified_frame(first.table_frame or first.image_frame or own_frame(first.name))

    def _awaited(self) -> str:
        """The topic that has yet to bring its part of the newest calibration, if any."""
        lenses = {mount.camera_name: mount.calibration_id for mount in self._rig.mounts}
        if self._settings.images and not lenses:
            return self.resolve_topic_name("rig")
        for name, camera in self._cameras.items():
            if camera.model is None or camera.calibration_id != lenses.get(name, camera.calibration_id):
                return camera.table_topic
        return ""

    def _maps_for(self, camera: _Camera, image: Any) -> _Maps | None:
        """While new maps are built, the old ones serve on with their own CameraInfo, if they fit the image."""
        if camera.model is None:
            return None
        size, stamp = image_size_of(image), image.header.stamp
        camera.readout = fit_images(camera.model.image_size, size, [readout_of(camera.raw_info)], rescale=False).readout
        if not self._awaited():
            self._renew_maps(self._rig.id or camera.calibration_id)
        maps = self._maps
        if self._settings.images:
            maps = self._same_maps.choose(camera.name, stamp.sec * 10**9 + stamp.nanosec, maps)
        own = maps.cameras[camera.name] if maps else None
        return maps if own and own.readout == camera.readout and own.rectifier.input_size == size else None

    def _renew_maps(self, calibration_id: str) -> None:
        sources = {name: (each.model, each.readout) for name, each in self._cameras.items() if each.model}
        wanted = calibration_id, [(model.image_size, readout) for model, readout in sources.values()]
        if self._building is None or self._wanted != wanted:
            if self._building:
                self._building.cancel()
            self._wanted = wanted
            self._building = self._builder.submit(self._build, calibration_id, sources, self._camera_from_rig)
        if self._building.done():
            if error := self._building.exception():
                raise InputError(str(error))
            self._maps = self._building.result()

    def _build(
        self, calibration_id: str, sources: dict[str, tuple[GenericModel, Readout]], mounts: dict[str, Floats]
    ) -> _Maps:
        # A pair's rows are those of latlon, which is to a pair what equidistant is to one camera.
        pinhole, degrees = self._settings.projection == "pinhole", self._settings.field_of_view or None
        pair = _pair_of(sources, mounts, "pinhole" if pinhole else "latlon", self._size, degrees)
        projection, maps = "pinhole" if pinhole else "latlon" if pair else "equidistant", {}
        for side, name in enumerate(mounts or sources):
            model, readout = sources[name]
            if pair:
                rectifier, info = pair.rectifier(side), _pair_info(pair, side)
            else:
                rectifier = Rectifier(
                    model, projection, image_size=self._size, field_of_view_deg=degrees, readout=readout
                )
                info = camera_info_of(rectifier.model)
            maps[name] = _Map(readout, rectifier, camera_info_message(info))
            (width, height), (fx, fy, cx, cy) = rectifier.model.image_size, rectifier.model.parameters[:4]
            self.get_logger().info(
                f"built the maps for {name}{name and ' in '}calibration {calibration_id}: {projection}, "
                f"{width}x{height}, fx {fx:.3f}, fy {fy:.3f}, cx {cx:.3f}, cy {cy:.3f}"
            )
        return _Maps(calibration_id, maps, next(iter(mounts)) if pair else None)

    def _status(self) -> Status:
        values = {"id": self._maps.calibration_id if self._maps else "", "images": self._rectified}
        if problems := [camera.problem for camera in self._cameras.values() if camera.problem]:
            return ERROR, "; ".join(problems), values
        if awaited := self._awaited():
            return WARN, f"waiting for a calibration on {awaited}", values
        if silence := next(filter(None, (stream.silence() for stream in self._streams)), ""):
            return WARN, silence, values
        return OK, "rectifying" if self._maps else "building the maps", values


def _pair_of(
    sources: dict[str, tuple[GenericModel, Readout]],
    mounts: dict[str, Floats],
    projection: str,
    size: ImageSize | None,
    degrees: float | None,
) -> StereoPair | None:
    """None unless they are two cameras that look the same way."""
    if len(mounts) != 2:
        return None
    (first, first_readout), (second, second_readout) = (sources[name] for name in mounts)
    first_from_rig, second_from_rig = mounts.values()
    second_from_first = second_from_rig @ np.linalg.inv(first_from_rig)
    pair_of = partial(StereoPair.of, first, second, second_from_first, readouts=(first_readout, second_readout))
    try:
        if pair_of("latlon").shared < LEAST_SHARED_BY_A_PAIR:
            return None
    except InputError:
        return None
    pair = pair_of(projection, image_size=size, field_of_view_deg=degrees)
    return with_one_cx(pair, keep_focal=degrees is not None) if projection == "pinhole" else pair


def _pair_info(pair: StereoPair, side: int) -> CameraInfoData:
    """The images are turned already, so R is the identity."""
    model, p = pair.models[side], pair.projection_matrix(side)
    return CameraInfoData("", model.image_size, model.name, model.parameters[4:], p[:, :3], np.eye(3), p)


def main() -> int:
    return run_node(RectifyNode, whole_frames=True)


if __name__ == "__main__":
    raise SystemExit(main())
