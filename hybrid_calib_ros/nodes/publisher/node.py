"""The publisher node: it keeps the camera's calibrations, publishes the live one, and hands that to the driver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from rclpy.executors import Executor

from hybrid_calib_ros.formats.result_folder import read_result_folder
from hybrid_calib_ros.launching.camera_names import camera_name_of, raw_topic
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.calibrations import camera_info_data
from hybrid_calib_ros.nodes.publisher.cameras.outputs import Outputs, Served
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Recipient, renew_saved_file
from hybrid_calib_ros.nodes.publisher.election.candidate import Candidate
from hybrid_calib_ros.nodes.publisher.live_calibration import Source
from hybrid_calib_ros.nodes.publisher.serving import ServingNode, ServingSettings
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.gate.rig_lenses import RigLenses
from hybrid_calib_ros.recalibration.store import Store
from hybrid_calib_ros.records.camera import CalibrationRecord


@dataclass(frozen=True)
class Settings(ServingSettings):
    camera_name: str = setting("", "Names the store under $ROS_HOME/hybrid_calib_ros. Empty: after the namespace.")
    driver_service: str = setting("", "The driver's SetCameraInfo service. Empty finds it by its type.")
    driver_topic: str = setting("", "The driver's CameraInfo topic. Empty: camera_info beside the images.")


class PublisherNode(ServingNode[CalibrationRecord]):
    def __init__(self) -> None:
        super().__init__("publisher")
        settings = declare(self, Settings)
        self.configure(settings, settings.camera_name or camera_name_of(self.get_namespace()))
        self._driver_service = settings.driver_service
        self._driver_topic = settings.driver_topic and raw_topic(settings.driver_topic)

    def _open_source(self) -> Source:
        gate = Gate(Store(self.folder / "history", self.settings.history), (), _served)
        self._rig_lenses = RigLenses(gate, self.store_name)
        if said := self._rig_lenses.take_in(postpone=True):
            self.get_logger().info(said)
        return Source(gate, read_result_folder, self._rig_lenses.unstored)

    def _open_topics(self, executor: Executor) -> Outputs:
        rescale, topic = self.settings.rescale, self._driver_topic
        outputs = Outputs(self, self._live_served, self._stated_readout, rescale=rescale, topic=topic)
        self._recipient = Recipient(outputs, self._driver_service, self.folder)
        return outputs

    def _recipients(self) -> Sequence[Recipient]:
        return [self._recipient]

    def _renew_saved_files(self) -> None:
        renew_saved_file(self.folder, _served(self._record("publish")).info, rescaled=self.settings.rescale)

    def _live_served(self) -> Served | None:
        return _served(record) if (record := self._live.stored.record) else None

    def _look(self) -> None:
        super()._look()
        lenses = self._rig_lenses
        if not self._live.busy and (lenses.postponed or (not self._live.locked and lenses.have_changed())):
            self._live.run_unasked(lenses.take_in)

    def destroy_node(self) -> None:
        if hasattr(self, "_rig_lenses"):
            self._rig_lenses.stop()
        super().destroy_node()


@lru_cache(maxsize=2)
def _served(record: CalibrationRecord) -> Served:
    return Served(record.id, record, camera_info_data(record))


def main() -> int:
    return run_node(lambda: Candidate(PublisherNode), whole_frames=True)
