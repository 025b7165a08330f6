"""A camera that is served alone is offered its lens from the rigs that are stored for it.

Each lens is offered to the camera's own gate once. So no clock has to be trusted to tell which came last.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store, home_folder
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord, as_rig

_Ids = tuple[tuple[str, ...], tuple[str, ...]]  # kept, and rolled back


class _Note(NamedTuple):
    """What a rig had at the last look. It is kept in the camera's store."""

    lens_id: str
    rig_ids: tuple[str, ...]  # newest first

    @staticmethod
    def read(path: Path) -> _Note:
        ids = path.read_text(errors="replace").split() if path.is_file() else []
        return _Note(ids[0] if ids else "", tuple(ids[1:]))


class RigLenses:
    """`unstored` is a lens that should be live, but that the camera's store could not take."""

    def __init__(self, gate: Gate, camera_name: str) -> None:
        self._gate = gate
        self._camera_name = camera_name
        self._seen: dict[Path, _Ids] = {}
        self.unstored: CalibrationRecord | None = None
        self.postponed: set[Path] = set()  # the rigs whose lenses have yet to be weighed
        self._is_stopped = False

    def stop(self) -> None:
        """From any thread. A lens that is being weighed is offered again at the next start."""
        self._is_stopped = True

    def have_changed(self) -> bool:
        """It reads only the names of files."""
        return _rigs_on_disk() != self._seen

    def take_in(self, *, postpone: bool = False) -> str:
        """Returns what was done, if anything.

        To weigh a lens against the camera's own calibration may take three solves. `postpone` leaves that for later.
        """
        settled = {folder: ids for folder, ids in self._seen.items() if folder not in self.postponed}
        self._seen = _rigs_on_disk()
        self.postponed = set()
        self.unstored = None
        stored = {folder: Store(folder).load() for folder, ids in self._seen.items() if ids != settled.get(folder)}
        rigs = {folder: as_rig(each.record) for folder, each in stored.items() if each.record}
        said = []
        for folder, rig in sorted(rigs.items(), key=lambda item: item[1].created):
            if self._camera_name in rig.cameras:
                try:
                    said.append(self._follow(rig, folder, damaged=bool(stored[folder].problems), postpone=postpone))
                except OSError as error:
                    said.append(f"the lens of the rig {folder.parent.name} cannot be stored: {error}")
        return "; ".join(filter(None, said))

    def _follow(self, rig: RigRecord, folder: Path, *, damaged: bool, postpone: bool) -> str:
        rig_name = folder.parent.name
        lens = rig.cameras[self._camera_name]
        kept_ids, rolled_back_ids = self._seen[folder]
        note_file = self._gate.store.folder / f"from-{rig_name}"
        note = _Note.read(note_file)
        is_known = rig.id in note.rig_ids
        if damaged and is_known:  # our copy of the damaged entry's lens is whole
            return ""
        said = ""
        if lens.id != note.lens_id:
            live = self._gate.store.load().record
            rig_went_back = is_known or any(newest in rolled_back_ids for newest in note.rig_ids[:1])
            is_withdrawn = rig_went_back and live is not None and live.id == note.lens_id
            if is_withdrawn:
                said = f"the rig {rig_name} was rolled back, and this camera's lens with it"
                with suppress(InputError):
                    live = self._gate.roll_back(live).record
            if (is_withdrawn or not is_known) and (live is None or live.id != lens.id):
                rival = live if live and live.id != note.lens_id else None  # the rig's gate has weighed its own lenses
                if rival and postpone:
                    self.postponed.add(folder)
                    return said
                try:
                    self._gate.offer_lens(rig, self._camera_name, rival, self._unless_stopped)
                    said = f"calibration {lens.id} is this camera's lens in the rig {rig_name}"
                    self.unstored = None
                except (CalibrationError, InputError) as error:
                    said = f"this camera does not take its lens from the rig {rig_name}: {error}"
                except OSError:
                    self.unstored = lens
                    raise
        if note != (lens.id, kept_ids):
            write_atomically(note_file, "\n".join([lens.id, *kept_ids]))
        return said

    def _unless_stopped(self, *_: object) -> None:
        if self._is_stopped:
            raise RuntimeError("stopped while a rig's lens was weighed")


def _rigs_on_disk() -> dict[Path, _Ids]:
    rigs = {}
    with suppress(OSError):
        for folder in home_folder().glob(f"*/{RIG_HISTORY}"):
            with suppress(OSError):
                rigs[folder] = Store(folder).ids()
    return rigs
