"""Several drivers get their new values together, or each gets back what it held.

What they held and what they are to get is on disk meanwhile, so that the next start can undo what a kill cut short.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import sync_folder, write_atomically
from hybrid_calib_ros.nodes.publisher.drivers.copies import read_copy, same_calibration, write_copy
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Delivery, Recipient


@contextmanager
def naming(recipient: Recipient, recipients: Sequence[object]) -> Iterator[None]:
    """Where there are several, an error says which camera it is about."""
    try:
        yield
    except (CalibrationError, InputError) as error:
        raise type(error)(f"for {recipient.name}, {error}") if recipients[1:] else error from None


class AllOrNone:
    """Its methods wait for the drivers, and raise CalibrationError."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "under-way"
        self._marker = self._folder / "unfinished"

    @property
    def is_unfinished(self) -> bool:
        return self._marker.is_file()

    def deliver(self, deliveries: Sequence[Delivery]) -> None:
        if len(deliveries) == 1:
            deliveries[0].recipient.give(deliveries[0].service, deliveries[0].info)
            return
        self._begin(deliveries)
        for count, each in enumerate(deliveries):
            try:
                with naming(each.recipient, deliveries):
                    each.recipient.give(each.service, each.info)
            except CalibrationError as error:
                with suppress(CalibrationError):  # a driver that refuses may be using the values all the same
                    each.recipient.give(each.service, each.held)
                raise CalibrationError(f"{error}. {self._take_back(deliveries[:count])}") from None
        self._end()

    def undo(self, recipients: Sequence[Recipient]) -> str:
        """A driver that holds neither its old values nor its new ones got them from elsewhere, and is left alone."""
        try:
            values = [[read_copy(path) for path in self._paths(each)] for each in recipients]
        except InputError as error:
            self._end()
            raise CalibrationError(f"a change of the drivers was cut short, and cannot be undone: {error}") from None
        held = [each.read() for each in recipients]
        if any(each is None for each in held):
            raise CalibrationError("a change of the drivers was cut short, and is undone once they all run")
        changed = [same_calibration(now, new) for now, (_, new) in zip(held, values, strict=True)]
        if all(changed):
            self._end()
            return ""
        for recipient, now, (old, _), has_new in zip(recipients, held, values, changed, strict=True):
            if has_new:
                recipient.give(recipient.service(), old)
            elif same_calibration(now, old):  # it may have saved the new ones for its next start
                with suppress(CalibrationError):
                    recipient.give(recipient.service(), old)
        self._end()
        return "a change of the drivers was cut short, so each has its values from before it back"

    def _paths(self, recipient: Recipient) -> tuple[Path, Path]:
        return self._folder / f"{recipient.name}-old.yaml", self._folder / f"{recipient.name}-new.yaml"

    def _begin(self, deliveries: Sequence[Delivery]) -> None:
        if blind := [each.recipient.driver.topic for each in deliveries if each.held is None]:
            raise CalibrationError(f"nothing is published on {', '.join(blind)}, so there would be no way back")
        if len({each.service for each in deliveries}) < len(deliveries):
            raise CalibrationError(
                f"each camera needs a service of its own, not {', '.join(d.service for d in deliveries)}"
            )
        try:
            for each in deliveries:
                for path, info in zip(self._paths(each.recipient), (each.held, each.info), strict=True):
                    write_copy(path, info, each.recipient.name)
            write_atomically(self._marker, "")
        except OSError as error:
            raise CalibrationError(f"no copy of their values can be kept, as {error}") from None

    def _end(self) -> None:
        self._marker.unlink(missing_ok=True)
        sync_folder(self._folder)

    def _take_back(self, delivered: Sequence[Delivery]) -> str:
        stuck = []
        for each in delivered:
            try:
                each.recipient.give(each.service, each.held)
            except CalibrationError:
                stuck.append(each.recipient.name)
        if stuck:
            return f"The driver of {', '.join(stuck)} has not taken its old values back yet, and will be asked again"
        self._end()
        return "The other drivers hold what they held before"
