"""The rig's publisher node: it keeps the rig's calibrations, publishes the live one, and hands that to the drivers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rclpy.executors import Executor

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.rig_folder import read_rig_folder
from hybrid_calib_ros.nodes.common.parameters import declare
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.rigs import rig_info_data
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Recipient, renew_saved_file
from hybrid_calib_ros.nodes.publisher.election.candidate import Candidate
from hybrid_calib_ros.nodes.publisher.live_calibration import Source
from hybrid_calib_ros.nodes.publisher.serving import ServingNode, ServingSettings
from hybrid_calib_ros.nodes.rig_publisher.topics import RigTopics
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store
from hybrid_calib_ros.recalibration.store.renaming import named_as
from hybrid_calib_ros.records.rig import RigRecord, as_rig
from hybrid_calib_ros.srv import GetCalibration

_DRIVERS = "drivers"  # in the rig's folder, with a folder for each camera


@dataclass(frozen=True)
class Settings(ServingSettings, RigSettings):
    pass


class RigPublisherNode(ServingNode[RigRecord]):
    subject = "rig"

    def __init__(self) -> None:
        super().__init__("publisher")
        settings = declare(self, Settings)
        self._names = settings.names()
        if (namespace := self.get_namespace()) in self._names.camera_namespaces:
            raise InputError(f"a rig needs a namespace of its own, such as {self._names.namespace}, not {namespace}")
        self.configure(settings, self._names.name)
        self._store = Store(self.folder / RIG_HISTORY, settings.history)

    def follow_others(self, *, locked: bool, hand_over: bool) -> None:
        """A camera's own publisher would take a new rig's lens at its next start, so its lock holds for the rig."""
        self._rig_topics.locked = locked or self._rig_topics.a_camera_is_locked
        super().follow_others(locked=self._rig_topics.locked, hand_over=hand_over)

    def _open_source(self) -> Source:
        self.create_service(GetCalibration, "publisher/get_board_calibration", self._get_board_calibration)
        return Source(Gate(self._store, self._names.camera_names, rig_info_data), self._read_folder)

    def _open_topics(self, executor: Executor) -> RigTopics:
        self._rig_topics = RigTopics(
            self, executor, self._names, self.settings, self.folder / _DRIVERS, lambda: self._live.stored.record
        )
        return self._rig_topics

    def _recipients(self) -> Sequence[Recipient]:
        return self._rig_topics.recipients()

    def _renew_saved_files(self) -> None:
        infos = rig_info_data(self._record("publish"))
        for name in infos.keys() & self._names.camera_names:
            renew_saved_file(self.folder / _DRIVERS / name, infos[name], rescaled=self.settings.rescale)

    def _read_folder(self, folder: str) -> RigRecord:
        read = read_rig_folder(folder)
        if (record := named_as(read, self._names.camera_names)) is not read:
            pairs = ", ".join(f"{old} for {new}" for old, new in zip(read.cameras, record.cameras, strict=True))
            self.get_logger().info(f"of the cameras in {folder}, taking {pairs}. So named, the rig is {record.id}")
        return record

    def _get_board_calibration(self, _: object, response: GetCalibration.Response) -> GetCalibration.Response:
        stored = self._live.stored
        if stored.record and as_rig(stored.record).mended_from:
            stored = self._store.board_calibration(stored.record)
        response.id, response.calibration_json = stored.record.id if stored.record else "", stored.text
        return response


def main() -> int:
    return run_node(lambda: Candidate(RigPublisherNode), whole_frames=True)
