"""What every node's main() does: tolerant parameter files, clear start-up errors, and a quiet Ctrl-C."""

from __future__ import annotations

import logging
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.parameter_file import with_clean_files
from hybrid_calib_ros.launching.plan import BAD_INPUT
from hybrid_calib_ros.nodes.common.dds_profile import our_profile
from hybrid_calib_ros.nodes.common.diagnostics import note_failure
from hybrid_calib_ros.nodes.common.parameters import warn_of_misspellings
from hybrid_calib_ros.nodes.common.watchdog import Watchdog

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SIGNAL_WAIT_S = 0.5  # Python sees a signal only when the executor wakes


class CannotStart(BaseException):
    """Bad input that shows only once the node spins. It ends the node as an InputError at the start does."""


def run_node(make_node: Callable[[], Node], *, whole_frames: bool = False) -> int:
    """Spin the node on one thread until SIGINT or SIGTERM, call its `destroy_node`, and return the exit status.

    An InputError at the start gives its message and the status 2. Later, an error in a callback goes to the log and
    to diagnostics, and the node goes on, since a robot has nobody to restart it. A callback ends the node by raising
    SystemExit. A node that has a method `wind_down` is spun after the signal until that returns True.
    `whole_frames` is for a node that must not lose large best-effort images.
    """
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        watchdog = Watchdog()
        _initialise(sys.argv)
        with our_profile(whole_frames=whole_frames):
            node = make_node()
    except InputError as error:
        return _refuse(error)
    warn_of_misspellings(node)
    logging.getLogger("hybrid_calib_ros").addHandler(_RosLog(node))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    wind_down = getattr(node, "wind_down", lambda: True)
    try:
        with watchdog:
            while not (signals and wind_down()):
                try:
                    executor.spin_once(timeout_sec=_SIGNAL_WAIT_S)
                except Exception as error:
                    note_failure(node, error)
                watchdog.fed_s = time.monotonic()
    except CannotStart as error:
        return _refuse(error)
    finally:
        for number in _STOP_SIGNALS:  # a terminal and ros2 launch each send their own
            signal.signal(number, signal.SIG_IGN)
        node.destroy_node()
        rclpy.try_shutdown()
    return 0


def _refuse(error: BaseException) -> int:
    print(f"error: {error}", file=sys.stderr)
    return BAD_INPUT


def _initialise(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cleaned = with_clean_files(arguments, Path(folder))
        try:
            # Our own handlers let the node finish its work and clean up while ROS is still there.
            rclpy.init(args=cleaned, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"ROS does not accept the arguments: {error}") from None


class _RosLog(logging.Handler):
    """Sends the library's warnings to the node's log, and the exceptions of its threads to diagnostics too."""

    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and record.exc_info[1]:
            note_failure(self._node, record.exc_info[1])
        else:
            self._node.get_logger().warning(record.getMessage())
