"""The publisher node: it keeps the camera's calibrations, publishes the live one, and hands that to the driver."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import camera_name_of, raw_topic
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.image_fit import parse_readout
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.publisher_state import STALE_COPY
from hybrid_calib_ros.nodes.publisher.hand_over import HandOver
from hybrid_calib_ros.nodes.publisher.live_calibration import LiveCalibration
from hybrid_calib_ros.nodes.publisher.outputs import Outputs
from hybrid_calib_ros.nodes.publisher.standby import Standby
from hybrid_calib_ros.recalibration.result_copies import noted_result_folders, replace_withdrawn_result
from hybrid_calib_ros.recalibration.store import Store, camera_folder
from hybrid_calib_ros.record import CalibrationRecord

_LOOK_PERIOD_S = 0.5


@dataclass(frozen=True)
class Settings:
    camera_name: str = setting("", "Names the store under $ROS_HOME/hybrid_calib_ros. Empty: after the namespace.")
    calibration: str = setting("", "A result folder to take into the store, once, and again when it has changed.")
    history: int = setting(10, "How many calibrations the store keeps.", within=(2, 1000))
    locked: bool = setting(False, "Refuse every call that would change the calibration, here or in the driver.")
    spare: bool = setting(False, "Serve the camera only while it has no other publisher.")
    rescale: bool = setting(False, "Scale the calibration to images that were resized as a whole.")
    binning: str = setting("", "Such as 2x2, for a driver whose own CameraInfo does not state its binning.")
    roi: str = setting("", "Likewise its crop, in unbinned pixels: WIDTHxHEIGHT+X+Y.")
    hand_over: bool = setting(False, "Give each live calibration to the driver.")
    driver_service: str = setting("", "The driver's SetCameraInfo service. Empty finds it by its type.")
    driver_topic: str = setting("", "The driver's CameraInfo topic. Empty: camera_info beside the images.")


class PublisherNode(Node):
    """It only reads its settings until `serve` is called."""

    def __init__(self) -> None:
        super().__init__("publisher")
        settings = self.settings = declare(self, Settings)
        self.camera_name = settings.camera_name or camera_name_of(self.get_namespace())
        self.folder = camera_folder(self.camera_name)
        self._hands_over = False
        self._stated_readout = parse_readout(settings.binning, settings.roi)
        self._driver_topic = settings.driver_topic and raw_topic(settings.driver_topic)
        self._had_rivals = False
        self._closers = ExitStack()

    def serve(self, *, locked: bool) -> None:
        settings, store = self.settings, Store(self.folder / "history", self.settings.history)
        self._states = self.create_publisher(PublisherState, "publisher/state", LATCHED)
        live = self._live = LiveCalibration(
            self,
            store,
            folder=settings.calibration,
            locked=locked,
            on_change=self._on_change,
            after_rollback=self._after_rollback,
        )
        self._closers.callback(live.close)
        outputs = self._outputs = Outputs(
            self, lambda: live.stored.record, self._stated_readout, rescale=settings.rescale, topic=self._driver_topic
        )
        self._closers.callback(outputs.driver.close)
        self._hand_over = HandOver(
            outputs.driver, settings.driver_service, self.folder, self.get_namespace(), outputs.fit
        )
        live.serve_change(Trigger, "publisher/hand_over", lambda _: self._hand_over.give(self._record("hand over")))
        live.serve_change(Trigger, "publisher/restore_driver", lambda _: self._hand_over.restore(live.id))
        self._state, self._state_of = PublisherState(), object()
        self._copies_of = ""  # the live calibration when the copies on disk were last seen to
        every(self, _LOOK_PERIOD_S, self._look)
        report_diagnostics(self, self.camera_name, self._status)
        if live.stored.record is None:
            self.get_logger().info(
                f"there is no calibration in {store.folder} yet; nothing is published until there is"
            )
        self.follow_others(locked=locked, hand_over=False)
        self._on_change()

    def follow_others(self, *, locked: bool, hand_over: bool) -> None:
        """The lock may be that of a publisher that has crashed, and the wish to hand over of one that stands by."""
        self._live.locked = locked
        if locked:  # only whoever set the lock may still have the driver changed
            self._hands_over = self.settings.locked and self.settings.hand_over
        else:
            self._hands_over = self.settings.hand_over or hand_over

    def destroy_node(self) -> None:
        self._closers.close()
        super().destroy_node()

    def _record(self, verb: str) -> CalibrationRecord:
        if (record := self._live.stored.record) is None:
            raise CalibrationError(f"there is no calibration to {verb}")
        return record

    def _look(self) -> None:
        self._outputs.look()
        if self._outputs.driver.rivals and not self._had_rivals:
            self.get_logger().warning(self._rivalry())
        self._had_rivals = bool(self._outputs.driver.rivals)
        self._live.follow_store()
        self._publish_state()
        if self._live.id and self._outputs.knows_size and not self._live.busy and self._hand_over.is_due(self._state):
            self._live.run_unasked(lambda: self._hand_over.give(self._record("hand over")))

    def _on_change(self) -> None:
        self._outputs.refresh()
        self._outputs.look()
        self._publish_state()
        if self._copies_of != self._live.id:  # also at the start, since a rollback may have been cut short
            self._copies_of = self._live.id
            self._live.run_unasked(lambda: "; ".join(self._renew_files()))

    def _after_rollback(self) -> list[str]:
        """The driver first: it is the copy that consumers are reading."""
        record, (kept, withdrawn) = self._record("publish"), self._live.ids
        return [*_outcome(lambda: self._hand_over.follow_rollback(record, kept, withdrawn)), *self._renew_files()]

    def _renew_files(self) -> list[str]:
        record, withdrawn, rescale = self._record("publish"), self._live.ids[1], self.settings.rescale
        said = _outcome(lambda: self._hand_over.refresh_saved_file(record, rescaled=rescale))
        for folder in dict.fromkeys([self.folder / "result", *noted_result_folders()]):
            said += _outcome(partial(replace_withdrawn_result, folder, withdrawn, record))
        return said

    def _publish_state(self) -> None:
        stored, record, locked = self._live.stored, self._live.stored.record, self._live.locked
        holds, automatic = self._hand_over.look(record), self._hands_over
        note, advice = self._hand_over.describe(holds, locked=locked, automatic=automatic) if record else ("", "")
        fields = {
            "camera_name": self.camera_name,
            "image_topic": self._outputs.images.topic,
            "earlier_ids": list(stored.earlier_ids),
            "rolled_back_ids": list(self._live.ids[1]),
            "locked": locked,
            "hands_over": automatic,
            "driver": holds,
            "driver_note": note,
            "driver_advice": advice,
            "problem": self._problem()[1],
        }
        if record:
            fields |= {"live_id": record.id, "verdict": record.verdict.level, "created": record.created}
        if fields == self._state_of:
            return
        if note != self._state.driver_note and holds != PublisherState.DRIVER_UNKNOWN and note:
            self.get_logger().info(f"{note} {advice}".strip())
        self._state, self._state_of = PublisherState(**fields), fields
        self._states.publish(self._state)

    def _rivalry(self) -> str:
        return (
            f"{', '.join(self._outputs.driver.rivals)} publishes on {self.resolve_topic_name('camera_info')}, so we "
            "keep silent. Remap camera_info, or give the driver the calibration with hand_over:=true"
        )

    def _problem(self) -> tuple[bytes, str]:
        stored = self._live.stored
        if stored.record is None:
            return ERROR if stored.problems else WARN, "; ".join(("no calibration", *stored.problems))
        if self._outputs.misfit:
            return ERROR, self._outputs.misfit
        if stored.problems:
            return ERROR, f"fell back to {stored.record.id}: {'; '.join(stored.problems)}"
        return (WARN, self._rivalry()) if self._outputs.driver.rivals else (OK, "")

    def _status(self) -> Status:
        stored, outputs = self._live.stored, self._outputs
        values: dict[str, object] = {"camera_infos": outputs.published, "earlier": len(stored.earlier_ids)}
        values |= {"stamps_from": "camera_info" if outputs.stamps_from_driver else "images"}
        values |= {"locked": self._live.locked, "driver": self._state.driver}
        level, problem = self._problem()
        if (record := stored.record) is None:
            return level, problem, values
        values |= {"id": record.id, "created": record.created, "verdict": record.verdict.level}
        if problem:
            return level, problem, values
        if trouble := outputs.images.silence() or ("" if outputs.stamps_from_driver else outputs.images.loss()):
            return WARN, trouble, values
        return (
            OK if record.verdict.level == "good" else WARN,
            f"publishing a {record.verdict.level} calibration",
            values,
        )


def _outcome(step: Callable[[], str | None]) -> list[str]:
    """What it says, or why it failed. One copy that cannot be mended must not keep the others from it."""
    try:
        said = step()
    except (CalibrationError, InputError, OSError) as error:
        said = f"{STALE_COPY}: {error}"
    return [said] if said else []


def main() -> int:
    return run_node(lambda: Standby(PublisherNode))
