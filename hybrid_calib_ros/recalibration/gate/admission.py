"""Every route into a store. Nothing else changes which of its entries is live.

    route                                    method          who has weighed it against the live one
    a goal, set_calibration, a mend          offer           the caller, who names the one that it replaces
    any of them with force                   offer           the user
    a result folder at the start             adopt           the user
    a rollback                               roll_back       the user
    a rig's lens, to a camera served alone   offer_lens      the gate, here

It does not import the solver until it needs it, so that a publisher starts quickly.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.quality.rig.same_camera import require_different_viewpoints
from hybrid_calib_ros.recalibration.gate.decision import decision_by_order, refusal_by_verdict
from hybrid_calib_ros.recalibration.store import Store, Stored
from hybrid_calib_ros.records.rig import Result, RigRecord, as_rig, lone_camera

ROLLED_BACK = "a calibration from these views was rolled back; only force makes one live again"


class Gate:
    """A refusal is a CalibrationError or an InputError, and a failed write an OSError. Then nothing has changed.

    `rig_cameras` are the names in the rig that the store is for, and none for a camera that is served alone.
    `check_publishable` raises for a result that could be stored but not published.
    """

    def __init__(
        self,
        store: Store,
        rig_cameras: Collection[str] = (),
        check_publishable: Callable[[Result], object] = lambda result: None,
    ) -> None:
        self.store = store
        self._rig_cameras = rig_cameras
        self._check_publishable = check_publishable

    def offer(self, candidate: Result, live: Result | None, *, replaces_id: str, force: bool = False) -> Stored | None:
        """None if it is live already."""
        self._require_our_cameras(candidate)
        order = decision_by_order(candidate, live, force=force)
        if order and order.code == "unchanged":
            return None
        if not order:
            self._require_right_to_replace(candidate, live, replaces_id)
        self._check_publishable(candidate)
        # What is forced gets an entry of its own, so that a rollback undoes only that.
        return self.store.add(candidate) if order else self.store.add_or_extend(candidate)

    def offer_lens(self, rig: RigRecord, name: str, rival: Result | None, progress: Progress | None = None) -> Stored:
        """One lens of a live rig. `rival` is the camera's own calibration, which that rig was never weighed against."""
        lens = rig.cameras[name]
        if rival is not None:
            from hybrid_calib_ros.recalibration.gate.merit import judge_candidate

            self._require_right_to_replace(lens, rival, rival.id)
            alone = replace(as_rig(lens, name), kept_intrinsics=(name,) if name in rig.kept_intrinsics else ())
            decision = judge_candidate(alone, rival, threads=1, progress=progress)
            if not decision.accept:
                raise CalibrationError(decision.reason)
        self._check_publishable(lens)
        return self.store.add_or_extend(lens)

    def adopt(self, candidate: Result, folder: str = "the folder") -> bool:
        """Take in a result from a folder, but only once: at the next start it must not undo a later change."""
        self._require_our_cameras(candidate)
        if refusal_by_verdict(candidate):
            raise InputError(f"the calibration in {folder} has the verdict failed")
        marker = self.store.folder / "adopted"
        live = self.store.load().record
        was_adopted = marker.is_file() and marker.read_bytes() == candidate.id.encode()
        if live is not None and (was_adopted or self.store.was_rolled_back(candidate)):
            return False
        if live is None or live.id != candidate.id:
            self._check_publishable(candidate)
            self.store.add(candidate)
        write_atomically(marker, candidate.id)
        return True

    def roll_back(self, live: Result | None) -> Stored:
        """The entry before it has passed the gate once, so the user's word is enough."""
        if live is None:
            raise CalibrationError("there is no calibration to roll back")
        return self.store.roll_back(live.id)

    def _require_our_cameras(self, candidate: Result) -> None:
        """Not even force puts one camera in a rig's place, a rig in a camera's, or one camera in two places."""
        names = () if lone_camera(candidate) else as_rig(candidate).cameras
        if set(names) == set(self._rig_cameras):
            require_different_viewpoints(as_rig(candidate))
            return
        if not names:
            raise InputError("this is one camera's calibration, not a rig")
        if not self._rig_cameras:
            raise InputError("this is a rig, not a calibration of one camera")
        raise InputError(f"the rig has the cameras {', '.join(names):.300}, not {', '.join(self._rig_cameras)}")

    def _require_right_to_replace(self, candidate: Result, live: Result | None, replaces_id: str) -> None:
        live_id = live.id if live else ""
        if replaces_id != live_id:
            raise CalibrationError(f"{live_id or 'nothing'} is live, not {replaces_id[:40] or 'nothing'}")
        if refusal_by_verdict(candidate):
            raise CalibrationError(f"calibration {candidate.id} has the verdict failed; only force makes it live")
        if self.store.extends_rolled_back(candidate):
            raise CalibrationError(ROLLED_BACK)
        if as_rig(candidate).mended_from:
            check_mend_follows(as_rig(candidate), as_rig(live) if live else None)


def check_mend_follows(mend: RigRecord, live: RigRecord | None) -> None:
    """Raises CalibrationError unless `mend` has the live rig's lenses, and comes from its board calibration."""
    if live is None or mend.mended_from != (live.mended_from or live.id):
        raise CalibrationError(f"the rig was mended from {mend.mended_from}, which is not the live board calibration")
    if _lens_ids(mend) != _lens_ids(live):
        raise CalibrationError("a rig that was mended from scenes must keep the lenses of its board calibration")


def _lens_ids(rig: RigRecord) -> dict[str, str]:
    return {name: camera.id for name, camera in rig.cameras.items()}
