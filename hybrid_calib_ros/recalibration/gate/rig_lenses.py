"""A camera that is served alone takes its lens from the rigs that are stored for it.

The lens goes into the camera's own store, once. So whichever went live last is served, and no clock has to be trusted.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store, home_folder
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord, as_rig

_Ids = tuple[tuple[str, ...], tuple[str, ...]]  # kept, and rolled back


class RigLenses:
    """`unstored` is a lens that should be live, but that the camera's store could not take."""

    def __init__(self, store: Store, camera_name: str) -> None:
        self._store, self._camera_name = store, camera_name
        self._seen: dict[Path, _Ids] = {}
        self.unstored: CalibrationRecord | None = None

    def have_changed(self) -> bool:
        """It reads only the names of files."""
        return _rigs_on_disk() != self._seen

    def take_in(self) -> str:
        """Returns what was done, if anything."""
        before, self._seen, self.unstored = self._seen, _rigs_on_disk(), None
        stored = {folder: Store(folder).load() for folder, ids in self._seen.items() if ids != before.get(folder)}
        rigs = [(as_rig(each.record), folder) for folder, each in stored.items() if each.record]
        said = []
        for rig, folder in sorted(rigs, key=lambda pair: pair[0].created):
            if self._camera_name in rig.cameras:
                try:
                    said.append(self._follow(rig, folder, damaged=bool(stored[folder].problems)))
                except OSError as error:
                    said.append(f"the lens of the rig {folder.parent.name} cannot be stored: {error}")
        return "; ".join(filter(None, said))

    def _follow(self, rig: RigRecord, folder: Path, *, damaged: bool) -> str:
        """A note holds the lens that the rig had at the last look, and then the ids of its history at that time."""
        lens, rig_name, (kept, rolled_back) = rig.cameras[self._camera_name], folder.parent.name, self._seen[folder]
        note = self._store.folder / f"from-{rig_name}"
        noted = note.read_text(errors="replace").split() if note.is_file() else []
        noted_lens, known, said = "".join(noted[:1]), noted[1:], ""
        if damaged and rig.id in known:  # our copy of the damaged entry's lens is whole
            return ""
        if lens.id != noted_lens:
            live = self._store.load().record
            went_back = rig.id in known or any(newest in rolled_back for newest in known[:1])
            if withdrawn := went_back and live is not None and live.id == noted_lens:
                said = f"the rig {rig_name} was rolled back, and this camera's lens with it"
                with suppress(InputError):
                    live = self._store.roll_back(noted_lens).record
            if (withdrawn or rig.id not in known) and (live is None or live.id != lens.id):
                # Between two of the rig's own lenses, the rig's publisher has decided.
                if live is None or live.id == noted_lens or _may_replace(lens, live):
                    self.unstored = lens
                    self._store.add_or_extend(lens)
                    self.unstored, said = None, f"calibration {lens.id} is this camera's lens in the rig {rig_name}"
                else:
                    said = f"this camera's own calibration stays, since its lens in the rig {rig_name} is weaker"
        if noted != [lens.id, *kept]:
            write_atomically(note, "\n".join([lens.id, *kept]))
        return said


def _may_replace(lens: CalibrationRecord, own: CalibrationRecord) -> bool:
    """A lens with a weaker verdict does so only if its views contradict the camera's own calibration."""
    # Most publishers never come here, and start sooner without the solver.
    from hybrid_calib_ros.recalibration.check.lens import check
    from hybrid_calib_ros.recalibration.replacement import rank

    if rank(lens) >= rank(own) or lens.image_size != own.image_size:
        return True
    try:
        return lens.verdict.level != "failed" and check(own, lens.observations).status == "off"
    except CalibrationError:
        return False


def _rigs_on_disk() -> dict[Path, _Ids]:
    rigs = {}
    with suppress(OSError):
        for folder in home_folder().glob(f"*/{RIG_HISTORY}"):
            with suppress(OSError):
                rigs[folder] = Store(folder).ids()
    return rigs
