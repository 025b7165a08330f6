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
from hybrid_calib_ros.nodes.publisher.drivers.service import Refused

_CUT_SHORT = "a change of the drivers was cut short"


@contextmanager
def naming(recipient: Recipient, recipients: Sequence[object]) -> Iterator[None]:
    """Where there are several, an error says which camera it is about."""
    try:
        yield
    except (CalibrationError, InputError) as error:
        raise type(error)(f"for {recipient.name}, {error}") if len(recipients) > 1 else error from None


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
        recipients = [each.recipient for each in deliveries]
        changed = self._begin(deliveries)
        for index, each in enumerate(deliveries):
            try:
                with naming(each.recipient, deliveries):
                    each.recipient.give(each.service, each.info)
            except CalibrationError as error:
                asked = recipients[: index + 1]
                stuck = self._give_back([one for one in recipients if one in asked or one in changed], changed)
                raise CalibrationError(f"{error}. {stuck or 'The other drivers hold what they held before'}") from None
            changed.append(each.recipient)
        self._end()

    def undo(self, recipients: Sequence[Recipient]) -> str:
        """A driver that holds neither its old values nor its new ones got them from elsewhere, and is left alone."""
        if any(each.read() is None for each in recipients):
            raise CalibrationError(f"{_CUT_SHORT}, and is undone once they all run")
        try:
            changed = [each for each in recipients if self._holds(each, "new")]
            # One that shows its old values may have saved the new ones for its next start.
            involved = [each for each in recipients if self._holds(each, "old") or each in changed]
        except InputError as error:
            self._end()
            raise CalibrationError(f"{_CUT_SHORT}, and cannot be undone: {error}") from None
        if len(changed) == len(recipients):
            self._end()
            return ""
        if stuck := self._give_back(involved, changed):
            raise CalibrationError(f"{_CUT_SHORT}. {stuck}")
        return f"{_CUT_SHORT}, so each has its values from before it back"

    def _path(self, recipient: Recipient, age: str) -> Path:
        return self._folder / f"{recipient.name}-{age}.yaml"

    def _holds(self, recipient: Recipient, age: str) -> bool:
        held = recipient.read()
        return held is not None and same_calibration(held, read_copy(self._path(recipient, age)))

    def _begin(self, deliveries: Sequence[Delivery]) -> list[Recipient]:
        """Returns those that an unfinished change has reached already. Their way back is still to before that one."""
        if blind := [each.recipient.driver.topic for each in deliveries if each.held is None]:
            raise CalibrationError(f"nothing is published on {', '.join(blind)}, so there would be no way back")
        services = [each.service for each in deliveries]
        if len(set(services)) < len(services):
            raise CalibrationError(f"each camera needs a service of its own, not {', '.join(services)}")
        changed = []
        with suppress(InputError):
            changed = [
                each.recipient for each in deliveries if self.is_unfinished and self._holds(each.recipient, "new")
            ]
        try:
            for each in deliveries:
                if each.recipient not in changed:
                    write_copy(self._path(each.recipient, "old"), each.held, each.recipient.name)
                write_copy(self._path(each.recipient, "new"), each.info, each.recipient.name)
            write_atomically(self._marker, "")
        except OSError as error:
            raise CalibrationError(f"no copy of their values can be kept, as {error}") from None
        return changed

    def _end(self) -> None:
        self._marker.unlink(missing_ok=True)
        sync_folder(self._folder)

    def _give_back(self, recipients: Sequence[Recipient], changed: Sequence[Recipient]) -> str:
        """Returns which may still hold the new values, if any. The change then stays unfinished."""
        stuck = []
        for each in recipients:
            try:
                each.give(each.service(), read_copy(self._path(each, "old")))
            except (CalibrationError, InputError) as error:
                # One that refuses both values has saved neither. One that is silent may have saved the new ones.
                if each in changed or not isinstance(error, Refused):
                    stuck.append(each.name)
        if stuck:
            return f"The driver of {', '.join(stuck)} has not taken its old values back yet, and will be asked again"
        self._end()
        return ""
