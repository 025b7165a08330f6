"""The parameters that a camera's publisher shares with a rig's, and the `Setup` that both come down to."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from hybrid_calib_ros.nodes.common.image_fit import parse_readout
from hybrid_calib_ros.nodes.common.parameters import setting


@dataclass(frozen=True)
class PublisherSettings:
    calibration: str = setting("", "A result folder to take into the store, once, and again when it has changed.")
    history: int = setting(10, "How many calibrations the store keeps.", within=(2, 1000))
    locked: bool = setting(False, "Refuse every call that would change the calibration, here or in the driver.")
    spare: bool = setting(False, "Serve the camera only while it has no other publisher.")
    rescale: bool = setting(False, "Scale the calibration to images that were resized as a whole.")
    binning: str = setting("", "Such as 2x2, for a driver whose own CameraInfo does not state its binning.")
    roi: str = setting("", "Likewise its crop, in unbinned pixels: WIDTHxHEIGHT+X+Y.")
    hand_over: bool = setting(False, "Give each live calibration to the driver.")

    def __post_init__(self) -> None:
        parse_readout(self.binning, self.roi)  # a bad one ends even a publisher that stands by


@dataclass(frozen=True)
class CameraSetup:
    name: str
    namespace: str
    image_topic: str
    folder: Path  # for what its driver had, and was given
    driver_service: str = ""
    driver_topic: str = ""


@dataclass(frozen=True)
class Setup:
    settings: PublisherSettings
    name: str
    history: Path
    cameras: tuple[CameraSetup, ...]
    rig_cameras: tuple[str, ...] = ()  # their names; none if the store holds a single camera's calibrations

    @property
    def folder(self) -> Path:
        return self.history.parent
