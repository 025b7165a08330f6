"""Each node's line on /diagnostics."""

from __future__ import annotations

import time
import traceback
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
_FAILURE_SHOWN_S = 35.0  # longer than the slowest retry, a hand-over's 30 s, so that a lasting fault never shows as OK
_FAILURE_LOG_PERIOD_S = 5.0
_MOST_NAMED_CALLS = 6

# For each chain of calls that has raised: what it raised last, and when. A process has one line on /diagnostics.
_failures: dict[str, tuple[str, float]] = {}


def every(node: Node, period_s: float, callback: Callable[[], object]) -> Timer:
    """A timer that also runs while simulated time stands still.

    All of them start on one beat, since waking rclpy's executor costs more than most of their callbacks.
    """
    clock = Clock(clock_type=ClockType.STEADY_TIME)
    to_beat_s = -(1e-9 * clock.now().nanoseconds + period_s) % min(period_s, _BEAT_S)
    timer = node.create_timer(period_s + to_beat_s, callback, clock=clock)
    timer.timer_period_ns = round(1e9 * period_s)  # which leaves the first call where it is
    return timer


def note_failure(node: Node, error: BaseException) -> None:
    """For an unexpected exception after which the node goes on. Any thread may call it."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][1:]  # the first has only caught it
    calls = [frame.f_code.co_name for frame in frames if not frame.f_globals.get("__name__", "").startswith("rclpy")]
    where = " > ".join(calls[:_MOST_NAMED_CALLS]) or "rclpy"
    _failures[where] = f"an internal error in {where}: {error!r:.200}", time.monotonic()
    details = "".join(traceback.format_exception(error))
    node.get_logger().error(f"going on after an error:\n{details}", throttle_duration_sec=_FAILURE_LOG_PERIOD_S)


def report_diagnostics(node: Node, hardware_id: str, status: Callable[[], Status]) -> None:
    """Publish `status()` once a second, under the node's full name. A recent failure makes it an error."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", _QUEUE)

    def publish() -> None:
        try:
            level, message, values = status()
        except Exception as error:
            note_failure(node, error)
            level, message, values = ERROR, "its state is unknown", {}
        since_s = time.monotonic() - _FAILURE_SHOWN_S
        if failures := [text for text, raised_s in list(_failures.values()) if raised_s > since_s]:
            level = ERROR
            message = "; ".join([*failures, message])
        line = DiagnosticStatus(level=level, name=node.get_fully_qualified_name(), message=message)
        line.hardware_id = hardware_id
        line.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        array = DiagnosticArray(status=[line])
        array.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(array)

    every(node, _PERIOD_S, publish)
