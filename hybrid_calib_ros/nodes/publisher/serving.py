"""What a camera's publisher and a rig's have in common: the store, the lock, the state, and the way to the drivers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from rclpy.executors import Executor
from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.image_fit import parse_readout
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.publisher_state import STALE_COPY
from hybrid_calib_ros.nodes.publisher.drivers.hand_over import HandOver
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Recipient
from hybrid_calib_ros.nodes.publisher.live_calibration import LiveCalibration, Source
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.recalibration.store.result_copies import noted_result_folders, replace_withdrawn_result

Record = TypeVar("Record", bound=Any)

_LOOK_PERIOD_S = 0.5


@dataclass(frozen=True)
class ServingSettings:
    calibration: str = setting("", "A result folder to take into the store, once, and again when it has changed.")
    history: int = setting(10, "How many calibrations the store keeps.", within=(2, 1000))
    locked: bool = setting(False, "Refuse every call that would change the calibration, here or in the driver.")
    spare: bool = setting(False, "Serve the camera only while it has no other publisher.")
    rescale: bool = setting(False, "Scale the calibration to images that were resized as a whole.")
    binning: str = setting("", "Such as 2x2, for a driver whose own CameraInfo does not state its binning.")
    roi: str = setting("", "Likewise its crop, in unbinned pixels: WIDTHxHEIGHT+X+Y.")
    hand_over: bool = setting(False, "Give each live calibration to the driver.")


class Topics(Protocol):
    """All that is published of the live calibration. The texts are empty if all is well."""

    @property
    def image_topic(self) -> str: ...
    @property
    def knows_size(self) -> bool: ...
    @property
    def misfit(self) -> str: ...
    @property
    def rivalry(self) -> str: ...
    def trouble(self) -> str: ...
    def values(self) -> Mapping[str, object]: ...
    def look(self) -> None: ...
    def refresh(self) -> None: ...
    def close(self) -> None: ...


class ServingNode(Node, Generic[Record]):
    """It only reads its settings until `serve` is called. A subclass fills in the methods that raise."""

    subject = "camera"

    def configure(self, settings: ServingSettings, store_name: str) -> None:
        self.settings, self.store_name, self.folder = settings, store_name, camera_folder(store_name)
        self._stated_readout = parse_readout(settings.binning, settings.roi)
        self._hands_over = False
        self._closers = ExitStack()

    def _open_source(self) -> Source:
        raise NotImplementedError

    def _open_topics(self, executor: Executor) -> Topics:
        raise NotImplementedError

    def _recipients(self) -> Sequence[Recipient]:
        """Raises CalibrationError if the drivers are out of reach."""
        raise NotImplementedError

    def serve(self, executor: Executor, *, locked: bool) -> None:
        self._states = self.create_publisher(PublisherState, "publisher/state", LATCHED)
        source = self._open_source()
        live = self._live = LiveCalibration(
            self,
            source,
            folder=self.settings.calibration,
            locked=locked,
            on_change=self._on_change,
            after_rollback=self._after_rollback,
        )
        self._topics = self._open_topics(executor)
        self._closers.callback(self._topics.close)
        self._closers.callback(live.close)  # first, so that a hand-over under way still has its drivers
        self._hand_over = HandOver(self._recipients, self.folder, self.get_namespace())
        live.serve_change(Trigger, "publisher/hand_over", lambda _: self._hand_over.give(self._record("hand over").id))
        live.serve_change(Trigger, "publisher/restore_driver", lambda _: self._hand_over.restore(live.id))
        self._state, self._state_of = PublisherState(), object()
        self._copies_of = ""  # the live calibration when the copies on disk were last seen to
        every(self, _LOOK_PERIOD_S, self._look)
        report_diagnostics(self, self.store_name, self._status)
        if live.stored.record is None:
            self.get_logger().info(
                f"there is no calibration in {source.gate.store.folder} yet; nothing is published until there is"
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

    def _record(self, verb: str) -> Record:
        if (record := self._live.stored.record) is None:
            raise CalibrationError(f"there is no calibration to {verb}")
        return record

    def _look(self) -> None:
        live = self._live
        self._topics.look()
        live.follow_store()
        self._publish_state()
        if live.id and self._topics.knows_size and not live.busy:
            if self._hand_over.must_undo():
                live.run_unasked(self._hand_over.undo)
            elif self._hand_over.is_due(self._state):
                live.run_unasked(lambda: self._hand_over.give(live.id))

    def _on_change(self) -> None:
        self._topics.refresh()
        self._topics.look()
        self._publish_state()
        if self._copies_of != self._live.id:  # also at the start, since a rollback may have been cut short
            self._copies_of = self._live.id
            self._live.run_unasked(lambda: "; ".join(self._renew_files()))

    def _after_rollback(self) -> list[str]:
        """The driver first: it is the copy that consumers are reading."""
        kept, withdrawn = self._live.ids
        return [
            *_outcome(lambda: self._hand_over.follow_rollback(self._live.id, kept, withdrawn)),
            *self._renew_files(),
        ]

    def _renew_files(self) -> list[str]:
        record, withdrawn = self._record("publish"), self._live.ids[1]
        said = _outcome(self._renew_saved_files)
        for folder in dict.fromkeys([self.folder / "result", *noted_result_folders()]):
            said += _outcome(partial(replace_withdrawn_result, folder, withdrawn, record))
        return said

    def _renew_saved_files(self) -> None:
        raise NotImplementedError

    def _publish_state(self) -> None:
        stored, record, locked = self._live.stored, self._live.stored.record, self._live.locked
        holds, automatic = self._hand_over.look(self._live.id), self._hands_over
        note, advice = self._hand_over.describe(holds, locked=locked, automatic=automatic) if record else ("", "")
        fields = {
            "camera_name": self.store_name,
            "image_topic": self._topics.image_topic,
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

    def _problem(self) -> tuple[bytes, str]:
        stored, topics = self._live.stored, self._topics
        if stored.record is None:
            return ERROR if stored.problems else WARN, "; ".join(("no calibration", *stored.problems))
        if topics.misfit:
            return ERROR, topics.misfit
        if stored.problems:
            return ERROR, f"fell back to {stored.record.id}: {'; '.join(stored.problems)}"
        return (WARN, topics.rivalry) if topics.rivalry else (OK, "")

    def _status(self) -> Status:
        stored = self._live.stored
        values = {**self._topics.values(), "earlier": len(stored.earlier_ids)}
        values |= {"locked": self._live.locked, "driver": self._state.driver}
        level, problem = self._problem()
        if (record := stored.record) is None:
            return level, problem, values
        values |= {"id": record.id, "created": record.created, "verdict": record.verdict.level}
        if problem:
            return level, problem, values
        if trouble := self._topics.trouble():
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
