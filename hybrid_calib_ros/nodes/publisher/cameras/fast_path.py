"""Stamped messages as bytes, on a thread of their own.

rclpy's executor rebuilds its wait set from all of a node's entities for each message, and builds each message as Python
objects. At 30 Hz that is most of what the publisher would cost. Here one subscription is waited for alone, in the way
of rclpy's own `wait_for_message`, and only the stamp is read or written.
"""

from __future__ import annotations

import struct
import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile

from hybrid_calib_ros.nodes.common.diagnostics import note_failure

# CDR starts with four bytes, of which the second gives the byte order. A header's seconds and nanoseconds come next.
_STAMP_START = 4
_STAMP_END = 12
_STOP_WAIT_NS = 250_000_000  # the longest that `close` waits for the thread


def split_stamp(data: bytes) -> tuple[int, bytes]:
    """The stamp in nanoseconds, and all that follows it."""
    seconds, nanoseconds = struct.unpack_from(_stamp_format(data), data, _STAMP_START)
    return seconds * 10**9 + nanoseconds, data[_STAMP_END:]


def with_stamp(data: bytes, stamp_ns: int) -> bytes:
    return data[:_STAMP_START] + struct.pack(_stamp_format(data), *divmod(stamp_ns, 10**9)) + data[_STAMP_END:]


def _stamp_format(data: bytes) -> str:
    return "<iI" if data[1] & 1 else ">iI"


class _NotForTheExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class RawSubscription:
    """`callback` gets each message's bytes, on this object's thread."""

    def __init__(self, node: Node, kind: Any, topic: str, callback: Callable[[bytes], None], qos: QoSProfile) -> None:
        self._node = node
        self._kind = kind
        self._callback = callback
        self._subscription = node.create_subscription(
            kind, topic, callback, qos, callback_group=_NotForTheExecutor(), raw=True
        )
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="DriverInfo", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self._node.destroy_subscription(self._subscription)

    def _run(self) -> None:
        handle = self._subscription.handle
        with handle, self._node.context.handle:
            waits = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self._node.context.handle)
            while not self._closed:
                waits.clear_entities()
                waits.add_subscription(handle)
                waits.wait(_STOP_WAIT_NS)
                try:
                    while not self._closed and (taken := handle.take_message(self._kind, True)):
                        self._callback(taken[0])
                except Exception as error:
                    note_failure(self._node, error)
            waits.destroy_when_not_in_use()
