"""Each node's line on /diagnostics."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.timer import Timer

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

Status = tuple[bytes, str, Mapping[str, object]]  # level, message, values

_PERIOD_S = 1.0  # diagnostic_updater's default, which aggregators expect
_BEAT_S = 0.25  # the nodes' periods are multiples of it
_QUEUE = 10


def every(node: Node, period_s: float, callback: Callable[[], object]) -> Timer:
    """A timer that also runs while simulated time stands still.

    All of them start on one beat, since waking rclpy's executor costs more than most of their callbacks.
    """
    clock = Clock(clock_type=ClockType.STEADY_TIME)
    to_beat_s = -(1e-9 * clock.now().nanoseconds + period_s) % min(period_s, _BEAT_S)
    timer = node.create_timer(period_s + to_beat_s, callback, clock=clock)
    timer.timer_period_ns = round(1e9 * period_s)  # which leaves the first call where it is
    return timer


def report_diagnostics(node: Node, hardware_id: str, status: Callable[[], Status]) -> None:
    """Publish `status()` once a second, under the node's full name."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", _QUEUE)

    def publish() -> None:
        level, message, values = status()
        line = DiagnosticStatus(level=level, name=node.get_fully_qualified_name(), message=message)
        line.hardware_id = hardware_id
        line.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        array = DiagnosticArray(status=[line])
        array.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(array)

    every(node, _PERIOD_S, publish)
