"""publisher/state, which a rig's publisher has in its own namespace and in each camera's."""

from __future__ import annotations

from rclpy.node import Node

from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.records.rig import Result


class StateTopic:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(PublisherState, "publisher/state", LATCHED)
        self._fields: dict[str, object] = {}
        self.state = PublisherState()

    def publish(self, live: Result | None, **fields: object) -> None:
        """Only if a field has changed."""
        if live:
            fields |= {"live_id": live.id, "verdict": live.verdict.level, "created": live.created}
        if fields != self._fields:
            self._fields = fields
            self.state = PublisherState(**fields)
            self._publisher.publish(self.state)
