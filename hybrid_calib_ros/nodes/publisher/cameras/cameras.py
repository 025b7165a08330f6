"""The cameras that a publisher serves. One in another namespace than the publisher's needs a seat there."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rclpy.node import Node

from hybrid_calib_ros.nodes.publisher.cameras.camera import Camera
from hybrid_calib_ros.nodes.publisher.cameras.served import LiveRig
from hybrid_calib_ros.nodes.publisher.election.claims import new_claim
from hybrid_calib_ros.nodes.publisher.election.seat import Seat
from hybrid_calib_ros.nodes.publisher.settings import CameraSetup, PublisherSettings, Setup
from hybrid_calib_ros.nodes.publisher.state_topic import StateTopic

_LISTEN_IF_SPARE_S = 0.5  # the process has waited for discovery already, in the rig's own namespace


class CameraNode(Node):
    """It has the name of the camera's own publisher, so that neither takes the other's remains for a rival."""

    def __init__(self, publisher: Node, setup: CameraSetup, settings: PublisherSettings, rig: LiveRig) -> None:
        # These win over the process's own rules.
        rules = ["-r", "__node:=publisher", "-r", f"__ns:={setup.namespace}", "-r", f"image:={setup.image_topic}"]
        super().__init__(
            "publisher",
            cli_args=["--ros-args", *rules],
            parameter_overrides=[publisher.get_parameter("use_sim_time")],
            start_parameter_services=False,
        )
        self.state_topic = StateTopic(self)
        self.camera = Camera(self, setup, settings, rig)

    def destroy_node(self) -> None:
        self.camera.driver.close()
        super().destroy_node()


class Cameras:
    """Call `look` a few times a second. A camera is given up only when `may_step_down`."""

    def __init__(self, node: Node, setup: Setup, rig: LiveRig, may_step_down: Callable[[], bool]) -> None:
        settings = setup.settings
        self.rig = rig
        self._here: list[Camera] = []
        self._seats: list[Seat[CameraNode]] = []
        for camera in setup.cameras:
            if camera.namespace == node.get_namespace():
                self._here.append(Camera(node, camera, settings, rig))
            else:
                claim = new_claim(camera.name, locked=settings.locked, spare=settings.spare, for_rig=True)
                open_node = partial(CameraNode, node, camera, settings, rig)
                self._seats.append(Seat(node, camera.namespace, claim, open_node, may_step_down, self._on_election))

    @property
    def nodes(self) -> list[CameraNode]:
        return [seat.node for seat in self._seats if seat.node]

    @property
    def served(self) -> list[Camera]:
        return self._here + [node.camera for node in self.nodes]

    @property
    def one_is_locked(self) -> bool:
        return any(seat.claims.locked for seat in self._seats)

    def served_by_others(self) -> str:
        names = ", ".join(seat.claims.own.camera_name for seat in self._seats if seat.stands_by)
        return names and (
            f"another publisher serves {names}, so each lens is published as a single camera's, with no mounts. "
            "Restart publish.launch.py with rig:=true"
        )

    def why_incomplete(self) -> str:
        """Empty if all are served."""
        if len(self.nodes) == len(self._seats):
            return ""
        return self.served_by_others() or "the rig's cameras are not served yet"

    def look(self) -> None:
        if self.rig.record:  # without one, our claim would displace a publisher that has a lens for the camera
            for seat in self._seats:
                seat.enter(_LISTEN_IF_SPARE_S)
        for camera in self.served:
            camera.look()

    def close(self) -> None:
        for camera in self._here:
            camera.driver.close()
        for seat in self._seats:
            seat.leave()

    def _on_election(self) -> None:
        self.rig.is_split = any(seat.stands_by for seat in self._seats)
