"""A rig's store. One entry holds all lenses and mounts, so no crash leaves one camera new and another old."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import rig_json
from hybrid_calib_ros.recalibration.store import History, Stored, views_of
from hybrid_calib_ros.records.rig import RigRecord, rig_identity

RIG_HISTORY = "rig-history"  # in the rig's folder, where a camera has "history"


class RigStore(History[RigRecord]):
    def encode(self, record: RigRecord) -> str:
        return rig_json.encode(record)

    def decode(self, text: str, source: str) -> RigRecord:
        return rig_json.decode(text, source)

    def board_calibration(self, live: RigRecord) -> Stored[RigRecord]:
        """The entry that `live` is, or that it was mended from. It may be missing if `live` came from elsewhere."""
        entries = self._entries(rolled_back=False)
        return self._newest_whole([entry for entry in entries if entry.id == (live.mended_from or live.id)])

    def _views(self, record: RigRecord) -> set[bytes]:
        # A mend rests on scenes. To withdraw it bars further mends of its board calibration, but not that one's views.
        return {record.mended_from.encode()} if record.mended_from else rig_views(record)

    def _is_mend(self, record: RigRecord) -> bool:
        return record.mended_from is not None


def rig_views(record: RigRecord) -> set[bytes]:
    return {view for camera in record.cameras.values() for view in views_of(camera)}


def check_mend_follows(mend: RigRecord, live: RigRecord | None) -> None:
    """Raises CalibrationError unless `mend` has the live rig's lenses, and comes from its board calibration."""
    if live is None or mend.mended_from != (live.mended_from or live.id):
        raise CalibrationError(f"the rig was mended from {mend.mended_from}, which is not the live board calibration")
    if _lens_ids(mend) != _lens_ids(live):
        raise CalibrationError("a rig that was mended from scenes must keep the lenses of its board calibration")


def _lens_ids(record: RigRecord) -> dict[str, str]:
    return {name: camera.id for name, camera in record.cameras.items()}


def named_as(record: RigRecord, names: Sequence[str]) -> RigRecord:
    """A rig from files, under the names that its cameras have on the robot. Other names give it another id.

    `left` becomes `stereo_left`. Names that have nothing in common, such as `cam0` and `front`, go by their order.
    """
    if len(names) != len(record.cameras):
        raise InputError(f"the rig has the cameras {', '.join(record.cameras)}, but {len(names)} topics are given")
    if set(names) == set(record.cameras):
        return record
    renamed = _by_shared_words(list(record.cameras), names)
    cameras = {renamed[name]: replace(camera, camera_name=renamed[name]) for name, camera in record.cameras.items()}
    camera_from_rig = {renamed[name]: mount for name, mount in record.camera_from_rig.items()}
    return replace(
        record,
        id=rig_identity(cameras, camera_from_rig),
        cameras=cameras,
        camera_from_rig=camera_from_rig,
        mounts={renamed[name]: mount for name, mount in record.mounts.items()},
        overlaps=tuple(replace(o, first=renamed[o.first], second=renamed[o.second]) for o in record.overlaps),
        kept_intrinsics=tuple(renamed[name] for name in record.kept_intrinsics),
    )


def _by_shared_words(old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """Two names are paired if they share more words than either does with any other. The rest keep their order."""

    def shared(one: str, other: str) -> int:
        return len(_words(one) & _words(other))

    paired = {
        one: other
        for one in old
        for other in new
        if all(shared(one, other) > shared(one, rival) for rival in new if rival != other)
        and all(shared(one, other) > shared(rival, other) for rival in old if rival != one)
    }
    rest = [name for name in new if name not in paired.values()]
    return {name: paired.get(name) or rest.pop(0) for name in old}


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.casefold()))
