"""What the page hears from the nodes of one camera, or of one rig."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import words
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.page.calls import Calls
from hybrid_calib_ros.nodes.status import Follower

# Best effort would lose most frames of this size. With a queue of one, a slow page skips frames and holds nobody up.
_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_COMPARISON_PERIOD_S = 0.5
_MOST_CAMERAS = 32


class Camera(Follower):
    """`follow` is for the executor's thread. Any other may read `heard`, `services`, `overlay` and `images`.

    Those are only ever replaced whole, and `on_news` is then called on the executor's thread.
    """

    def __init__(self, node: Node, namespace: str) -> None:
        super().__init__(node, namespace)
        self.namespace = namespace
        self.services: frozenset[str] = frozenset()  # those of `calls` that have a server
        self.overlay: Image | None = None
        self.images: dict[str, Any] = {}  # by topic, in the cameras' order; None until one has come
        self.calls = Calls(node, self._prefix, self.silence_s)
        self._overlay_subscription = None
        self._streams: list[ImageStream] = []

    @property
    def board(self) -> str:
        """The flags of the board that capture looks for. Empty unless it answers."""
        return self.heard.report("capture").values.get("board", "")

    def follow(self, *, state: bool, overlay: bool, images: bool) -> None:
        """Subscribe to just what is wanted. Capture draws no overlay, and may rest, while nobody takes it."""
        if state:
            self.start()
            self.services = self.calls.served()
            self.on_news()
        else:
            self.stop()
        self._follow_overlay(overlay)
        self._follow_images(words(self.heard.publisher.image_topic) if images else [])

    def _follow_overlay(self, wanted: bool) -> None:
        if wanted and self._overlay_subscription is None:
            topic = f"{self._prefix}capture/overlay"
            self._overlay_subscription = self._node.create_subscription(Image, topic, self._on_overlay, _NEWEST_ONLY)
        elif self._overlay_subscription is not None and not wanted:
            self._node.destroy_subscription(self._overlay_subscription)
            self._overlay_subscription = self.overlay = None

    def _follow_images(self, topics: list[str]) -> None:
        if topics == list(self.images):
            return
        while self._streams:
            self._streams.pop().close()
        self.images = dict.fromkeys(topics)
        for topic in topics:
            self._streams.append(ImageStream(self._node, partial(self._on_image, topic), topic=topic))
            self._streams[-1].sample_every(_COMPARISON_PERIOD_S)

    def _on_overlay(self, message: Image) -> None:
        self.overlay = message
        self.on_news()

    def _on_image(self, topic: str, message: Any) -> None:
        if topic in self.images:
            self.images = {**self.images, topic: message}
            self.on_news()


def namespaces_in(text: str) -> list[str]:
    namespaces = list(dict.fromkeys("/" + word.strip("/") for word in words(text)))
    if not 0 < len(namespaces) <= _MOST_CAMERAS:
        raise InputError(f"the parameter cameras must list 1 to {_MOST_CAMERAS} namespaces, not {text!r:.120}")
    for namespace in namespaces:
        if not re.fullmatch(r"/|(/[A-Za-z_]\w{0,100})+", namespace, re.ASCII):
            raise InputError(f"{namespace!r:.120} in cameras is not a namespace, such as /camera/hybrid_calib")
    return namespaces
