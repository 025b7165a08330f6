"""How the processes that were started for one camera or rig agree on the one that serves it."""

from __future__ import annotations

import fcntl
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from hybrid_calib_ros.launching.camera_names import SIMULATED
from hybrid_calib_ros.msg import PublisherClaim
from hybrid_calib_ros.nodes.common.runner import CannotStart
from hybrid_calib_ros.recalibration.store import camera_folder

CLAIM_PERIOD_S = 1.0
# How long to wait for a claim at the start. Fast DDS announces a process every 3 s, and a loaded machine misses some.
LISTEN_IF_SPARE_S = 3.5
_LISTEN_IF_IN_USE_S = 10.0
_GONE_AFTER_S = 5.0  # without a claim or a farewell, it has crashed
_LOCK_OUTLASTS_S = 60.0  # long enough for a launch to start a crashed one again, so that a crash lifts no lock
_DELIVERY_S = 0.1  # for DDS to deliver a claim to a process that it has discovered
_CLAIMS = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_OF_A_RIG = "-rig-"  # before the id of a rig's claim on a camera. It is lower than any digit


def new_claim(
    name: str, *, locked: bool, spare: bool, hand_over: bool = False, for_rig: bool = False
) -> PublisherClaim:
    claim_id = f"{_OF_A_RIG * for_rig}{time.time_ns():020d}-{secrets.token_hex(3)}"
    return PublisherClaim(id=claim_id, camera_name=name, locked=locked, spare=spare, hand_over=hand_over)


def is_of_a_rig(claim: PublisherClaim) -> bool:
    return claim.id.startswith(_OF_A_RIG)


class Claims:
    """Those in one namespace. It only listens until `enter`. `on_change` is called when another's claim has changed."""

    def __init__(self, node: Node, namespace: str, own: PublisherClaim, on_change: Callable[[], None]) -> None:
        self._node = node
        self._namespace = namespace
        self._on_change = on_change
        self.own = own
        self.entered = False
        self._others: dict[str, tuple[PublisherClaim, float]] = {}  # id -> its claim, and when that lapses
        self._started_s = time.monotonic()
        self._listens_until_s = float("inf")
        self._locked_until_s = 0.0
        self._descriptor: int | None = None
        self._publisher = node.create_publisher(PublisherClaim, self._topic("publisher/claims"), _CLAIMS)
        node.create_subscription(PublisherClaim, self._topic("publisher/claims"), self._on_claim, _CLAIMS)

    @property
    def locked(self) -> bool:
        return self.own.locked or time.monotonic() < self._locked_until_s

    def enter(self, listens_if_spare_s: float) -> None:
        self.entered = True
        listens_s = listens_if_spare_s if self.own.spare else 0.0
        if self._is_in_use():
            listens_s = _LISTEN_IF_IN_USE_S
        self._listens_until_s = min(self._listens_until_s, self._started_s + listens_s)

    def publish(self, *, serving: bool) -> None:
        self.own.serving = serving
        if self.entered:
            self._publisher.publish(self.own)

    def leave(self) -> None:
        self.own.leaving = True
        self.publish(serving=False)
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self.entered and self._others:
            time.sleep(_DELIVERY_S)

    def others(self) -> list[PublisherClaim]:
        """Those that count against our own. Raises CannotStart if ours is a simulated camera's, and another is real."""
        self._others = {key: entry for key, entry in self._others.items() if entry[1] > time.monotonic()}
        real = [claim for claim, _ in self._others.values() if not claim.camera_name.startswith(SIMULATED)]
        simulated = self.own.camera_name.startswith(SIMULATED)
        if simulated and real:
            raise CannotStart(
                f"a real camera's publisher runs in {self._namespace}, and would store the simulated lens: "
                "simulate on another topic, such as image:=/simulated/image_raw"
            )
        others = [claim for claim, _ in self._others.values()] if simulated else real
        if self.own.spare and not others and self._one_serves_without_claims():
            return [PublisherClaim(id="no claim", camera_name=self.own.camera_name, serving=True)]
        return others

    def better(self, others: list[PublisherClaim]) -> PublisherClaim | None:
        """The best claim, unless that is our own."""
        best = min([self.own, *others], key=_rank)
        return None if best is self.own else best

    def are_settled(self, others: list[PublisherClaim]) -> bool:
        """All have had time to be heard, and no other serves."""
        return time.monotonic() >= self._listens_until_s and not any(claim.serving for claim in others)

    def _topic(self, name: str) -> str:
        return f"{self._namespace.rstrip('/')}/{name}"

    def _on_claim(self, claim: PublisherClaim) -> None:
        if claim.id == self.own.id:
            return
        before = self._others.pop(claim.id, (None,))[0]
        if claim.locked:
            self._locked_until_s = 0.0 if claim.leaving else time.monotonic() + _LOCK_OUTLASTS_S
        if not claim.leaving:
            self._others[claim.id] = claim, time.monotonic() + _GONE_AFTER_S
            # One that stands by may do so for a third, which we have yet to discover.
            enough_s = time.monotonic() + _DELIVERY_S if claim.serving else self._started_s + LISTEN_IF_SPARE_S
            self._listens_until_s = min(self._listens_until_s, enough_s)
        if claim != before:
            self._on_change()

    def _one_serves_without_claims(self) -> bool:
        """A publisher of the first release. It has a table but no state, unlike one of ours that has crashed."""
        tables, states = (
            sum(end.node_name == "publisher" for end in self._node.get_publishers_info_by_topic(self._topic(name)))
            for name in ("lookup_table", "publisher/state")
        )
        return tables > states

    def _is_in_use(self) -> bool:
        """By another publisher on this machine. Each holds a shared lock on the folder for as long as it claims."""
        folder = camera_folder(self.own.camera_name)
        in_use = False
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                in_use = True
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return in_use


def _rank(claim: PublisherClaim) -> tuple[object, ...]:
    """The best is the lowest. Every process must come to the same order.

    Earlier releases know no rig. They keep a camera that they serve, and give up one that they do not by the id.
    """
    return not claim.locked, claim.spare, not is_of_a_rig(claim), not claim.serving, claim.id
