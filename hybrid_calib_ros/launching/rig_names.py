"""One rule from a rig's image topics to its namespace and names, so that every launch finds the same store."""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import RIG_NAMESPACE, camera_name_of, namespace_of, raw_topic, words

_LONGEST_NAME = 64  # of a derived name; a store's may have 100 characters
_CAMERA_NAME = re.compile(r"[A-Za-z_]\w{0,99}", re.ASCII)  # it is part of a service's name too


@dataclass(frozen=True)
class RigNames:
    """The first three have one entry for each camera, in the rig's order. `name` names the rig's store."""

    images: tuple[str, ...]
    camera_names: tuple[str, ...]
    camera_namespaces: tuple[str, ...]
    name: str

    @classmethod
    def of(cls, images: str, camera_names: str = "", camera_namespaces: str = "", rig_name: str = "") -> RigNames:
        """From lists with commas between the cameras. What is empty is derived from the image topics."""
        topics = tuple("/" + topic.strip("/") for topic in words(images))
        if not 2 <= len(topics) <= limits.MAX_RIG_CAMERAS:
            raise InputError(
                f"a rig needs 2 to {limits.MAX_RIG_CAMERAS} image topics, such as /left/image_raw,/right/image_raw, "
                f"not {images!r:.120}"
            )
        spaces = tuple("/" + name.strip("/") for name in words(camera_namespaces)) or tuple(map(namespace_of, topics))
        names = tuple(words(camera_names)) or tuple(map(camera_name_of, spaces))
        listed = {"image topic": tuple(map(raw_topic, topics)), "namespace": spaces, "name": names}
        for what, each in listed.items():
            if not len(each) == len(set(each)) == len(topics):
                raise InputError(f"each of the {len(topics)} cameras needs its own {what}, not {', '.join(each):.300}")
        for name in names:
            if not _CAMERA_NAME.fullmatch(name):
                raise InputError(
                    f"a rig's camera name must be 1 to 100 letters, digits and underscores, with no digit first, "
                    f"not {name!r:.120}"
                )
        return cls(topics, names, spaces, rig_name or _name_after(names))

    @property
    def namespace(self) -> str:
        """/stereo/left/image_raw and /stereo/right/image_raw give /stereo/hybrid_calib_rig."""
        parent = os.path.commonpath([os.path.dirname(namespace) for namespace in self.camera_namespaces])
        return f"{parent.rstrip('/')}/{RIG_NAMESPACE}"

    def parameters(self) -> dict[str, str]:
        """What each of the rig's nodes takes."""
        lists = {"images": self.images, "camera_names": self.camera_names, "camera_namespaces": self.camera_namespaces}
        return {key: ",".join(each) for key, each in lists.items()} | {"rig_name": self.name}


def _name_after(camera_names: tuple[str, ...]) -> str:
    """Other cameras are another rig, while the same ones in another order are not."""
    name = "_".join(["rig", *sorted(camera_names)])
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 9]}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
