"""What goes into a capture session, and what comes out of it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.selection import Judgement
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Detection

Outcome = Judgement | Literal["no_board", "full", "finished", "unsaved", "other_camera", "unreadable", "unusable"]


@dataclass(frozen=True, eq=False)
class Exposure:
    """One camera's part of an instant.

    `skipped` is the frame just before, if detection is so slow that the last examined one tells of no motion.
    """

    image: Image
    frame_id: str = ""
    stamp_s: float = 0.0
    skipped: Exposure | None = None


@dataclass(frozen=True, eq=False)
class Examined:
    """What became of a frame, or of an instant and each of its `cameras`.

    `problem` is for the user, where the outcome calls for a remedy. `note` is worth saying once.
    """

    outcome: Outcome
    detection: Detection | None = None
    problem: str = ""
    note: str = ""
    cameras: Mapping[str, Examined] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class CameraState:
    """`observations` is None before the first image. Resumed views are `confirmed` by an image that suits them."""

    journal_id: str
    observations: Observations | None = None
    confirmed: bool = False
    resumed: bool = False

    @property
    def view_count(self) -> int:
        return len(self.observations.views) if self.observations else 0


@dataclass(frozen=True, eq=False)
class CaptureState:
    cameras: Mapping[str, CameraState]
    finished: bool = False

    @cached_property
    def capture_id(self) -> str:
        """It changes whenever any camera's views are dropped."""
        ids = [camera.journal_id for camera in self.cameras.values()]
        return ids[0] if len(ids) == 1 else hashlib.sha256("".join(ids).encode()).hexdigest()[:32]

    @property
    def views(self) -> dict[str, Observations]:
        return {name: camera.observations for name, camera in self.cameras.items() if camera.observations}

    @cached_property
    def view_count(self) -> int:
        """It counts instants, whose views share a name."""
        return len({view.name for observations in self.views.values() for view in observations.views})

    @property
    def observations(self) -> Observations | None:
        """The first camera's. None until every camera has had an image."""
        views = list(self.views.values())
        return views[0] if len(views) == len(self.cameras) else None

    @property
    def confirmed(self) -> bool:
        return all(camera.confirmed for camera in self.cameras.values())

    @property
    def resumed(self) -> bool:
        return any(camera.resumed for camera in self.cameras.values())
