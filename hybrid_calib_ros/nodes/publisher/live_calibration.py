"""The publisher's calibration, and the services that read and change it."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.nodes.common.background import Background
from hybrid_calib_ros.nodes.messages.publisher_state import LOCKED, STALE_COPY
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.store import Stored
from hybrid_calib_ros.records.rig import Result
from hybrid_calib_ros.srv import GetCalibration, SetCalibration


@dataclass(frozen=True)
class Source:
    """Where calibrations come from."""

    gate: Gate
    read_folder: Callable[[str], Result]
    unstored: Result | None = None  # it is live though the store could not take it


class LiveCalibration:
    """Changes run one after another in the background, and each is on disk before `stored` shows it."""

    def __init__(
        self,
        node: Node,
        source: Source,
        *,
        folder: str,
        locked: bool,
        on_change: Callable[[], None],
        after_rollback: Callable[[], list[str]],
    ) -> None:
        self._node, self._source, self._store = node, source, source.gate.store
        self._gate = source.gate
        self.locked, self._on_change = locked, on_change
        self._background, self._last_failure = Background(node), ""
        self.stored = self._at_start(os.path.expanduser(folder)) if folder else self._load()
        self.ids = self._ids_on_disk()  # those that are kept, and those that were rolled back
        for problem in self.stored.problems:
            outcome = f"publishing {self.stored.record.id}" if self.stored.record else "no calibration is left"
            node.get_logger().error(f"FALLING BACK, {outcome}: {problem}")
        node.create_service(GetCalibration, "publisher/get_calibration", self._get)
        node.create_service(Trigger, "publisher/history", self._tell_history, callback_group=ReentrantCallbackGroup())
        self.serve_change(SetCalibration, "publisher/set_calibration", self._set)
        self.serve_change(Trigger, "publisher/rollback", self._roll_back, then=after_rollback)

    @property
    def id(self) -> str:
        return record.id if (record := self.stored.record) else ""

    @property
    def busy(self) -> bool:
        return self._background.busy

    def serve_change(
        self, kind: Any, name: str, work: Callable[[Any], str], then: Callable[[], list[str]] | None = None
    ) -> None:
        """Offer a service whose response has `success` and `message`. `work` returns the message, or raises it.

        `then` adds to the message. It may be slow, since the change is published before it runs.
        """

        async def answer(request: Any, response: Any) -> Any:
            try:
                if self.locked:
                    raise InputError(LOCKED)
                response.message, response.success = await self._background.run(lambda: work(request)), True
                if then:
                    sequel = self._background.start(then)
                    self._on_change()
                    response.message = "; ".join([response.message, *(await sequel).result()])
                self._log(response.message)
            except Exception as error:  # whatever it is, the caller gets an answer
                failed_write = f"cannot write to {self._store.folder}: {getattr(error, 'strerror', '')}"
                response.message = failed_write if isinstance(error, OSError) else str(error)
                self._node.get_logger().error(f"{name}: {response.message}")
            self._on_change()
            return response

        # In a group of its own, so that images are served while the change is awaited.
        self._node.create_service(kind, name, answer, callback_group=ReentrantCallbackGroup())

    def run_unasked(self, work: Callable[[], str]) -> None:
        """In turn with the changes. What it returns or raises goes to the log."""

        def logged() -> None:
            try:
                self._log(work())
                self._last_failure = ""
            except Exception as error:  # nobody waits for it
                if str(error) != self._last_failure:
                    self._node.get_logger().warning(str(error))
                self._last_failure = str(error)

        self._background.start(logged).add_done_callback(lambda _: self._on_change())

    def follow_store(self) -> None:
        """A publisher in another namespace or ROS domain may have changed it."""
        if not self.locked and not self.busy and self._ids_on_disk() != self.ids:
            self.run_unasked(self._reload)

    def close(self) -> None:
        self._background.close()

    def _log(self, message: str) -> None:
        if STALE_COPY in message:
            self._node.get_logger().warning(message)
        elif message:
            self._node.get_logger().info(message)

    def _ids_on_disk(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        try:
            return self._store.ids()
        except OSError:
            return (), ()

    def _load(self) -> Stored:
        unstored = self._source.unstored
        return Stored(unstored, result_json.encode(unstored)) if unstored else self._store.load()

    def _show(self, stored: Stored) -> None:
        self.ids, self.stored = self._ids_on_disk(), stored

    def _reload(self) -> str:
        before, self.ids, stored = self.id, self._ids_on_disk(), self._store.load()
        self.stored = stored if stored.record else self.stored
        return "" if self.id == before else f"the store was changed from elsewhere: calibration {self.id} is live"

    def _at_start(self, folder: str) -> Stored:
        try:
            return self._adopt(self._source.read_folder(folder), folder)
        except InputError as error:
            stored = self._store.load()
            if stored.record is None:
                raise
            return replace(stored, problems=(str(error), *stored.problems))

    def _adopt(self, record: Result, folder: str) -> Stored:
        try:
            is_new = self._gate.adopt(record, folder)
        except OSError as error:
            self._node.get_logger().warning(f"publishing {folder} without storing it: {error}")
            return Stored(record, result_json.encode(record))
        stored = self._store.load()
        if not is_new and stored.record and stored.record.id != record.id:
            self._node.get_logger().warning(f"{folder} was taken in before and has been replaced since; not using it")
        return stored

    def _get(self, _: GetCalibration.Request, response: GetCalibration.Response) -> GetCalibration.Response:
        stored = self.stored
        response.id, response.calibration_json = stored.record.id if stored.record else "", stored.text
        response.earlier_ids = list(stored.earlier_ids)
        return response

    async def _tell_history(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        def lines() -> str:
            return "\n".join(f"{each.id} {each.created} {each.verdict.level}" for each in self._store.records())

        try:
            response.message, response.success = await self._background.run(lines), True
        except OSError as error:
            response.message = f"cannot read {self._store.folder}: {error.strerror}"
        return response

    def _set(self, request: SetCalibration.Request) -> str:
        record = result_json.decode(request.calibration_json, "calibration_json")
        stored = self._gate.offer(record, self.stored.record, replaces_id=request.replaces_id, force=request.force)
        if stored is None:
            return f"calibration {record.id} is live already"
        self._show(stored)
        return f"calibration {record.id} is stored and live"

    def _roll_back(self, _: Trigger.Request) -> str:
        withdrawn = self.id
        self._show(self._gate.roll_back(self.stored.record))
        return f"rolled back from {withdrawn} to {self.id}"
