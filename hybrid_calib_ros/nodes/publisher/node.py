"""The publisher node: it keeps the calibrations, publishes the live one, and hands that to the drivers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import camera_name_of, raw_topic
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.publisher_state import STALE_COPY
from hybrid_calib_ros.nodes.publisher.cameras.cameras import Cameras
from hybrid_calib_ros.nodes.publisher.cameras.served import LiveRig
from hybrid_calib_ros.nodes.publisher.changes import Changes
from hybrid_calib_ros.nodes.publisher.drivers.hand_over import HandOver
from hybrid_calib_ros.nodes.publisher.drivers.recipient import renew_saved_file
from hybrid_calib_ros.nodes.publisher.election.candidate import Candidate
from hybrid_calib_ros.nodes.publisher.election.seat import Seat
from hybrid_calib_ros.nodes.publisher.live_calibration import LiveCalibration
from hybrid_calib_ros.nodes.publisher.report import Report
from hybrid_calib_ros.nodes.publisher.settings import CameraSetup, PublisherSettings, Setup
from hybrid_calib_ros.nodes.publisher.state_topic import StateTopic
from hybrid_calib_ros.nodes.publisher.tf.extrinsics import Extrinsics
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.recalibration.store.result_copies import noted_result_folders, replace_withdrawn_result

_LOOK_PERIOD_S = 0.5


@dataclass(frozen=True)
class Settings(PublisherSettings):
    camera_name: str = setting("", "Names the store under $ROS_HOME/hybrid_calib_ros. Empty: after the namespace.")
    driver_service: str = setting("", "The driver's SetCameraInfo service. Empty finds it by its type.")
    driver_topic: str = setting("", "The driver's CameraInfo topic. Empty: camera_info beside the images.")


def _declare_camera(node: Node) -> Setup:
    settings = declare(node, Settings)
    namespace = node.get_namespace()
    name = settings.camera_name or camera_name_of(namespace)
    folder = camera_folder(name)
    driver_topic = settings.driver_topic and raw_topic(settings.driver_topic)
    camera = CameraSetup(
        name, namespace, node.resolve_topic_name("image"), folder, settings.driver_service, driver_topic
    )
    return Setup(settings, name, folder / "history", (camera,))


class PublisherNode(Node):
    """It only declares its parameters, until its process has won the election and calls `serve`."""

    def __init__(self, declare_setup: Callable[[Node], Setup]) -> None:
        super().__init__("publisher")
        self.setup = declare_setup(self)
        self._closers = ExitStack()

    def serve(self, seat: Seat[PublisherNode]) -> None:
        setup = self.setup
        self._seat = seat
        state_topic = StateTopic(self)  # before the table, which without it is the mark of the first release

        # Load.
        self._changes = Changes(self, setup.history, self._is_locked, self._on_change)
        self._live = LiveCalibration(self, setup, self._changes)
        self._rig = LiveRig(setup, lambda: self._live.stored.record)
        self._files_are_of = ""  # the calibration that was live when the files on disk were last renewed

        # Publish.
        self._cameras = Cameras(self, setup, self._rig, may_step_down=lambda: not self._changes.busy)
        self._extrinsics = Extrinsics(self, self._rig) if setup.rig_cameras else None
        self._hand_over = HandOver(self._cameras, setup.folder, self.get_namespace())
        self._report = Report(self, setup, state_topic, self._live, self._cameras, self._hand_over)
        self._closers.callback(self._cameras.close)
        self._closers.callback(self._changes.background.close)  # before that, since a change may still use the cameras
        self._closers.callback(self._live.stop)

        # Take requests.
        self._changes.offer(Trigger, "publisher/rollback", lambda _: self._live.roll_back(), then=self._after_rollback)
        self._changes.offer(Trigger, "publisher/hand_over", lambda _: self._hand_over.give())
        self._changes.offer(Trigger, "publisher/restore_driver", lambda _: self._hand_over.restore())
        every(self, _LOOK_PERIOD_S, self._look)
        self._on_change()

    def wind_down(self) -> bool:
        """True once it may be destroyed. Until then it has to spin, since a hand-over awaits the drivers' answers."""
        self._changes.stopping = True
        self._live.stop()
        return not self._changes.busy

    def destroy_node(self) -> None:
        self._closers.close()
        super().destroy_node()

    def _is_locked(self) -> bool:
        """A camera's own publisher would take a new rig's lens at its next start, so its lock holds for the rig."""
        return self._seat.claims.locked or self._cameras.one_is_locked

    def _hands_over(self) -> bool:
        settings = self.setup.settings
        if self._is_locked():  # only the publisher that set the lock may still change the driver
            return settings.locked and settings.hand_over
        return settings.hand_over or any(claim.hand_over for claim in self._seat.others)

    def _publish(self) -> None:
        self._cameras.look()
        if self._extrinsics:
            self._extrinsics.look(self._cameras.served)
        for camera in self._cameras.served:
            camera.refresh()
        self._report.publish(locked=self._is_locked(), hands_over=self._hands_over())

    def _look(self) -> None:
        self._publish()
        if self._changes.busy or self._changes.stopping:
            return
        work = self._live.due_work(locked=self._is_locked())
        if work := work or self._hand_over.due_work(self._hands_over(), self._live.rolled_back_ids):
            self._changes.run_unasked(work)

    def _on_change(self) -> None:
        self._publish()
        if self._files_are_of != self._live.id:  # also at the start, since a rollback may have been cut short
            self._files_are_of = self._live.id
            self._changes.run_unasked(lambda: "; ".join(self._renew_files()))

    def _after_rollback(self) -> list[str]:
        """The drivers come first, since theirs is the copy that consumers are reading."""
        follow = partial(self._hand_over.follow_rollback, self._live.kept_ids, self._live.rolled_back_ids)
        return _outcome(follow) + self._renew_files()

    def _renew_files(self) -> list[str]:
        record = self._live.stored.record
        assert record is not None
        said = []
        for camera in self.setup.cameras:
            if info := self._rig.infos().get(camera.name):
                said += _outcome(partial(renew_saved_file, camera.folder, info, rescaled=self.setup.settings.rescale))
        for folder in dict.fromkeys([self.setup.folder / "result", *noted_result_folders()]):
            said += _outcome(partial(replace_withdrawn_result, folder, self._live.rolled_back_ids, record))
        return said


def _outcome(step: Callable[[], str | None]) -> list[str]:
    """What it says, or why it failed. One copy that cannot be renewed must not hold up the others."""
    try:
        said = step()
    except (CalibrationError, InputError, OSError) as error:
        said = f"{STALE_COPY}: {error}"
    return [said] if said else []


def run_publisher(declare_setup: Callable[[Node], Setup]) -> int:
    return run_node(lambda: Candidate(partial(PublisherNode, declare_setup)), whole_frames=True)


def main() -> int:
    return run_publisher(_declare_camera)
