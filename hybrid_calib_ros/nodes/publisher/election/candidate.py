"""One publisher for each camera or rig. Every process started for it makes a claim, and the best one serves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.msg import PublisherClaim
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.parameters import warn_of_misspellings
from hybrid_calib_ros.nodes.common.runner import CannotStart
from hybrid_calib_ros.nodes.publisher.election.claims import (
    CLAIM_PERIOD_S,
    LISTEN_IF_SPARE_S,
    Claims,
    is_of_a_rig,
    new_claim,
)
from hybrid_calib_ros.nodes.publisher.serving import ServingNode


class Candidate(Node):
    """A hidden node that lives as long as the process. The node called `publisher` exists only while it serves."""

    def __init__(self, make_publisher: Callable[[], ServingNode[Any]]) -> None:
        first = make_publisher()  # only a node of that name gets the parameters
        warn_of_misspellings(first)
        settings, namespace = first.settings, first.get_namespace()
        own = new_claim(first.store_name, locked=settings.locked, spare=settings.spare, hand_over=settings.hand_over)
        super().__init__(
            f"_publisher_{own.id.rpartition('-')[2]}",
            namespace=namespace,
            use_global_arguments=False,
            start_parameter_services=False,
        )
        self._make_publisher, self._subject, self._yields_to = make_publisher, first.subject, ""
        self._publisher: ServingNode[Any] | None = None
        first.destroy_node()
        self._claims = Claims(self, namespace, own, self._renew)
        self._claims.enter(first.folder, LISTEN_IF_SPARE_S)
        every(self, CLAIM_PERIOD_S, self._renew)
        self.create_guard_condition(self._renew).trigger()  # as soon as there is an executor

    def destroy_node(self) -> None:
        self._step_down()
        self._claims.leave()
        super().destroy_node()

    def _renew(self) -> None:
        others = self._claims.others()
        if better := self._claims.better(others):
            self._step_down()
            self._say_who_serves(better)
        elif self._claims.are_settled(others):
            self._serve()
        if self._publisher:
            self._publisher.follow_others(locked=self._claims.locked, hand_over=any(c.hand_over for c in others))
        self._claims.publish()

    def _serve(self) -> None:
        if self._publisher:
            return
        if self._yields_to:
            self.get_logger().info("the other publisher has stopped, so this one takes over")
        publisher = self._make_publisher()
        try:
            publisher.serve(self.executor, locked=self._claims.locked)
        except InputError as error:
            raise CannotStart(str(error)) from None
        except Exception as error:  # half a publisher must not stay; the launch starts a new process
            raise SystemExit(f"error: the publisher cannot start: {error!r}") from None
        self._publisher, self._claims.own.serving, self._yields_to = publisher, True, ""
        self.executor.add_node(publisher)

    def _step_down(self) -> None:
        if self._publisher:
            self.executor.remove_node(self._publisher)
            self._publisher.destroy_node()
        self._publisher, self._claims.own.serving = None, False

    def _say_who_serves(self, best: PublisherClaim) -> None:
        if best.id == self._yields_to:
            return
        self._yields_to, own = best.id, self._claims.own
        text = (
            f"another publisher serves this {self._subject}, with its own settings; this one stands by in case it stops"
        )
        if best.camera_name != own.camera_name:
            text += f". Its store is {best.camera_name!r:.110}, not {own.camera_name!r}"
        if is_of_a_rig(best):
            self.get_logger().warning(f"{text}. It is a rig's, so a new calibration goes live only with rig:=true")
        elif best.locked and not own.locked:
            self.get_logger().warning(f"{text}. It is locked, so no new calibration can go live while it runs")
        else:
            self.get_logger().info(text)
