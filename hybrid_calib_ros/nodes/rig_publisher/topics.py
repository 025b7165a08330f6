"""All that is published of the live rig: `rig`, the transforms, and each camera's table and CameraInfo."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from rclpy.executors import Executor
from rclpy.node import Node
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.camera_info import CameraInfoData, camera_info_of
from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.models.stereo import rectifying_rotations
from hybrid_calib_ros.msg import Rig
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.image_fit import parse_readout
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.common.same_stamp import SameForStamp
from hybrid_calib_ros.nodes.messages.rigs import is_pair, own_frame, rectified_frame, rig_info_data, rig_message
from hybrid_calib_ros.nodes.publisher.cameras.outputs import Outputs, Served
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Recipient
from hybrid_calib_ros.nodes.publisher.election.claims import CLAIM_PERIOD_S
from hybrid_calib_ros.nodes.publisher.election.seat import Seat
from hybrid_calib_ros.nodes.publisher.serving import ServingSettings
from hybrid_calib_ros.nodes.publisher.tf.frames import Link, Placement, place
from hybrid_calib_ros.nodes.publisher.tf.tf_static import TfStatic
from hybrid_calib_ros.records.rig import RigRecord

_WAIT_FOR_IMAGES_S = 5.0  # after the first camera's, before one that stays dark is placed without knowing its frame
# A pair's CameraInfos name the first camera's frame, and ROS takes R for negligible. Past this it is not.
_SLIGHT_TURN_RAD = np.radians(5)


class RigTopics:
    """`live` gives the rig. Call `refresh` when that has changed, and `look` a few times a second."""

    def __init__(
        self,
        node: Node,
        executor: Executor,
        names: RigNames,
        settings: ServingSettings,
        drivers_folder: Path,
        live: Callable[[], RigRecord | None],
    ) -> None:
        self._node, self._names, self._settings, self._live = node, names, settings, live
        self.image_topic = ",".join(names.images)
        self._rigs, self._published_id = node.create_publisher(Rig, "rig", LATCHED), ""
        self._tf = TfStatic(node)
        self._same_id: SameForStamp[str] = SameForStamp()
        self._image_frames: dict[str, str] = {}
        self._first_image_s = float("inf")
        self._baseline_in_driver = False
        self._frames: dict[str, str] = {}  # replaced, never changed: other threads read it
        self._placed_for: tuple[object, ...] = ()
        self._lock = threading.Lock()
        self._served: tuple[tuple[object, ...], dict[str, Served]] = ((), {})
        self._seats = [
            Seat(node, executor, camera, settings, drivers_folder, partial(self._outputs_of, camera[0]), self._on_claim)
            for camera in zip(names.camera_names, names.camera_namespaces, names.images, strict=True)
        ]
        self.locked = False
        every(node, CLAIM_PERIOD_S, self._renew_claims)

    @property
    def a_camera_is_locked(self) -> bool:
        return any(seat.claims.locked for seat in self._seats)

    @property
    def knows_size(self) -> bool:
        return all(seat.outputs and seat.outputs.knows_size for seat in self._seats)

    @property
    def misfit(self) -> str:
        if (record := self._live()) and not self._suits(record):
            stored, given = ", ".join(record.cameras), ", ".join(self._names.camera_names)
            return f"the stored rig has the cameras {stored}, not {given}: calibrate these, or give another rig_name"
        return self._of_each(lambda outputs: outputs.misfit)

    @property
    def rivalry(self) -> str:
        return self._of_each(lambda outputs: outputs.rivalry)

    def trouble(self) -> str:
        return self._served_by_others() or self._of_each(Outputs.trouble)

    def values(self) -> dict[str, object]:
        values: dict[str, object] = {"mended_from": record.mended_from or ""} if (record := self._live()) else {}
        for seat in self._seats:
            own = seat.outputs.values() if seat.outputs else {}
            values |= {f"{seat.name}/{key}": value for key, value in own.items()}
            values[f"{seat.name}/frame"] = self._frames.get(seat.name, "")
        return values

    def recipients(self) -> list[Recipient]:
        recipients = [recipient for seat in self._seats if (recipient := seat.recipient)]
        if len(recipients) < len(self._seats):
            raise CalibrationError(self._served_by_others() or "the rig's cameras are not served yet")
        return recipients

    def look(self) -> None:
        if (record := self._live()) and self._suits(record):
            for seat in self._seats:
                seat.decide()
        self._tf.look()
        self.refresh()
        for seat in self._seats:
            if seat.outputs:
                seat.outputs.look()
            seat.show_state(locked=self.locked)

    def refresh(self) -> None:
        if (record := self._live()) is None or not self._suits(record):
            return
        self._place(record)
        for seat in self._seats:
            if seat.outputs:
                seat.outputs.refresh()
        if record.id != self._published_id:
            self._published_id = record.id
            self._rigs.publish(rig_message(record))

    def close(self) -> None:
        for seat in self._seats:
            seat.close()

    def _suits(self, record: RigRecord) -> bool:
        return set(record.cameras) == set(self._names.camera_names)

    def _of_each(self, text_of: Callable[[Outputs], str]) -> str:
        texts = ((seat.name, text_of(seat.outputs)) for seat in self._seats if seat.outputs)
        return "; ".join(f"{name}: {text}" for name, text in texts if text)

    def _served_by_others(self) -> str:
        if not (names := ", ".join(seat.name for seat in self._seats if seat.yields)):
            return ""
        return (
            f"another publisher serves {names}, so each lens is published as a single camera's, with no mounts. "
            "Restart publish.launch.py with rig:=true"
        )

    def _on_claim(self) -> None:
        self.look()
        self._renew_claims()

    def _renew_claims(self) -> None:
        for seat in self._seats:
            seat.claims.publish()

    def _outputs_of(self, name: str, node: Node) -> Outputs:
        stated, agree = parse_readout(self._settings.binning, self._settings.roi), partial(self._same_id.choose, name)
        return Outputs(node, lambda: self._serve_all().get(name), stated, rescale=self._settings.rescale, agree=agree)

    def _serve_all(self) -> dict[str, Served]:
        """For any thread."""
        with self._lock:
            record, frames = self._live(), self._frames
            key = record, frames, any(seat.yields for seat in self._seats)
            if key != self._served[0]:
                self._served = key, _served(record, frames, alone=key[2]) if record and self._suits(record) else {}
            return self._served[1]

    def _place(self, record: RigRecord) -> None:
        first, second = list(record.cameras)[:2]
        for seat in self._seats:
            if seat.outputs and (frame := seat.outputs.image_frame) is not None:
                self._image_frames[seat.name], self._first_image_s = frame, min(self._first_image_s, time.monotonic())
                if seat.name == second and (held := seat.outputs.driver.held):
                    self._baseline_in_driver = bool(held.p[3] or held.p[7])
        waits = (
            len(self._image_frames) < len(self._seats) and time.monotonic() < self._first_image_s + _WAIT_FOR_IMAGES_S
        )
        if waits or not all(seat.outputs for seat in self._seats):
            return
        with_baseline = [second] * (self._baseline_in_driver and is_pair(record))
        inputs = record, dict(self._image_frames), with_baseline, self._tf.version, self._tf.has_listened
        if inputs == self._placed_for:
            return
        self._placed_for = inputs
        placement = place(record.camera_from_rig, self._image_frames, self._tf.foreign, with_baseline)
        if len(record.cameras) == 2:
            with suppress(InputError):  # both are in one place
                turn, frame = np.eye(4), placement.frames[first]
                turn[:3, :3] = rectifying_rotations(record.second_from_first(first, second))[0].T
                placement.links[rectified_frame(frame)] = Link(frame, turn)
        if self._tf.has_listened:
            self._tf.publish({child: link for child, link in placement.links.items() if child not in self._tf.foreign})
        self._say_what_is_new(placement)
        self._frames = placement.frames

    def _say_what_is_new(self, placement: Placement) -> None:
        for name, frame in placement.frames.items():
            if frame == own_frame(name) != self._frames.get(name):
                self._node.get_logger().info(
                    f"the frame of {name}'s images, {self._image_frames.get(name, '')!r:.120}, is not ours to put at "
                    f"its calibrated place, so its table has the frame {frame}"
                )


def _served(record: RigRecord, frames: dict[str, str], *, alone: bool) -> dict[str, Served]:
    """Both CameraInfos of a pair are in the first camera's frame: the second's P holds the baseline already."""
    if alone:
        return {name: Served(record.id, lens, _single_infos(record)[name]) for name, lens in record.cameras.items()}
    infos, stereo, first = rig_info_data(record), is_pair(record), next(iter(record.cameras))
    pair_frame = frames.get(first)
    if pair_frame and Rotation.from_matrix(infos[first].r.copy()).magnitude() > _SLIGHT_TURN_RAD:
        pair_frame = rectified_frame(pair_frame)
    return {
        name: Served(
            record.id, lens, infos[name], stereo, frames.get(name, ""), pair_frame if stereo else frames.get(name, "")
        )
        for name, lens in record.cameras.items()
    }


@lru_cache(maxsize=1)
def _single_infos(record: RigRecord) -> dict[str, CameraInfoData]:
    return {name: camera_info_of(lens.parametric, name, lens.lit) for name, lens in record.cameras.items()}
