"""The publisher's store, and the services that read and change it."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.formats.result_folder import read_result_folder
from hybrid_calib_ros.formats.rig_folder import read_rig_folder
from hybrid_calib_ros.nodes.messages.calibrations import camera_infos
from hybrid_calib_ros.nodes.publisher.changes import Changes
from hybrid_calib_ros.nodes.publisher.settings import Setup
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.gate.rig_lenses import RigLenses
from hybrid_calib_ros.recalibration.store import Store, Stored
from hybrid_calib_ros.recalibration.store.renaming import named_as
from hybrid_calib_ros.records.rig import Result, as_rig
from hybrid_calib_ros.srv import GetCalibration, SetCalibration


class LiveCalibration:
    """Each change is on disk before `stored` shows it."""

    def __init__(self, node: Node, setup: Setup, changes: Changes) -> None:
        self._log = node.get_logger()
        self._rig_cameras = setup.rig_cameras
        self._changes = changes
        self._store = Store(setup.history, setup.settings.history)
        self._gate = Gate(self._store, setup.rig_cameras, camera_infos)
        self._rig_lenses = None if setup.rig_cameras else RigLenses(self._gate, setup.name)

        self._show(self._load(os.path.expanduser(setup.settings.calibration)))
        for problem in self.stored.problems:
            outcome = f"publishing {self.id}" if self.id else "no calibration is left"
            self._log.error(f"FALLING BACK, {outcome}: {problem}")
        if not self.id:
            self._log.info(f"there is no calibration in {setup.history} yet; nothing is published until there is")

        changes.offer(SetCalibration, "publisher/set_calibration", self._set)
        node.create_service(Trigger, "publisher/history", self._tell_history, callback_group=ReentrantCallbackGroup())
        node.create_service(GetCalibration, "publisher/get_calibration", self._get)
        if setup.rig_cameras:
            node.create_service(GetCalibration, "publisher/get_board_calibration", self._get_board_calibration)

    @property
    def id(self) -> str:
        return record.id if (record := self.stored.record) else ""

    def roll_back(self) -> str:
        withdrawn = self.id
        self._show(self._gate.roll_back(self.stored.record))
        return f"rolled back from {withdrawn} to {self.id}"

    def due_work(self, *, locked: bool) -> Callable[[], str] | None:
        """A publisher in another namespace or ROS domain may have changed our store, or that of our camera's rig."""
        if not locked and self._ids_on_disk() != (self.kept_ids, self.rolled_back_ids):
            return self._reload
        if (lenses := self._rig_lenses) and (lenses.postponed or (not locked and lenses.have_changed())):
            return lenses.take_in
        return None

    def stop(self) -> None:
        if self._rig_lenses:
            self._rig_lenses.stop()

    def _ids_on_disk(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        try:
            return self._store.ids()
        except OSError:
            return (), ()

    def _show(self, stored: Stored) -> None:
        self.kept_ids, self.rolled_back_ids = self._ids_on_disk()
        self.stored = stored

    def _reload(self) -> str:
        before = self.id
        self._show(self.stored)  # the ids first, so that a change during the load is noticed
        if (stored := self._store.load()).record:
            self.stored = stored
        return "" if self.id == before else f"the store was changed from elsewhere: calibration {self.id} is live"

    def _load(self, folder: str) -> Stored:
        if self._rig_lenses and (said := self._rig_lenses.take_in(postpone=True)):
            self._log.info(said)
        if not folder:
            unstored = self._rig_lenses.unstored if self._rig_lenses else None
            return Stored(unstored, result_json.encode(unstored)) if unstored else self._store.load()
        try:
            return self._adopt(folder)
        except InputError as error:
            stored = self._store.load()
            if stored.record is None:
                raise
            return replace(stored, problems=(str(error), *stored.problems))

    def _adopt(self, folder: str) -> Stored:
        record = self._read(folder)
        try:
            is_new = self._gate.adopt(record, folder)
        except OSError as error:
            self._log.warning(f"publishing {folder} without storing it: {error}")
            return Stored(record, result_json.encode(record))
        stored = self._store.load()
        if not is_new and stored.record and stored.record.id != record.id:
            self._log.warning(f"{folder} was taken in before and has been replaced since; not using it")
        return stored

    def _read(self, folder: str) -> Result:
        if not self._rig_cameras:
            return read_result_folder(folder)
        read = read_rig_folder(folder)
        renamed = named_as(read, self._rig_cameras)
        if renamed is not read:
            pairs = ", ".join(f"{old} for {new}" for old, new in zip(read.cameras, renamed.cameras, strict=True))
            self._log.info(f"of the cameras in {folder}, taking {pairs}. So named, the rig is {renamed.id}")
        return renamed

    def _set(self, request: SetCalibration.Request) -> str:
        record = result_json.decode(request.calibration_json, "calibration_json")
        stored = self._gate.offer(record, self.stored.record, replaces_id=request.replaces_id, force=request.force)
        if stored is None:
            return f"calibration {record.id} is live already"
        self._show(stored)
        return f"calibration {record.id} is stored and live"

    def _get(self, *_: object) -> GetCalibration.Response:
        return _response_of(self.stored)

    def _get_board_calibration(self, *_: object) -> GetCalibration.Response:
        stored = self.stored
        if stored.record and as_rig(stored.record).mended_from:
            stored = self._store.board_calibration(stored.record)
        return _response_of(replace(stored, earlier_ids=()))

    async def _tell_history(self, *_: object) -> Trigger.Response:
        def lines() -> str:
            return "\n".join(f"{each.id} {each.created} {each.verdict.level}" for each in self._store.records())

        try:
            return Trigger.Response(success=True, message=await self._changes.background.run(lines))
        except OSError as error:
            return Trigger.Response(message=f"cannot read {self._store.folder}: {error.strerror}")


def _response_of(stored: Stored) -> GetCalibration.Response:
    record_id = stored.record.id if stored.record else ""
    return GetCalibration.Response(id=record_id, calibration_json=stored.text, earlier_ids=stored.earlier_ids)
