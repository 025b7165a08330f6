"""A claim on a namespace, and the node that serves there for as long as that claim is the best."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

from rclpy.node import Node

from hybrid_calib_ros.msg import PublisherClaim
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.publisher.election.claims import CLAIM_PERIOD_S, Claims

Serving = TypeVar("Serving", bound=Node)


class Seat(Generic[Serving]):
    """It only listens until `enter`. `on_election` is called after each decision.

    The node stays until `may_step_down`, so that no hand-over is cut short. The better claim waits until it has gone.
    """

    def __init__(
        self,
        owner: Node,
        namespace: str,
        claim: PublisherClaim,
        open_node: Callable[[], Serving],
        may_step_down: Callable[[], bool],
        on_election: Callable[[], None],
    ) -> None:
        self._owner = owner
        self._open_node = open_node
        self._may_step_down = may_step_down
        self._is_displaced = False
        self._on_election = on_election
        self.claims = Claims(owner, namespace, claim, self._decide)
        self.node: Serving | None = None
        self.others: list[PublisherClaim] = []
        self.better_claim: PublisherClaim | None = None

    @property
    def stands_by(self) -> bool:
        return self.node is None and self.better_claim is not None

    def enter(self, listens_if_spare_s: float) -> None:
        if not self.claims.entered:
            self.claims.enter(listens_if_spare_s)
            every(self._owner, CLAIM_PERIOD_S, self._decide)
            self._owner.create_guard_condition(self._decide).trigger()  # as soon as there is an executor

    def leave(self) -> None:
        self._step_down()
        self.claims.leave()

    def _decide(self) -> None:
        if not self.claims.entered:
            return
        self.others = self.claims.others()
        self.better_claim = self.claims.better(self.others)
        if self.node and (self.better_claim or self._is_displaced):
            self._is_displaced = not self._may_step_down()
            if not self._is_displaced:
                self._step_down()
        elif self.node is None and self.better_claim is None and self.claims.are_settled(self.others):
            self.node = self._open_node()
            self._owner.executor.add_node(self.node)
        self.claims.publish(serving=self.node is not None)
        self._on_election()

    def _step_down(self) -> None:
        if self.node:
            self._owner.executor.remove_node(self.node)
            self.node.destroy_node()
            self.node = None
