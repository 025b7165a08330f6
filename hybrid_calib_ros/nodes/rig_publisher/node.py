from __future__ import annotations

from dataclasses import dataclass

from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.parameters import declare
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.nodes.publisher.node import run_publisher
from hybrid_calib_ros.nodes.publisher.settings import CameraSetup, PublisherSettings, Setup
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, camera_folder


@dataclass(frozen=True)
class Settings(PublisherSettings, RigSettings):
    pass


def _declare_rig(node: Node) -> Setup:
    settings = declare(node, Settings)
    names = settings.names()
    if node.get_namespace() in names.camera_namespaces:
        raise InputError(f"a rig needs a namespace of its own, such as {names.namespace}, not {node.get_namespace()}")
    folder = camera_folder(names.name)
    cameras = tuple(
        CameraSetup(name, namespace, image_topic, folder / "drivers" / name)
        for name, namespace, image_topic in zip(names.camera_names, names.camera_namespaces, names.images, strict=True)
    )
    return Setup(settings, names.name, folder / RIG_HISTORY, cameras, names.camera_names)


def main() -> int:
    return run_publisher(_declare_rig)
