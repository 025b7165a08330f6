"""Short verbs for daily use. Each is one of the nodes' services or actions."""

from __future__ import annotations

import argparse
import re
import signal
import sys
from collections.abc import Iterator
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from hybrid_calib_ros.action import Calibrate, CalibrateRig, CheckCalibration
from hybrid_calib_ros.basics.limits import MAX_VIEWS
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.nodes.common.dds_profile import our_profile
from hybrid_calib_ros.nodes.control.connection import Connection, Unreachable
from hybrid_calib_ros.nodes.messages.publisher_state import STALE_COPY
from hybrid_calib_ros.nodes.status import Follower, Heard, Status, status_of

DONE, FAILED, BAD_USAGE, UNREACHABLE, INTERRUPTED = 0, 1, 2, 3, 130

_REPORTS_S = 4.0  # each node reports once a second
_OUTCOME_S = 1.0  # for the summary to follow the result, and a hand-over to show in it
_STATUSES = """exit status:
  0  done: a good or weak calibration is live, or the check says right
  1  refused or failed, no calibration is being published or it is off, or the check does not say right
  2  bad usage, or several cameras and none named
  3  the node does not run, or does not answer"""
_SERVICES = {
    "reset": ("capture/reset", "drop capture's views and start again"),
    "rollback": ("publisher/rollback", "go back to the calibration before"),
    "hand-over": ("publisher/hand_over", "give the live calibration to the driver, keeping a copy of its own"),
    "restore-driver": ("publisher/restore_driver", "give the driver back what it had before the hand-over"),
}


def main() -> int:
    signals: list[int] = []
    args = _parser().parse_args(remove_ros_args(sys.argv)[1:])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    with our_profile():
        connection = Connection(args.wait, signals)
    try:
        connection.choose(args.camera)
        return args.run(connection, args)
    except (CalibrationError, InputError, Unreachable) as error:
        print(f"error: {error}", file=sys.stderr)
        return UNREACHABLE if isinstance(error, Unreachable) else BAD_USAGE if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        connection.node.destroy_node()
        rclpy.try_shutdown()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ros2 run hybrid_calib_ros control",
        description="Ask a camera's or a rig's running nodes. With no verb, it shows the state.",
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=_status, camera="", wait=5.0)
    verbs = parser.add_subparsers(metavar="VERB")

    def verb(name: str, text: str, **defaults: object) -> argparse.ArgumentParser:
        each = verbs.add_parser(name, help=text, description=text)
        each.add_argument(
            "camera", nargs="?", default="", help="its namespace, name or image topic, if there are several"
        )
        each.add_argument(
            "--wait", type=_seconds, default=5.0, metavar="S", help="for the nodes to appear (default: 5)"
        )
        each.set_defaults(**defaults)
        return each

    verb("status", "show what is live, whether it is still right, and the next step", run=_status)
    calibrate = verb("calibrate", "calibrate now, from the views that capture has", run=_calibrate)
    calibrate.add_argument("--model", default="", help="plumb_bob, rational_polynomial or equidistant")
    calibrate.add_argument("--force", action="store_true", help="go live whatever the verdict and the comparison")
    calibrate.add_argument("--dry-run", action="store_true", help="change nothing that is live")
    check = verb("check", "from a few views of the board: is the calibration still right?", run=_check)
    check.add_argument("--views", type=_view_count, default=0, metavar="N", help="how many (default: 5 a camera)")
    check.add_argument("--timeout", type=_seconds, default=0.0, metavar="S", help="how long (default: 120)")
    for name, (service, text) in _SERVICES.items():
        verb(name, text, run=_trigger, service=service)
    return parser


def _seconds(text: str) -> float:
    try:
        if 0 <= (seconds := float(text.replace(",", "."))) < float("inf"):
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number of seconds, not {text!r}")


def _view_count(text: str) -> int:
    if text.isdecimal() and 1 <= int(text) <= MAX_VIEWS:
        return int(text)
    raise argparse.ArgumentTypeError(f"must be from 1 to {MAX_VIEWS}, not {text!r}")


def _follow(connection: Connection) -> Follower:
    follower = Follower(connection.node, connection.namespace or "/")
    follower.start()
    return follower


def _status(connection: Connection, _: argparse.Namespace) -> int:
    follower = _follow(connection)
    connection.wait(lambda: follower.heard.publisher.camera_name, connection.wait_s)
    running = connection.node_names()
    connection.wait(lambda: follower.has_heard_all(running), _REPORTS_S)
    heard = follower.heard
    status = status_of(heard)
    for label, texts in _rows(heard, status):
        for index, text in enumerate(filter(None, texts)):
            print(f"{'' if index else label:<11} {text}")
    if not heard.publisher.camera_name:
        return UNREACHABLE
    return DONE if status.is_usable else FAILED


def _rows(heard: Heard, status: Status) -> Iterator[tuple[str, tuple[str, ...]]]:
    publisher = heard.publisher
    capture = heard.capture
    subject = "rig" if "," in publisher.image_topic else "camera"
    yield subject, (", on ".join(filter(None, (heard.namespace, publisher.image_topic))),)
    yield "live", (status.live.text, publisher.created and f"It was made {publisher.created}.")
    for who, finding in status.findings.items():
        yield who, (finding.text, *finding.details)
    if publisher.live_id:
        yield "earlier", (f"{len(publisher.earlier_ids)} to roll back to",)
    yield "driver", (status.driver,)
    if capture.capture_id:
        stage = "finished" if capture.finished else "ready" if capture.ready else "going on"
        yield "capture", (f"{stage}: {capture.view_count} views cover {capture.covered_fraction:.0%}",)
    if status.last_solve:
        yield "last solve", tuple(line for line in status.last_solve.details if line != publisher.driver_note)
    if status.now != status.last_solve and not status.now.calibration_id:  # or the rows above have said it
        yield "now", status.now.details
    yield "warning", status.warnings
    yield "next", (status.now.text,)


def _trigger(connection: Connection, args: argparse.Namespace) -> int:
    message = connection.trigger(args.service)
    _print_sentences(message)
    return FAILED if STALE_COPY in message else DONE


def _calibrate(connection: Connection, args: argparse.Namespace) -> int:
    connection.wait(lambda: connection.offers("calibrate") or connection.offers("calibrate_rig"), connection.wait_s)
    kind, action = (CalibrateRig, "calibrate_rig") if connection.offers("calibrate_rig") else (Calibrate, "calibrate")
    goal = kind.Goal(model=args.model, force=args.force, dry_run=args.dry_run)
    follower = _follow(connection)
    result = _result(connection, kind, action, goal)
    connection.wait(lambda: False, _OUTCOME_S)
    solve = status_of(follower.heard).last_solve
    if solve and solve.calibration_id == getattr(result, "rig", result).id:
        print("\n".join([*solve.details, f"Next: {solve.text}"]))
    else:
        _print_sentences(result.message)
    return DONE if result.accepted else FAILED


def _check(connection: Connection, args: argparse.Namespace) -> int:
    goal = CheckCalibration.Goal(view_count=args.views, timeout_s=args.timeout)
    result = _result(connection, CheckCalibration, "check_calibration", goal)
    _print_sentences(result.message)
    return DONE if result.status == "right" else FAILED


def _result(connection: Connection, kind: Any, action: str, goal: Any) -> Any:
    stages: set[str] = set()

    def show(stage: str) -> None:
        if stage not in stages and stage not in ("starting", "done"):
            stages.add(stage)
            print(f"{stage} ...", file=sys.stderr)

    answer = connection.run_goal(kind, action, goal, show)
    if answer.status != GoalStatus.STATUS_SUCCEEDED:
        raise CalibrationError(answer.result.message)
    return answer.result


def _print_sentences(message: str) -> None:
    print(re.sub(r"(?<=[.?]) (?=[A-Z])|; (?=the |a copy )", "\n", message))
