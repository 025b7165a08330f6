"""What each camera publishes of the live calibration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from hybrid_calib_ros.formats.camera_info import CameraInfoData
from hybrid_calib_ros.nodes.common.same_stamp import SameForStamp
from hybrid_calib_ros.nodes.messages.calibrations import camera_infos
from hybrid_calib_ros.nodes.messages.rigs import rectified_frame
from hybrid_calib_ros.nodes.publisher.settings import Setup
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Result, RigRecord, as_rig


@dataclass(frozen=True, eq=False)
class Served:
    """One camera's part of the stored calibration `id`. An empty frame stands for that of its images."""

    id: str
    lens: CalibrationRecord
    info: CameraInfoData
    stereo: bool = False
    table_frame: str = ""
    info_frame: str | None = ""  # None while it is not known, and no CameraInfo may go out


class LiveRig:
    """The live calibration as a rig of the publisher's cameras. Any thread may read it."""

    def __init__(self, setup: Setup, live: Callable[[], Result | None]) -> None:
        self._names = tuple(camera.name for camera in setup.cameras)
        self._live = live
        self._same_for_stamp: SameForStamp[dict[str, Served]] = SameForStamp()
        self.frames: dict[str, str] = {}  # in tf, by camera. It is replaced, never changed
        self.is_split = False  # another publisher serves one of the cameras, so ours are served as single ones

    @property
    def record(self) -> RigRecord | None:
        """None also if it is of other cameras."""
        return _rig_of(self._live(), self._names)

    def mismatch(self) -> str:
        live = self._live()
        if live is None or _rig_of(live, self._names):
            return ""
        return (
            f"the stored rig has the cameras {', '.join(as_rig(live).cameras)}, not {', '.join(self._names)}: "
            "calibrate these, or give another rig_name"
        )

    def infos(self) -> dict[str, CameraInfoData]:
        """Those of the whole rig, also while it is split."""
        return _infos_of(self._live(), self._names)

    def cameras(self) -> dict[str, Served]:
        return _served(self._live(), self._names, tuple(self.frames.items()), self.is_split)

    def camera_at(self, name: str, stamp_ns: int) -> Served | None:
        """Of the calibration that the other cameras use for this stamp."""
        cameras = self.cameras()
        if len(cameras) > 1:
            cameras = self._same_for_stamp.choose(name, stamp_ns, cameras)
        return cameras.get(name)


@lru_cache(maxsize=2)
def _rig_of(live: Result | None, names: tuple[str, ...]) -> RigRecord | None:
    rig = live and as_rig(live, names[0])
    return rig if rig and rig.cameras.keys() == set(names) else None


def _infos_of(live: Result | None, names: tuple[str, ...]) -> dict[str, CameraInfoData]:
    rig = _rig_of(live, names)
    return dict(zip(rig.cameras, camera_infos(live), strict=True)) if rig else {}


@lru_cache(maxsize=2)
def _served(
    live: Result | None, names: tuple[str, ...], frame_items: tuple[tuple[str, str], ...], is_split: bool
) -> dict[str, Served]:
    if (rig := _rig_of(live, names)) is None:
        return {}
    if is_split:
        return {name: Served(rig.id, lens, camera_infos(lens)[0]) for name, lens in rig.cameras.items()}
    infos = _infos_of(live, names)
    frames = dict(frame_items)
    stereo = any(info.p[0, 3] for info in infos.values())

    # stereo_image_proc gives its cloud the first CameraInfo's frame, and image_geometry demands the same of the second.
    first_frame = frames.get(next(iter(rig.cameras)))
    pair_frame = first_frame and rectified_frame(first_frame)

    served = {}
    for name, lens in rig.cameras.items():
        frame = frames.get(name, "")
        served[name] = Served(rig.id, lens, infos[name], stereo, frame, pair_frame if stereo else frame)
    return served
