"""Giving the drivers the live calibration, and giving them back their own. Neither destroys anything."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.publisher.cameras.cameras import Cameras
from hybrid_calib_ros.nodes.publisher.drivers.all_or_none import AllOrNone, naming
from hybrid_calib_ros.nodes.publisher.drivers.recipient import NotApplied, Recipient, WouldDestroyStereo, url_advice

_RETRY_S = 30.0  # a driver that refuses may log each attempt, so they are rare
_NOT_LIVE = (PublisherState.DRIVER_UNCALIBRATED, PublisherState.DRIVER_OTHER)
_READ_BY = "which image_proc and most SLAM nodes read"
# For one driver and for several. Where the drivers differ, the first of these that any holds speaks for all.
_NOTES = {
    PublisherState.DRIVER_STEREO: (
        "The driver's {} keeps its stereo calibration, since ours has no baseline.",
        "The drivers' {} keep a stereo calibration, since ours has no baseline.",
    ),
    PublisherState.DRIVER_UNCALIBRATED: (
        f"The driver's {{}}, {_READ_BY}, is still uncalibrated.",
        f"The drivers' {{}}, {_READ_BY}, are still uncalibrated.",
    ),
    PublisherState.DRIVER_OTHER: (
        f"The driver's {{}}, {_READ_BY}, still holds the old values.",
        f"The drivers' {{}}, {_READ_BY}, still hold the old values.",
    ),
    PublisherState.DRIVER_UNKNOWN: ("The driver publishes nothing on {}.", "The drivers publish nothing on {}."),
    PublisherState.DRIVER_LIVE: (
        "The driver's {} holds the live calibration.",
        "The drivers' {} hold the live calibration.",
    ),
}


class HandOver:
    """`give`, `restore` and `follow_rollback` wait for the drivers. The rest is for the executor's thread."""

    def __init__(self, cameras: Cameras, folder: Path, namespace: str) -> None:
        self.holds = PublisherState.DRIVER_UNKNOWN  # of all drivers together
        self.holds_by_camera: dict[str, str] = {}
        self._cameras = cameras
        self._namespace = namespace
        self._together = AllOrNone(folder)
        self._seen_id = ""  # the calibration that was live at the last look
        self._restored_at_id = ""  # the one that was live when the drivers got their own values back
        self._failure = ""
        self._next_try_s = 0.0
        self._next_undo_s = 0.0

    def look(self) -> None:
        self.holds_by_camera = {camera.setup.name: Recipient(camera).holds() for camera in self._cameras.served}
        seen = () if self._cameras.why_incomplete() else self.holds_by_camera.values()
        holds = next((word for word in _NOTES if word in seen), PublisherState.DRIVER_UNKNOWN)
        live_id = self._live_id()
        # A change is worth a new attempt. But while one driver refuses, the others change with every attempt.
        if live_id != self._seen_id or holds != self.holds:
            self._next_try_s = 0.0
            self._failure = ""
        if live_id != self._restored_at_id:
            self._restored_at_id = ""
        self._seen_id = live_id
        self.holds = holds

    def describe(self, *, locked: bool, automatic: bool) -> tuple[str, str]:
        """The state's note and advice."""
        if obstacle := self._cameras.why_incomplete():
            return f"{_capitalised(obstacle)}.", ""
        cameras = self._cameras.served
        topics = [each.driver.topic for each in cameras if self.holds_by_camera[each.setup.name] == self.holds]
        note = _NOTES[self.holds][len(topics) > 1].format(" and ".join(topics))
        if self.holds not in _NOT_LIVE:
            return note, ""
        if self._failure:
            return note, _capitalised(self._failure)
        if automatic and not self._restored_at_id:
            return note, ""
        purpose = f"To give the {'drivers' if len(cameras) > 1 else 'driver'} the live calibration"
        if locked:
            return note, f"{purpose}, restart the locked publisher with hand_over:=true"
        return note, f"{purpose}: {control_command('hand-over', self._namespace)}"

    def disagreement(self) -> str:
        """Empty unless only some drivers of a rig hold the live calibration."""
        behind = [name for name, holds in self.holds_by_camera.items() if holds in _NOT_LIVE]
        if not behind or PublisherState.DRIVER_LIVE not in self.holds_by_camera.values():
            return ""
        return f"the drivers disagree: that of {', '.join(behind)} does not hold the live calibration, and another does"

    def due_work(self, automatic: bool, rolled_back_ids: Collection[str]) -> Callable[[], str] | None:
        """What to do unasked. It hands over once for each calibration, and again when a driver has lost it."""
        cameras = self._cameras.served
        if not self._seen_id or self._cameras.why_incomplete() or not all(camera.image_size for camera in cameras):
            return None
        if self._together.is_unfinished:
            return self._undo if time.monotonic() >= self._next_undo_s else None
        if self._restored_at_id or time.monotonic() < self._next_try_s:
            return None
        if self.holds in (PublisherState.DRIVER_LIVE, PublisherState.DRIVER_STEREO):
            return None
        if automatic:
            return self.give
        for camera in cameras:
            held = camera.driver.held
            if held and rolled_back_ids and Recipient(camera).copies.is_withdrawn(held, rolled_back_ids):
                return self.give
        return None

    def give(self) -> str:
        if not (live_id := self._live_id()):
            raise CalibrationError(self._cameras.rig.mismatch() or "there is no calibration to hand over")
        self._restored_at_id = ""
        self._next_try_s = float("inf")  # a driver that uses the values only from its next start is asked only once
        try:
            message = self._give(live_id)
        except CalibrationError as error:
            if not isinstance(error.__cause__, NotApplied):
                self._next_try_s = time.monotonic() + _RETRY_S
            self._failure = str(error)
            raise
        self._failure = ""
        return message

    def restore(self) -> str:
        recipients = self._recipients()
        paths = [path for each in recipients if (path := each.copies.newest())]
        if len(paths) < len(recipients):
            raise CalibrationError("the driver was given nothing from here, so there is nothing to go back to")
        try:
            deliveries = []
            for each, path in zip(recipients, paths, strict=True):
                with naming(each, recipients):
                    deliveries.append(each.delivery_of_copy(path))
            self._restored_at_id = self._live_id()
            # One that shows its own values may have saved ours for its next start, unless it was restored since.
            if not any(each.recipient.copies.came_from_us(held) for each in deliveries for held in (each.held, None)):
                return "nothing was done, since each driver has its own values back already"
            self._together.deliver(deliveries)
        except CalibrationError as error:
            failed = "the drivers have not taken their" if len(paths) > 1 else "the driver has not taken its"
            raise CalibrationError(f"{failed} values back: {error}. {url_advice(paths)}") from None
        self._failure = ""
        for each in recipients:
            each.copies.note_restored()
        said = (f"the driver has the values of {each.copy} back, through {each.service}" for each in deliveries)
        return "; ".join(said) + _note_on_files(recipients)

    def follow_rollback(self, kept_ids: Collection[str], rolled_back_ids: Collection[str]) -> str:
        """If a driver holds a withdrawn calibration from us, all get the live one, or failing that their own."""
        if self._cameras.why_incomplete():
            return ""
        recipients = self._recipients()
        for each in recipients:
            with suppress(OSError):
                each.copies.note_rollback(kept_ids)
        if not any(each.copies.is_withdrawn(each.driver.held, rolled_back_ids) for each in recipients):
            return ""
        try:
            for each in recipients:
                each.live_values()
        except InputError:
            return self.restore()
        return self.give()

    def _live_id(self) -> str:
        return record.id if (record := self._cameras.rig.record) else ""

    def _recipients(self) -> list[Recipient]:
        if obstacle := self._cameras.why_incomplete():
            raise CalibrationError(obstacle)
        return [Recipient(camera) for camera in self._cameras.served]

    def _undo(self) -> str:
        self._next_undo_s = time.monotonic() + _RETRY_S
        return self._together.undo(self._recipients())

    def _give(self, live_id: str) -> str:
        recipients = self._recipients()
        several = len(recipients) > 1
        try:
            file_advice = url_advice([each.save() for each in recipients])
        except OSError as error:
            file_advice = f"It could not be saved as a file either ({error})"
        try:
            deliveries = []
            for each in recipients:
                with naming(each, recipients):
                    deliveries.append(each.delivery_of_live())
            self._together.deliver(deliveries)
        except (CalibrationError, InputError) as error:
            failed = f"{'the drivers have' if several else 'the driver has'} not taken the calibration: {error}"
            file_would_harm_too = isinstance(error, InputError | WouldDestroyStereo)
            raise CalibrationError(failed if file_would_harm_too else f"{failed}. {file_advice}") from error

        services = " and ".join(each.service for each in deliveries)
        taken = f"the {'drivers' if several else 'driver'} took calibration {live_id} through {services}"
        if not (copies := " and ".join(str(each.copy) for each in deliveries if each.copy)):
            return f"{taken}. It showed no values of its own to keep"
        way_back = control_command("restore-driver", self._namespace)
        kept = f"{'Their' if several else 'Its'} own values are in {copies}{_note_on_files(recipients)}"
        return f"{taken}. {kept}. To go back: {way_back}"


def _note_on_files(recipients: list[Recipient]) -> str:
    folders = " and ".join(str(each.copied_files) for each in recipients if each.copied_files.is_dir())
    return folders and f". If a driver that showed no calibration had a file for another image size, see {folders}"


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
