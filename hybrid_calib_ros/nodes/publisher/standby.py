"""One publisher for each camera. Every process that was started for it makes a claim, and the best one serves."""

from __future__ import annotations

import fcntl
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import SIMULATED
from hybrid_calib_ros.msg import PublisherClaim
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.parameters import warn_of_misspellings
from hybrid_calib_ros.nodes.common.runner import CannotStart

if TYPE_CHECKING:
    from hybrid_calib_ros.nodes.publisher.node import PublisherNode

_CLAIM_PERIOD_S = 1.0
# How long to wait for a claim at the start. Fast DDS announces a process every 3 s, and a loaded machine misses some.
_LISTEN_IF_SPARE_S, _LISTEN_IF_IN_USE_S = 3.5, 10.0
_GONE_AFTER_S = 5.0  # without a claim or a farewell, it has crashed
_LOCK_OUTLASTS_S = 60.0  # long enough for a launch to start a crashed one again, so that a crash lifts no lock
_FAREWELL_S = 0.1  # for DDS to deliver the last claim
_CLAIMS = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Standby(Node):
    """A hidden node that lives as long as the process. The node called `publisher` exists only while it serves."""

    def __init__(self, make_publisher: Callable[[], PublisherNode]) -> None:
        first = make_publisher()  # only a node of that name gets the parameters
        warn_of_misspellings(first)
        tag, settings = secrets.token_hex(3), first.settings
        super().__init__(
            f"_publisher_{tag}",
            namespace=first.get_namespace(),
            use_global_arguments=False,
            start_parameter_services=False,
        )
        self._make_publisher = make_publisher
        self._publisher: PublisherNode | None = None
        self._own = PublisherClaim(id=f"{time.time_ns():020d}-{tag}", camera_name=first.camera_name)
        self._own.locked, self._own.spare, self._own.hand_over = settings.locked, settings.spare, settings.hand_over
        self._others: dict[str, tuple[PublisherClaim, float]] = {}  # id -> its claim, and when that lapses
        self._yields_to, self._locked_until_s = "", 0.0
        listens_s = _LISTEN_IF_IN_USE_S if _is_in_use(first.folder) else _LISTEN_IF_SPARE_S if settings.spare else 0.0
        self._listens_until_s = time.monotonic() + listens_s
        first.destroy_node()
        self._claims = self.create_publisher(PublisherClaim, "publisher/claims", _CLAIMS)
        self.create_subscription(PublisherClaim, "publisher/claims", self._on_claim, _CLAIMS)
        every(self, _CLAIM_PERIOD_S, self._renew)
        self.create_guard_condition(self._renew).trigger()  # as soon as there is an executor

    def destroy_node(self) -> None:
        self._step_down()
        self._own.leaving = True
        self._claims.publish(self._own)
        if self._others:
            time.sleep(_FAREWELL_S)
        super().destroy_node()

    def _renew(self) -> None:
        self._decide()
        self._claims.publish(self._own)

    def _on_claim(self, claim: PublisherClaim) -> None:
        if claim.id == self._own.id:
            return
        before = self._others.pop(claim.id, (None,))[0]
        if claim.locked:
            self._locked_until_s = 0.0 if claim.leaving else time.monotonic() + _LOCK_OUTLASTS_S
        if not claim.leaving:
            self._others[claim.id] = claim, time.monotonic() + _GONE_AFTER_S
            self._listens_until_s = min(self._listens_until_s, time.monotonic() + _FAREWELL_S)
        if claim != before:
            self._renew()

    def _decide(self) -> None:
        now_s = time.monotonic()
        self._others = {key: entry for key, entry in self._others.items() if entry[1] > now_s}
        others = [claim for claim, _ in self._others.values()]
        if self._own.camera_name.startswith(SIMULATED) and any(not c.camera_name.startswith(SIMULATED) for c in others):
            raise CannotStart(
                f"a real camera's publisher runs in {self.get_namespace()}, and would store the simulated lens: "
                "simulate on another topic, such as image:=/simulated/image_raw"
            )
        others = [
            c for c in others if c.camera_name.startswith(SIMULATED) == self._own.camera_name.startswith(SIMULATED)
        ]
        if self._own.spare and not others and self._one_serves_without_claims():
            others = [PublisherClaim(id="no claim", camera_name=self._own.camera_name, serving=True)]
        best = min([self._own, *others], key=_rank)
        if best is not self._own:
            self._step_down()
            self._say_who_serves(best)
        elif now_s >= self._listens_until_s and not any(claim.serving for claim in others):
            self._serve()
        if self._publisher:
            locked = self._own.locked or now_s < self._locked_until_s
            self._publisher.follow_others(locked=locked, hand_over=any(claim.hand_over for claim in others))

    def _one_serves_without_claims(self) -> bool:
        """A publisher of the first release. It has a table but no state, unlike one of ours that has crashed."""
        tables, states = (
            sum(end.node_name == "publisher" for end in self.get_publishers_info_by_topic(topic))
            for topic in ("lookup_table", "publisher/state")
        )
        return tables > states

    def _serve(self) -> None:
        if self._publisher:
            return
        if self._yields_to:
            self.get_logger().info("the other publisher has stopped, so this one takes over")
        publisher = self._make_publisher()
        try:
            publisher.serve(locked=self._own.locked or time.monotonic() < self._locked_until_s)
        except InputError as error:
            raise CannotStart(str(error)) from None
        except Exception as error:  # half a publisher must not stay; the launch starts a new process
            raise SystemExit(f"error: the publisher cannot start: {error!r}") from None
        self._publisher, self._own.serving, self._yields_to = publisher, True, ""
        self.executor.add_node(publisher)

    def _step_down(self) -> None:
        if self._publisher:
            self.executor.remove_node(self._publisher)
            self._publisher.destroy_node()
        self._publisher, self._own.serving = None, False

    def _say_who_serves(self, best: PublisherClaim) -> None:
        if best.id == self._yields_to:
            return
        self._yields_to = best.id
        text = "another publisher serves this camera, with its own settings; this one stands by in case it stops"
        if best.camera_name != self._own.camera_name:
            text += f". Its store is {best.camera_name!r:.110}, not {self._own.camera_name!r}"
        if best.locked and not self._own.locked:
            self.get_logger().warning(f"{text}. It is locked, so no new calibration can go live while it runs")
        else:
            self.get_logger().info(text)


def _rank(claim: PublisherClaim) -> tuple[object, ...]:
    """The best is the lowest. Every process must come to the same order."""
    return not claim.locked, claim.spare, not claim.serving, claim.id


def _is_in_use(folder: Path) -> bool:
    """By another publisher on this machine. Each holds a shared lock on the folder until its process ends."""
    in_use = False
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            in_use = True
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    return in_use
