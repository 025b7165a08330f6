"""A rig's capture node: pairs the cameras' frames, keeps the good instants, and says what to do next."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cv2
import numpy as np
from std_msgs.msg import Header

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.stamps import StampPairer
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.lit import CELLS_ALONG, thumbnail
from hybrid_calib_ros.capture.rig.guide import RigGuide
from hybrid_calib_ros.capture.rig.overlay import draw_rig_overlay
from hybrid_calib_ros.capture.rig.planner import RigAssessment
from hybrid_calib_ros.capture.rig.session import Exposure, RigSession, RigState
from hybrid_calib_ros.capture.session import CaptureSession, Examined
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.capture.base import CaptureBase, CaptureSettings, run_capture
from hybrid_calib_ros.nodes.capture.overlay_output import Frame
from hybrid_calib_ros.nodes.common.diagnostics import Status
from hybrid_calib_ros.nodes.common.kept_lenses import KeptLensSettings
from hybrid_calib_ros.nodes.common.parameters import declare
from hybrid_calib_ros.nodes.messages.observations import rig_views_service

_QUEUE = 3  # frames of each camera, so that a busy moment does not cost an instant one of its frames


@dataclass(frozen=True)
class Settings(CaptureSettings, KeptLensSettings):
    pass


class Instant:
    """The cameras' frames that are examined at once. Unless they are `together`, they are only looked at."""

    def __init__(self, number: int, frames: Mapping[str, Frame], together: bool) -> None:
        self.number, self.frames, self.together = number, frames, together
        first = next(iter(frames.values()))
        self.header, self.stamp_s = first.header, first.stamp_s
        self.before: Instant | None = None

    def grey(self, camera: str) -> Image:
        try:
            return self.frames[camera].grey()
        except InputError as error:
            raise InputError(f"from {camera}, {error}") from None


class RigCaptureNode(CaptureBase[Instant]):
    _session: RigSession
    _guide: RigGuide

    def __init__(self) -> None:
        super().__init__("capture")
        settings = declare(self, Settings)
        rig = settings.names()
        self._prepare(settings, rig.name)
        topics = dict(zip(rig.camera_names, rig.images, strict=True))
        self._journal_of = {name: self._open_journal(topic) for name, topic in topics.items()}
        self._kept = settings.kept_lenses()
        self._pairer: StampPairer[Frame] = StampPairer(rig.camera_names)
        self._instant_count, self._silent, self._has_noted_gap = 0, "", False
        self._cameras = {name: self._stream(topics[name], partial(self._receive, name), _QUEUE) for name in topics}
        for name in topics:
            self._serve_views(rig_views_service(name), partial(_views_of, name))
        self._start(list(self._cameras.values()), self._draw)

    def _make_session_and_guide(self) -> None:
        session = partial(CaptureSession, max_views=self._settings.max_views, stale_after_s=self._settings.stale_after)
        self._session = RigSession({name: session(self._target, each) for name, each in self._journal_of.items()})
        self._guide = RigGuide(self._target, self._report, start_again=self._start_again, kept=self._kept)

    def _receive(self, camera: str, message: Any) -> None:
        frame = Frame(self._cameras[camera].received, message)
        frame.stamp_s = frame.stamp_s or time.time()  # for a driver that stamps nothing
        if paired := self._pairer.add(camera, frame.stamp_s, frame, sampled=self._pace.is_idle):
            self._instant_count += 1
            self._submit(Instant(self._instant_count, paired.frames, paired.together))

    def _keep_time(self) -> None:
        super()._keep_time()
        silent = [f"{name} on {stream.topic}" for name, stream in self._cameras.items() if stream.silence()]
        self._silent = f"No images arrive from {' or '.join(silent)}, so no view can be kept." if silent else ""
        self._guide.note = self._pairer.note
        if self._guide.note and not self._has_noted_gap:
            self._has_noted_gap = True
            self.get_logger().warning(self._guide.note)

    def _look_at(self, shot: Instant) -> tuple[Examined, Image]:
        before = shot.before.frames if shot.before else {}
        exposures = {
            name: Exposure(shot.grey(name), frame.header.frame_id, frame.stamp_s, self._if_skipped(before.get(name)))
            for name, frame in shot.frames.items()
        }
        examined = self._session.examine(exposures, together=shot.together)
        if not shot.together and (problem := self._silent or self._pairer.problem):
            self._pace.note(examined.outcome)  # a board that is shown wakes us, to see whether that still holds
            examined = replace(examined, outcome="unusable", problem=problem)
        return examined, shot.grey(self._advised_camera(shot))

    def _glance(self, shot: Instant) -> tuple[Image, Image]:
        small = [cv2.resize(thumbnail(shot.grey(name)), (CELLS_ALONG, CELLS_ALONG)) for name in shot.frames]
        return np.hstack(small), shot.grey(self._advised_camera(shot))

    def _header_of(self, shot: Instant) -> Header:
        return shot.frames[self._advised_camera(shot)].header

    def _advised_camera(self, shot: Instant) -> str:
        assessment = self._guidance().assessment
        camera = assessment.camera if isinstance(assessment, RigAssessment) else ""
        return camera if camera in shot.frames else next(iter(shot.frames))

    def _draw(self, shot: Instant, examined: Examined, guidance: Guidance) -> Image:
        images = {name: shot.grey(name) if name in shot.frames else None for name in self._cameras}
        return draw_rig_overlay(images, examined, guidance)

    def _status(self) -> Status:
        level, message, values = super()._status()
        views = {f"views_of_{name}": state.view_count for name, state in self._session.state.cameras.items()}
        return level, message, {**values, **views, "stamp_gap_ms": f"{1e3 * self._pairer.gap_s:.1f}"}


def _views_of(camera: str, state: RigState) -> Any:
    return state.cameras[camera].observations


def main() -> int:
    return run_capture(RigCaptureNode)
