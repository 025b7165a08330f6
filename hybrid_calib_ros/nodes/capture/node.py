"""The capture node: finds the board in a camera's images, keeps the good views, and says what to do next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.display.overlay import draw_overlay
from hybrid_calib_ros.capture.guide import Guide
from hybrid_calib_ros.capture.session import CaptureSession, Examined
from hybrid_calib_ros.launching.camera_names import camera_name_of
from hybrid_calib_ros.nodes.capture.base import CaptureBase, CaptureSettings, run_capture
from hybrid_calib_ros.nodes.capture.overlay_output import Frame
from hybrid_calib_ros.nodes.common.parameters import declare, setting


@dataclass(frozen=True)
class Settings(CaptureSettings):
    camera_name: str = setting("", "Letters, digits and underscores. Empty: named after the namespace.")
    photographs: bool = setting(False, "Keep every image with a board, named by its frame id, without selecting.")


class CaptureNode(CaptureBase[Frame]):
    _session: CaptureSession

    def __init__(self) -> None:
        super().__init__("capture")
        settings = declare(self, Settings)
        self._photographs = settings.photographs
        name = settings.camera_name or camera_name_of(self.get_namespace())
        self._prepare(settings, name, every_frame=settings.photographs)
        self._journal = self._open_journal("image")
        self._images = self._stream("image", self._receive)
        self._serve_views("capture/get_observations", lambda state: state.observations)
        self._start([self._images], lambda frame, *moment: draw_overlay(frame.grey(), *moment))

    def _make_session_and_guide(self) -> None:
        self._session = CaptureSession(
            self._target,
            self._journal,
            photographs=self._photographs,
            max_views=self._settings.max_views,
            stale_after_s=self._settings.stale_after,
        )
        self._guide = Guide(self._target, self._report, start_again=self._start_again)

    def _receive(self, message: Any) -> None:
        self._submit(Frame(self._images.received, message))

    def _look_at(self, shot: Frame) -> tuple[Examined, Image]:
        frame_id, before, image = shot.header.frame_id, shot.before, shot.grey()
        examined = self._session.examine(image, frame_id, shot.stamp_s, self._if_skipped(before))
        if examined.detection is None and self._photographs and self._is_news(frame_id):
            cause = self._target.explain_miss(image) or "nothing like a board is in view"
            self.get_logger().warning(f"no board in {frame_id}: {cause}")
        return examined, image

    def _glance(self, shot: Frame) -> tuple[Image, Image]:
        return shot.grey(), shot.grey()


def main() -> int:
    return run_capture(CaptureNode)
