"""The capture node's parameters. Each entry point adds those that name its cameras."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.launching.camera_names import camera_name_of
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.nodes.common.target_settings import TargetSettings


@dataclass(frozen=True)
class Subject:
    """What is captured. `name` names its store. The topics and the services are by camera."""

    name: str
    image_topics: Mapping[str, str]
    views_services: Mapping[str, str]
    photographs: bool = False
    kept_lenses: Collection[str] = ()


@dataclass(frozen=True)
class CaptureSettings(TargetSettings):
    max_views: int = setting(200, "The most views that are kept from a live camera.", within=(1, limits.MAX_VIEWS))
    window: bool = setting(False, "Show the overlay in a window, if there is a display.")
    journal: bool = setting(True, "Write each view to disk, and resume after a restart.")
    stale_after: float = setting(
        86400.0, "After this long without a board, unfinished views are dropped [s].", within=(1, 1e9)
    )

    def subject(self, namespace: str) -> Subject:
        raise NotImplementedError


@dataclass(frozen=True)
class Settings(CaptureSettings):
    camera_name: str = setting("", "Letters, digits and underscores. Empty: named after the namespace.")
    photographs: bool = setting(False, "Keep every image with a board, named by its frame id, without selecting.")

    def subject(self, namespace: str) -> Subject:
        name = self.camera_name or camera_name_of(namespace)
        return Subject(name, {name: "image"}, {name: "capture/get_observations"}, self.photographs)
