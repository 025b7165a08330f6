"""The parameters that name a rig and its cameras."""

from __future__ import annotations

from dataclasses import dataclass

from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.nodes.common.parameters import setting


@dataclass(frozen=True)
class RigSettings:
    images: str = setting("", "The cameras' image topics, with commas between them. The first gives the rig's frame.")
    camera_names: str = setting("", "One for each image topic. Empty: named after the cameras' namespaces.")
    camera_namespaces: str = setting("", "One for each image topic. Empty: /left/hybrid_calib for /left/image_raw.")
    rig_name: str = setting("", "Names the rig's store. Empty: after the cameras, such as rig_left_right.")

    def names(self) -> RigNames:
        return RigNames.of(self.images, self.camera_names, self.camera_namespaces, self.rig_name)
