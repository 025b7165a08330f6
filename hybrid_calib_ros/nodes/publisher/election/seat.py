"""A rig's publisher in one camera's namespace. It serves the camera's topics only while its claim there is the best."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from rclpy.executors import Executor
from rclpy.node import Node

from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.publisher.cameras.outputs import Outputs
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Recipient
from hybrid_calib_ros.nodes.publisher.election.claims import Claims, new_claim
from hybrid_calib_ros.nodes.publisher.serving import ServingSettings
from hybrid_calib_ros.recalibration.store import camera_folder

_LISTEN_IF_SPARE_S = 0.5  # the process has waited for discovery already, in the rig's own namespace


class CameraNode(Node):
    """It has the name of the camera's own publisher, so that neither takes the other's remains for a rival."""

    def __init__(self, rig: Node, namespace: str, image: str) -> None:
        rules = ("__node:=publisher", f"__ns:={namespace}", f"image:={image}")  # they win over the process's own
        super().__init__(
            "publisher",
            cli_args=["--ros-args", *(word for rule in rules for word in ("-r", rule))],
            parameter_overrides=[rig.get_parameter("use_sim_time")],
            start_parameter_services=False,
        )
        self._states = self.create_publisher(PublisherState, "publisher/state", LATCHED)
        self._state: PublisherState | None = None

    def show(self, state: PublisherState) -> None:
        if state != self._state:
            self._state = state
            self._states.publish(state)


class Seat:
    """`recipient` and `outputs` are None unless it serves. `yields` says that another publisher does."""

    def __init__(
        self,
        rig: Node,
        executor: Executor,
        camera: tuple[str, str, str],
        settings: ServingSettings,
        drivers_folder: Path,
        make_outputs: Callable[[Node], Outputs],
        on_claim: Callable[[], None],
    ) -> None:
        self._rig, self._executor, self._make_outputs = rig, executor, make_outputs
        self.name, self._namespace, self._image = camera
        self._folder, self.yields = drivers_folder / self.name, False
        self._node: CameraNode | None = None
        self.outputs: Outputs | None = None
        self.recipient: Recipient | None = None
        own = new_claim(self.name, locked=settings.locked, spare=settings.spare, for_rig=True)
        self.claims = Claims(rig, self._namespace, own, on_claim)

    def decide(self) -> None:
        """Not before there is a lens for the camera, since a claim would displace a publisher that has one."""
        if not self.claims.entered:
            self.claims.enter(camera_folder(self.name), _LISTEN_IF_SPARE_S)
        others, served = self.claims.others(), self.outputs is not None
        self.yields = self.claims.better(others) is not None
        if self.yields:
            self._step_down()
        elif not served and self.claims.are_settled(others):
            self._serve()
        if served != self.claims.own.serving:
            self.claims.publish()

    def show_state(self, *, locked: bool) -> None:
        if self._node and self.outputs and self.recipient and (served := self.outputs.live()):
            state = PublisherState(
                camera_name=self.name, image_topic=self._image, live_id=served.lens.id, locked=locked
            )
            state.verdict, state.created = served.lens.verdict.level, served.lens.created
            state.driver, state.problem = self.recipient.holds(), self.outputs.misfit or self.outputs.rivalry
            self._node.show(state)

    def close(self) -> None:
        self._step_down()
        self.claims.leave()

    def _serve(self) -> None:
        node = self._node = CameraNode(self._rig, self._namespace, self._image)
        outputs = self.outputs = self._make_outputs(node)
        self.recipient, self.claims.own.serving = Recipient(outputs, "", self._folder), True
        self._executor.add_node(node)

    def _step_down(self) -> None:
        if self._node and self.outputs:
            self._executor.remove_node(self._node)
            self.outputs.close()
            self._node.destroy_node()
        self._node, self.outputs, self.recipient, self.claims.own.serving = None, None, None, False
