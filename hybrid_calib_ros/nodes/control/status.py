"""The verb `status`: one camera's or rig's state in a few lines."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from hybrid_calib_ros.msg import CalibrationState, Coverage, PublisherState
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.control.connection import Connection

_GATHER_S = 4.0  # each node reports once a second
_OK = b"\x00"


def gather(connection: Connection) -> tuple[list[str], PublisherState | None]:
    """The lines to print, and the publisher's state if one runs."""
    reports: dict[str, Any] = {}
    latched = {
        "publisher": connection.newest(PublisherState, "publisher/state", LATCHED),
        "capture": connection.newest(Coverage, "capture/coverage", LATCHED),
        "calibration": connection.newest(CalibrationState, "calibration/state", LATCHED),
    }

    def note(array: Any) -> None:
        reports.update({status.name.removeprefix(f"{connection.namespace}/"): status for status in array.status})

    connection.node.create_subscription(DiagnosticArray, "/diagnostics", note, 100)
    connection.wait(lambda: latched["publisher"], connection.wait_s)
    connection.wait(lambda: all(name in reports and latched[name] for name in connection.running()), _GATHER_S)
    state, coverage, solve = (messages[0] if messages else None for messages in latched.values())
    rows = [
        (
            "rig" if state and "," in state.image_topic else "camera",
            f"{connection.namespace or '/'}{f', on {state.image_topic}' if state else ''}",
        )
    ]
    rows += _publisher_rows(state) if state else [("live", "unknown, since no publisher runs")]
    if coverage:
        stage = "finished" if coverage.finished else "ready" if coverage.ready else "going on"
        rows.append(("capture", f"{stage}: {coverage.view_count} views cover {coverage.covered_fraction:.0%}"))
    if solve and solve.stage:
        rows.append(("solve", f"{solve.stage} ({solve.fraction:.0%})"))
    elif solve:
        rows += [("last solve", line) for line in solve.summary if not state or line != state.driver_note]
    for name in ("publisher", "capture", "rectify"):
        if (report := reports.get(name)) and report.level != _OK and not _is_said(report.message, state):
            rows.append(("warning", f"{name}: {report.message}"))
    if step := _next_step(state, coverage, solve):
        rows.append(("next", step))
    labels = [label if index == 0 or label != rows[index - 1][0] else "" for index, (label, _) in enumerate(rows)]
    return [f"{label:<11} {text}" for label, (_, text) in zip(labels, rows, strict=True)], state


def _publisher_rows(state: PublisherState) -> Iterator[tuple[str, str]]:
    if state.live_id:
        yield "live", f"{state.live_id}, {state.verdict}, made {state.created}"
        yield "earlier", f"{len(state.earlier_ids)} to roll back to"
        yield "driver", state.driver_note
    else:
        yield "live", "no calibration"
    if state.locked:
        yield "locked", "no new calibration can go live"
    if state.problem and state.problem != "no calibration":
        yield "problem", state.problem


def _is_said(message: str, state: PublisherState | None) -> bool:
    return state is not None and message in (state.problem, f"publishing a {state.verdict} calibration")


def _next_step(state: PublisherState | None, coverage: Coverage | None, solve: CalibrationState | None) -> str:
    if solve and solve.stage:
        return ""
    if coverage and not coverage.finished and coverage.view_count and not (solve and solve.done):
        return coverage.advice
    if solve and solve.next_step:
        return solve.next_step
    if state and state.live_id:
        return state.driver_advice
    return coverage.advice if coverage else "Start calibrate.launch.py."
