"""The live rig's extrinsics, on the topic `rig` and on /tf_static."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.stereo import rectifying_rotations
from hybrid_calib_ros.msg import Rig
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.rigs import own_frame, rectified_frame, rig_message
from hybrid_calib_ros.nodes.publisher.cameras.camera import Camera
from hybrid_calib_ros.nodes.publisher.cameras.served import LiveRig
from hybrid_calib_ros.nodes.publisher.tf.frames import Link, place
from hybrid_calib_ros.nodes.publisher.tf.tf_static import TfStatic
from hybrid_calib_ros.records.rig import RigRecord

_WAIT_FOR_IMAGES_S = 5.0  # after the first camera's, before one that stays dark is placed without knowing its frame


class Extrinsics:
    """It sets the rig's `frames`. Call `look` a few times a second."""

    def __init__(self, node: Node, rig: LiveRig) -> None:
        self._log = node.get_logger()
        self._rig = rig
        self._rigs = node.create_publisher(Rig, "rig", LATCHED)
        self._published_id = ""
        self._tf = TfStatic(node)
        self._image_frames: dict[str, str] = {}
        self._baseline_in_driver: dict[str, bool] = {}
        self._first_image_s = float("inf")
        self._placed_for: tuple[object, ...] = ()

    def look(self, cameras: Sequence[Camera]) -> None:
        self._tf.look()
        if (record := self._rig.record) is None:
            return
        for camera in cameras:
            if camera.image_size:
                self._note_frame(camera)
        waited = time.monotonic() >= self._first_image_s + _WAIT_FOR_IMAGES_S
        if len(cameras) == len(record.cameras) and (waited or len(self._image_frames) == len(cameras)):
            self._place(record)
        if record.id != self._published_id:
            self._published_id = record.id
            self._rigs.publish(rig_message(record))

    def _note_frame(self, camera: Camera) -> None:
        self._image_frames[camera.setup.name] = camera.image_frame
        self._first_image_s = min(self._first_image_s, time.monotonic())
        if held := camera.driver.held:
            self._baseline_in_driver[camera.setup.name] = bool(held.p[3] or held.p[7])

    def _place(self, record: RigRecord) -> None:
        first, *others = record.cameras
        served = self._rig.cameras()
        with_baseline = [name for name in others if served[name].stereo and self._baseline_in_driver.get(name)]
        inputs = (record, dict(self._image_frames), with_baseline, self._tf.version, self._tf.has_listened)
        if inputs == self._placed_for:
            return
        self._placed_for = inputs

        frames, links = place(record.camera_from_rig, self._image_frames, self._tf.foreign, with_baseline)
        if len(others) == 1:
            with suppress(InputError):  # both cameras are in one place
                first_from_rectified = np.eye(4)
                first_from_rectified[:3, :3] = rectifying_rotations(record.second_from_first(first, others[0]))[0].T
                links[rectified_frame(frames[first])] = Link(frames[first], first_from_rectified)
        if self._tf.has_listened:
            self._tf.publish({child: link for child, link in links.items() if child not in self._tf.foreign})

        for name, frame in frames.items():
            if frame == own_frame(name) and frame != self._rig.frames.get(name):
                why = "is empty, shared, or already placed in tf"
                if name in with_baseline:
                    why = "must lie on the first camera's, since its driver's P holds the baseline"
                stated = f"the frame of {name}'s images, {self._image_frames.get(name, '')!r:.120}"
                self._log.info(f"{stated}, {why}, so its table has the frame {frame}")
        self._rig.frames = frames
