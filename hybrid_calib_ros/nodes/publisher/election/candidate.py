"""One publisher for each camera or rig. Every process started for it makes a claim, and the best one serves."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.parameters import warn_of_misspellings
from hybrid_calib_ros.nodes.common.runner import CannotStart
from hybrid_calib_ros.nodes.publisher.election.claims import LISTEN_IF_SPARE_S, is_of_a_rig, new_claim
from hybrid_calib_ros.nodes.publisher.election.seat import Seat

if TYPE_CHECKING:
    from hybrid_calib_ros.nodes.publisher.node import PublisherNode


class Candidate(Node):
    """A hidden node that lives as long as the process. The node called `publisher` exists only while it serves."""

    def __init__(self, make_publisher: Callable[[], PublisherNode]) -> None:
        first = make_publisher()  # only a node of that name gets the parameters
        warn_of_misspellings(first)
        settings = first.setup.settings
        claim = new_claim(first.setup.name, locked=settings.locked, spare=settings.spare, hand_over=settings.hand_over)
        super().__init__(
            f"_publisher_{claim.id.rpartition('-')[2]}",
            namespace=first.get_namespace(),
            use_global_arguments=False,
            start_parameter_services=False,
        )
        self._make_publisher = make_publisher
        self._subject = "rig" if first.setup.rig_cameras else "camera"
        self._stands_by_for = ""  # the id of the other's claim
        first.destroy_node()
        self._seat = Seat(self, self.get_namespace(), claim, self._serve, self.wind_down, self._say_who_serves)
        self._seat.enter(LISTEN_IF_SPARE_S)

    def wind_down(self) -> bool:
        return self._seat.node is None or self._seat.node.wind_down()

    def destroy_node(self) -> None:
        self._seat.leave()
        super().destroy_node()

    def _serve(self) -> PublisherNode:
        if self._stands_by_for:
            self.get_logger().info("the other publisher has stopped, so this one takes over")
        self._stands_by_for = ""
        publisher = self._make_publisher()
        try:
            publisher.serve(self._seat)
        except InputError as error:
            raise CannotStart(str(error)) from None
        except Exception as error:  # half a publisher must not stay; the launch starts a new process
            raise SystemExit(f"error: the publisher cannot start: {error!r}") from None
        return publisher

    def _say_who_serves(self) -> None:
        best = self._seat.better_claim
        if best is None or self._seat.node or best.id == self._stands_by_for:
            return
        self._stands_by_for = best.id
        own = self._seat.claims.own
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
