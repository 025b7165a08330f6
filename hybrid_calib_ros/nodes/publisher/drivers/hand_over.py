"""Giving the drivers the live calibration, and giving them back their own. Neither destroys anything."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.publisher.drivers.all_or_none import AllOrNone, naming
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Delivery, Recipient, WouldDestroyStereo, url_advice

_RETRY_S = 30.0
# Of several drivers, the first of these that any holds speaks for all.
_WORST_FIRST = (
    PublisherState.DRIVER_STEREO,
    PublisherState.DRIVER_UNCALIBRATED,
    PublisherState.DRIVER_OTHER,
    PublisherState.DRIVER_UNKNOWN,
    PublisherState.DRIVER_LIVE,
)


class HandOver:
    """`recipients` raises CalibrationError while they are out of reach. The methods that call a driver wait for it."""

    def __init__(self, recipients: Callable[[], Sequence[Recipient]], folder: Path, namespace: str) -> None:
        self._recipients, self._namespace, self._together = recipients, namespace, AllOrNone(folder)
        self._seen: tuple[str, dict[str, str]] = ("", {})  # the live calibration, and what each driver's topic held
        self._next_try_s, self._next_undo_s, self._failure, self._obstacle = 0.0, 0.0, "", ""
        self._declined = ""  # the calibration that was live when the driver got its own values back

    def look(self, live_id: str) -> str:
        """One of PublisherState's words for what the drivers hold. After a change, a new attempt is worth it."""
        try:
            holds, self._obstacle = {each.driver.topic: each.holds() for each in self._recipients()}, ""
        except CalibrationError as error:
            holds, self._obstacle = {}, str(error)
        # While one driver refuses, the others change back and forth with each attempt, which is no news.
        worst, worst_before = _worst(holds), _worst(self._seen[1])
        if (live_id, worst) != (self._seen[0], worst_before):
            self._next_try_s, self._failure = 0.0, ""
        self._seen = live_id, holds
        if self._declined != live_id:
            self._declined = ""
        return worst

    def describe(self, holds: str, *, locked: bool, automatic: bool) -> tuple[str, str]:
        """The state's note and advice."""
        if self._obstacle:
            return f"{_capitalised(self._obstacle)}.", ""
        topics = [topic for topic, each in self._seen[1].items() if each == holds]
        listed, drivers = " and ".join(topics), "drivers" if len(self._seen[1]) > 1 else "driver"
        whose, s = ("drivers'", "") if topics[1:] else ("driver's", "s")
        if holds == PublisherState.DRIVER_UNKNOWN:
            return f"The {'drivers publish' if topics[1:] else 'driver publishes'} nothing on {listed}.", ""
        if holds == PublisherState.DRIVER_LIVE:
            return f"The {whose} {listed} hold{s} the live calibration.", ""
        if holds == PublisherState.DRIVER_STEREO:
            return (
                f"The {whose} {listed} keep{s} {'its' if s else 'a'} stereo calibration, since ours has no baseline.",
                "",
            )
        what = f"still hold{s} the old values"
        if holds == PublisherState.DRIVER_UNCALIBRATED:
            what = f"{'is' if s else 'are'} still uncalibrated"
        note = f"The {whose} {listed}, which image_proc and most SLAM nodes read, {what}."
        if self._failure:
            return note, _capitalised(self._failure)
        if automatic and not self._declined:
            return note, ""
        if locked:
            return (
                note,
                f"To give the {drivers} the live calibration, restart the locked publisher with hand_over:=true",
            )
        return note, f"To give the {drivers} the live calibration: {control_command('hand-over', self._namespace)}"

    def is_due(self, state: PublisherState) -> bool:
        """Whether to hand over unasked: once for each calibration, and again when a driver has lost it."""
        if self._declined or self._obstacle or time.monotonic() < self._next_try_s or self._together.is_unfinished:
            return False
        if state.driver in (PublisherState.DRIVER_LIVE, PublisherState.DRIVER_STEREO):
            return False
        if state.hands_over or not (withdrawn := state.rolled_back_ids):
            return state.hands_over
        held = ((each, each.driver.held) for each in self._recipients())
        return any(info and each.copies.is_withdrawn_gift(info, withdrawn) for each, info in held)

    def must_undo(self) -> bool:
        """Some drivers may have new values and others old ones."""
        return not self._obstacle and time.monotonic() >= self._next_undo_s and self._together.is_unfinished

    def undo(self) -> str:
        self._next_undo_s = time.monotonic() + _RETRY_S
        return self._together.undo(self._recipients())

    def give(self, live_id: str) -> str:
        # Some drivers take the values only at their next start, and must not be asked for ever.
        self._declined, self._next_try_s = "", float("inf")
        try:
            message = self._give(live_id)
        except CalibrationError as error:
            self._next_try_s, self._failure = time.monotonic() + _RETRY_S, str(error)
            raise
        self._failure = ""
        return message

    def restore(self, live_id: str) -> str:
        recipients = self._recipients()
        paths = [path for each in recipients if (path := each.copies.newest())]
        if len(paths) < len(recipients):
            raise CalibrationError("the driver was given nothing from here, so there is nothing to go back to")
        try:
            deliveries = []
            for each, path in zip(recipients, paths, strict=True):
                with naming(each, recipients):
                    deliveries.append(each.delivery_of_copy(path))
            self._declined = live_id
            self._together.deliver(deliveries)
        except CalibrationError as error:
            failed = "the drivers have not taken their" if paths[1:] else "the driver has not taken its"
            raise CalibrationError(f"{failed} values back: {error}. {'. '.join(map(url_advice, paths))}") from None
        self._failure = ""
        for each in recipients:
            each.copies.note_restored()
        return "; ".join(
            f"the driver has the values of {each.copy} back, through {each.service}" for each in deliveries
        )

    def follow_rollback(self, live_id: str, kept: Collection[str], withdrawn: Collection[str]) -> str:
        """If a driver holds a withdrawn calibration from us, all get the live one, or failing that their own."""
        if self._obstacle:
            return ""
        recipients = self._recipients()
        for each in recipients:
            with suppress(OSError):
                each.copies.note_rollback(kept)
        if not any(each.copies.is_withdrawn_gift(each.driver.held, withdrawn) for each in recipients):
            return ""
        try:
            for each in recipients:
                each.live_values()
        except InputError:
            return self.restore(live_id)
        return self.give(live_id)

    def _give(self, live_id: str) -> str:
        recipients, files = self._recipients(), []
        try:
            files = [each.save() for each in recipients]
            deliveries = []
            for each in recipients:
                with naming(each, recipients):
                    deliveries.append(each.delivery_of_live())
            self._together.deliver(deliveries)
        except (CalibrationError, InputError) as error:
            # A file is no way round a calibration that does not suit the images.
            advice = [] if isinstance(error, InputError | WouldDestroyStereo) else files
            who = "the drivers have" if recipients[1:] else "the driver has"
            raise CalibrationError(". ".join([f"{who} not taken the calibration: {error}", *advice])) from None
        return self._account_of(deliveries, live_id)

    def _account_of(self, deliveries: Sequence[Delivery], live_id: str) -> str:
        who, whose = ("drivers", "Their") if deliveries[1:] else ("driver", "Its")
        taken = f"the {who} took calibration {live_id} through {' and '.join(each.service for each in deliveries)}"
        if not (copies := " and ".join(str(each.copy) for each in deliveries if each.copy)):
            return f"{taken}. It showed no values of its own to keep"
        way_back = control_command("restore-driver", self._namespace)
        return f"{taken}. {whose} own values are in {copies}. To go back: {way_back}"


def _worst(holds: dict[str, str]) -> str:
    return min(holds.values(), key=_WORST_FIRST.index, default=PublisherState.DRIVER_UNKNOWN)


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
