"""Runs action goals one at a time in the background, with feedback, prompt cancelling and reasons for aborts."""

from __future__ import annotations

import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future

from hybrid_calib_ros.capture.solving.attempt import Attempt
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.nodes.common.background import Background
from hybrid_calib_ros.nodes.common.diagnostics import every

_FEEDBACK_PERIOD_S = 0.25


class Cancelled(Exception):
    """Unwinds the work of a goal that nobody waits for any more."""


class Unavailable(CalibrationError):
    """Another node did not answer or could not help. The same goal may well succeed later."""


class Job:
    """What a goal's work sees of its goal. It fills `result` as it goes, so that an abort returns what there is.

    A Calibrate goal does likewise with `attempt`.
    """

    def __init__(self, handle: Any, action: Any, service_timeout_s: float) -> None:
        self.goal, self.result = handle.request, action.Result()
        self.stage, self.fraction = "starting", 0.0
        self.attempt = Attempt()
        self._handle, self._action, self._service_timeout_s = handle, action, service_timeout_s
        self._started, self._cancelled = time.monotonic(), threading.Event()
        self._committed, self._lock = False, threading.Lock()

    def progress(self, stage: str, fraction: float) -> None:
        self.pause(0)
        changed = stage != self.stage
        self.stage, self.fraction = stage, max(self.fraction, min(float(fraction), 1.0))
        if changed:
            self.send_feedback()

    def part(self, start: float, end: float) -> Callable[[str, float], None]:
        """`progress` for a step that takes this part of the goal. The step's own "done" is not the goal's."""
        return lambda stage, share: self.progress(
            self.stage if stage == "done" else stage, start + share * (end - start)
        )

    def send_feedback(self) -> None:
        elapsed_s = time.monotonic() - self._started
        self._handle.publish_feedback(
            self._action.Feedback(stage=self.stage, fraction=self.fraction, elapsed_s=elapsed_s)
        )

    def pause(self, seconds: float) -> None:
        if self._cancelled.wait(seconds):
            raise Cancelled

    def call(self, client: Client, **fields: object) -> Any:
        """The response to a request that is safe to repeat. Raises Unavailable when none comes in time."""
        name = getattr(client, "service_name", client.srv_name)
        deadline = time.monotonic() + self._service_timeout_s
        while not client.service_is_ready():
            if time.monotonic() > deadline:
                raise Unavailable(f"nothing serves {name}: is that node running, in this namespace and ROS domain?")
            self.pause(0.05)
        request = client.srv_type.Request(**fields)
        futures = [client.call_async(request)]
        sent = time.monotonic()
        try:
            while not (answered := [future for future in futures if future.done()]):
                waited_s = time.monotonic() - sent
                if waited_s > self._service_timeout_s:
                    raise Unavailable(f"{name} gave no answer within {self._service_timeout_s:g} s: is the link down?")
                # DDS loses the answer of a server that has only just started and has not yet discovered us.
                if len(futures) == 1 and waited_s > self._service_timeout_s / 3:
                    futures.append(client.call_async(request))
                self.pause(0.01)
        finally:
            for future in futures:
                client.remove_pending_request(future)
        return answered[0].result()

    def commit(self) -> None:
        """From here on the goal changes the robot, so it can no longer be cancelled."""
        with self._lock:
            self.pause(0)
            self._committed = True

    def cancel(self, *, even_if_committed: bool = False) -> bool:
        with self._lock:
            if even_if_committed or not self._committed:
                self._cancelled.set()
            return self._cancelled.is_set()


class GoalRunner:
    """`on_progress` hears of the running goal, and `on_end(job, result, error)` of its end, with any error."""

    def __init__(
        self,
        node: Node,
        service_timeout_s: float,
        on_progress: Callable[[Job], None],
        on_end: Callable[[Job, Any, Exception | None], None],
    ) -> None:
        self._on_progress = on_progress
        self._node, self._service_timeout_s, self._on_end = node, service_timeout_s, on_end
        self._background = Background(node)
        self._servers: list[ActionServer] = []
        self._waiter: Future | None = None
        self.job: Job | None = None
        self.busy = False
        self._reporter = every(node, _FEEDBACK_PERIOD_S, self._report)
        self._reporter.cancel()  # it runs only with a goal, so that waiting costs nothing

    def serve(self, action: Any, name: str, work: Callable[[Job], None]) -> None:
        async def execute(handle: Any) -> Any:
            return await self._execute(handle, action, work)

        callbacks = {"goal_callback": self._on_goal, "cancel_callback": self._on_cancel}
        server = ActionServer(
            self._node, action, name, execute, handle_accepted_callback=self._on_accepted, **callbacks
        )
        self._servers.append(server)

    def close(self) -> None:
        if self.job:
            self.job.cancel(even_if_committed=True)
        self._background.close()
        for server in self._servers:
            server.destroy()

    def _report(self) -> None:
        if self.job:
            self.job.send_feedback()
            self._on_progress(self.job)

    def _on_goal(self, _: Any) -> GoalResponse:
        if self.busy:
            # A rejection has no room for a reason, so the log gives it.
            stage = self.job.stage if self.job else "starting"
            self._node.get_logger().warning(f"rejected a goal: another is running ({stage}). Wait for it, or cancel it")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        # Not in _on_goal: rclpy drops a goal whose acceptance it cannot send, and we would stay busy for ever.
        self.busy = True
        handle.execute()

    def _on_cancel(self, _: Any) -> CancelResponse:
        if self.job and not self.job.cancel():
            self._node.get_logger().warning("too late to cancel: the calibration is going live")
            return CancelResponse.REJECT
        # The goal ends at once. Its thread stops at its next step, and a new goal queues behind it.
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)
        return CancelResponse.ACCEPT

    async def _execute(self, handle: Any, action: Any, work: Callable[[Job], None]) -> Any:
        job = self.job = Job(handle, action, self._service_timeout_s)
        self._reporter.reset()
        try:
            if not handle.is_cancel_requested:
                self._waiter = self._background.start(lambda: work(job))
                outcome = await self._waiter
            if handle.is_cancel_requested:
                result, error = action.Result(message="cancelled; the live calibration stays as it was"), Cancelled()
                handle.canceled()
            elif error := outcome.exception():
                result = job.result
                result.message = self._reason(error)
                handle.abort()
            else:
                result = job.result
                handle.succeed()
        finally:
            self.job, self._waiter, self.busy = None, None, False
        self._reporter.cancel()  # not in `finally`, which also runs when the node has been destroyed in mid-goal
        self._on_end(job, result, error)
        return result

    def _reason(self, error: BaseException) -> str:
        if isinstance(error, InputError | CalibrationError):
            return str(error)
        self._node.get_logger().error("".join(traceback.format_exception(error)))
        return f"an internal error, whose details are in the node's log: {error!r:.300}"
