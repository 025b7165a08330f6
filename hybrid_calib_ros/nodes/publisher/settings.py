"""The parameters of a camera's publisher and of a rig's. Both come down to one `Setup`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import camera_name_of, raw_topic
from hybrid_calib_ros.nodes.common.image_fit import parse_readout
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, camera_folder


@dataclass(frozen=True)
class Settings:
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
class _CameraSettings(Settings):
    camera_name: str = setting("", "Names the store under $ROS_HOME/hybrid_calib_ros. Empty: after the namespace.")
    driver_service: str = setting("", "The driver's SetCameraInfo service. Empty finds it by its type.")
    driver_topic: str = setting("", "The driver's CameraInfo topic. Empty: camera_info beside the images.")


@dataclass(frozen=True)
class _RigSettings(Settings, RigSettings):
    pass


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
    settings: Settings
    name: str
    history: Path
    cameras: tuple[CameraSetup, ...]
    rig_cameras: tuple[str, ...] = ()  # their names; none if the store holds a single camera's calibrations

    @property
    def folder(self) -> Path:
        return self.history.parent


def declare_camera(node: Node) -> Setup:
    settings = declare(node, _CameraSettings)
    namespace = node.get_namespace()
    name = settings.camera_name or camera_name_of(namespace)
    folder = camera_folder(name)
    driver_topic = settings.driver_topic and raw_topic(settings.driver_topic)
    camera = CameraSetup(
        name, namespace, node.resolve_topic_name("image"), folder, settings.driver_service, driver_topic
    )
    return Setup(settings, name, folder / "history", (camera,))


def declare_rig(node: Node) -> Setup:
    settings = declare(node, _RigSettings)
    names = settings.names()
    if node.get_namespace() in names.camera_namespaces:
        raise InputError(f"a rig needs a namespace of its own, such as {names.namespace}, not {node.get_namespace()}")
    folder = camera_folder(names.name)
    cameras = tuple(
        CameraSetup(name, namespace, image_topic, folder / "drivers" / name)
        for name, namespace, image_topic in zip(names.camera_names, names.camera_namespaces, names.images, strict=True)
    )
    return Setup(settings, names.name, folder / RIG_HISTORY, cameras, names.camera_names)
