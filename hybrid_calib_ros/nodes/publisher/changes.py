"""Changes to the store and to the drivers. They run one after another, off the executor's thread."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.background import Background
from hybrid_calib_ros.nodes.messages.publisher_state import LOCKED, STALE_COPY


class Changes:
    """`on_change` is called on the executor's thread after each. Set `stopping` to have no further one begin."""

    def __init__(self, node: Node, store: Path, is_locked: Callable[[], bool], on_change: Callable[[], None]) -> None:
        self._node = node
        self._store = store
        self._is_locked = is_locked
        self._on_change = on_change
        self._unanswered = 0
        self._last_failure = ""
        self.background = Background(node)
        self.stopping = False

    @property
    def busy(self) -> bool:
        return self.background.busy or self._unanswered > 0

    def offer(
        self, kind: Any, name: str, work: Callable[[Any], str], then: Callable[[], list[str]] | None = None
    ) -> None:
        """A service whose response has `success` and `message`. `work` returns the message, or raises it.

        `then` adds to the message. It may be slow, since the change is published before it runs.
        """

        async def answer(request: Any, response: Any) -> Any:
            self._unanswered += 1
            try:
                if self._is_locked() or self.stopping:
                    raise InputError("the publisher is stopping" if self.stopping else LOCKED)
                response.message = await self.background.run(lambda: work(request))
                response.success = True
                if then:
                    sequel = self.background.start(then)
                    self._on_change()
                    response.message = "; ".join([response.message, *(await sequel).result()])
                self._log(response.message)
            except Exception as error:  # whatever it is, the caller gets an answer
                response.message = str(error)
                if isinstance(error, OSError):
                    response.message = f"cannot write to {self._store}: {error.strerror}"
                self._node.get_logger().error(f"{name}: {response.message}")
            self._unanswered -= 1
            self._on_change()
            return response

        # In a group of its own, so that images are served while the change is awaited.
        self._node.create_service(kind, name, answer, callback_group=ReentrantCallbackGroup())

    def run_unasked(self, work: Callable[[], str]) -> None:
        """What it returns or raises goes to the log."""

        def logged() -> None:
            try:
                self._log(work())
                self._last_failure = ""
            except Exception as error:  # nobody waits for it
                if str(error) != self._last_failure:
                    self._node.get_logger().warning(str(error))
                self._last_failure = str(error)

        self.background.start(logged).add_done_callback(lambda _: self._on_change())

    def _log(self, message: str) -> None:
        if STALE_COPY in message:
            self._node.get_logger().warning(message)
        elif message:
            self._node.get_logger().info(message)
