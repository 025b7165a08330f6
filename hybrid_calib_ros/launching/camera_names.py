"""One rule from an image topic to a camera's namespace and name, so that every launch finds the same store."""

from __future__ import annotations

import re

from hybrid_calib_ros.errors import InputError

TRANSPORTS = ("/compressed", "/zstd")  # image_transport's topics that we can decode, the preferred one first
SIMULATED = "simulated_"  # before the name of a simulated camera's store
RIG_NAMESPACE = "hybrid_calib_rig"  # the last word of a rig's namespace

_OUR_OUTPUTS = ("/capture/overlay", "/rectified/image")
_OUR_NAMESPACE = "hybrid_calib"
_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)


def words(text: str) -> list[str]:
    """From 'a,b', 'a b' or '[a, b]'."""
    return re.findall(r"[^\s,;\[\]'\"]+", text)


def raw_topic(image_topic: str) -> str:
    """The absolute name of the raw images, also when `image_topic` names their compressed form."""
    topic = "/" + image_topic.strip().strip("/")
    if not _TOPIC.fullmatch(topic):
        raise InputError(f"{image_topic!r:.120} is not a topic's name, such as /camera/image_raw")
    return (topic.rpartition("/")[0] if topic.endswith(TRANSPORTS) else "") or topic


def namespace_of(image_topic: str) -> str:
    """/left/image_raw gives /left/hybrid_calib. An unusual last word stays, since it may tell two cameras apart."""
    return f"{re.sub(r'/image(_raw)?$', '', raw_topic(image_topic))}/{_OUR_NAMESPACE}"


def camera_name_of(namespace: str) -> str:
    return "_".join(part for part in namespace.split("/") if part not in ("", _OUR_NAMESPACE)) or "camera"


def camera_info_topic(image_topic: str) -> str:
    """Where a driver publishes the CameraInfo of these images."""
    return raw_topic(image_topic).rpartition("/")[0] + "/camera_info"


def is_our_output(topic: str) -> bool:
    """Images that our own nodes made, which nobody wants to calibrate from."""
    return f"/{_OUR_NAMESPACE}/" in topic or any(f"{output}/" in f"{topic}/" for output in _OUR_OUTPUTS)


def short_name(namespace: str) -> str:
    """/left/hybrid_calib gives /left."""
    return namespace.removesuffix(f"/{_OUR_NAMESPACE}") or namespace


def control_command(verb: str, namespace: str) -> str:
    """The line to type for one of `control`'s verbs. It names the camera, so it also works where there are several."""
    return f"ros2 run hybrid_calib_ros control {verb} {short_name(namespace)}"
