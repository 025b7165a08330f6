"""Slow work off the executor's thread, which must stay free for images, feedback and cancel requests."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future as ThreadFuture
from concurrent.futures import ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any, TypeVar

from rclpy.node import Node
from rclpy.task import Future

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.nodes.common.diagnostics import every

Result = TypeVar("Result")

# rmw_fastrtps reads a guard condition and then clears it, so a trigger that falls between the two is lost.
_LOOK_AGAIN_S = 0.5
_EXECUTOR_TIMEOUT_S = 5.0  # far longer than any callback takes, so it passes only if the node has stopped spinning


def call_on_executor(node: Node, function: Callable[..., Result], *arguments: object) -> Result:
    """For another thread, which must not make or destroy a node's entities: the executor iterates over them."""
    outcome: ThreadFuture[Result] = ThreadFuture()

    def call() -> None:
        try:
            if outcome.set_running_or_notify_cancel():
                outcome.set_result(function(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    node.executor.create_task(call)
    wait([outcome], _EXECUTOR_TIMEOUT_S)
    if outcome.cancel():
        raise CalibrationError("the node has stopped")
    return outcome.result()


class Background:
    """One thread, so pieces of work run in the order given and never at once."""

    def __init__(self, node: Node) -> None:
        self._pool = ThreadPoolExecutor(1, "Background")
        self._finished: SimpleQueue[tuple[Future, ThreadFuture[Any]]] = SimpleQueue()
        self._undelivered = 0
        self._wake = node.create_guard_condition(self._deliver)
        self._look_again = every(node, _LOOK_AGAIN_S, self._deliver)
        self._look_again.cancel()

    @property
    def busy(self) -> bool:
        return self._undelivered > 0

    def start(self, work: Callable[[], Any]) -> Future:
        """The returned future gets the thread's own, finished one. It is set on the executor's thread."""
        waiter = Future()
        self._undelivered += 1
        self._look_again.reset()

        def finished(outcome: ThreadFuture[Any]) -> None:
            self._finished.put((waiter, outcome))
            self._wake.trigger()

        self._pool.submit(work).add_done_callback(finished)
        return waiter

    async def run(self, work: Callable[[], Result]) -> Result:
        return (await self.start(work)).result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _deliver(self) -> None:
        while not self._finished.empty():
            waiter, outcome = self._finished.get()
            self._undelivered -= 1
            if not waiter.done():
                waiter.set_result(outcome)
        if not self.busy:
            self._look_again.cancel()
