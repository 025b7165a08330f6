"""What the publisher says of itself, on publisher/state and on /diagnostics."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node

from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, report_diagnostics
from hybrid_calib_ros.nodes.publisher.cameras.camera import Camera
from hybrid_calib_ros.nodes.publisher.cameras.cameras import Cameras
from hybrid_calib_ros.nodes.publisher.drivers.hand_over import HandOver
from hybrid_calib_ros.nodes.publisher.live_calibration import LiveCalibration
from hybrid_calib_ros.nodes.publisher.settings import Setup
from hybrid_calib_ros.nodes.publisher.state_topic import StateTopic
from hybrid_calib_ros.records.rig import as_rig


class Report:
    def __init__(
        self, node: Node, setup: Setup, topic: StateTopic, live: LiveCalibration, cameras: Cameras, hand_over: HandOver
    ) -> None:
        self._log = node.get_logger()
        self._setup = setup
        self._live = live
        self._cameras = cameras
        self._hand_over = hand_over
        self._topic = topic
        report_diagnostics(node, setup.name, self._status)

    def publish(self, *, locked: bool, hands_over: bool) -> None:
        stored = self._live.stored
        hand_over = self._hand_over
        hand_over.look()
        note, advice = hand_over.describe(locked=locked, automatic=hands_over) if stored.record else ("", "")
        if note and note != self._topic.state.driver_note and hand_over.holds != PublisherState.DRIVER_UNKNOWN:
            self._log.info(f"{note} {advice}".strip())
        self._topic.publish(
            stored.record,
            camera_name=self._setup.name,
            image_topic=",".join(camera.image_topic for camera in self._setup.cameras),
            earlier_ids=stored.earlier_ids,
            rolled_back_ids=self._live.rolled_back_ids,
            locked=locked,
            hands_over=hands_over,
            driver=hand_over.holds,
            driver_note=note,
            driver_advice=advice,
            problem=self._problem()[1],
        )
        for node in self._cameras.nodes:
            camera = node.camera
            if served := camera.live():
                node.state_topic.publish(
                    served.lens,
                    camera_name=camera.setup.name,
                    image_topic=camera.setup.image_topic,
                    locked=locked,
                    driver=hand_over.holds_by_camera[camera.setup.name],
                    problem=camera.misfit or camera.driver.rivalry,
                )

    def _problem(self) -> tuple[bytes, str]:
        stored = self._live.stored
        if stored.record is None:
            return ERROR if stored.problems else WARN, "; ".join(("no calibration", *stored.problems))
        if misfit := self._cameras.rig.mismatch() or self._of_each(lambda camera: camera.misfit):
            return ERROR, misfit
        if stored.problems:
            return ERROR, f"fell back to {stored.record.id}: {'; '.join(stored.problems)}"
        if rivalry := self._of_each(lambda camera: camera.driver.rivalry):
            return WARN, rivalry
        return OK, ""

    def _status(self) -> Status:
        record = self._live.stored.record
        level, problem = self._problem()
        if problem or record is None:
            return level, problem, self._values()
        if (
            trouble := self._cameras.served_by_others()
            or self._hand_over.disagreement()
            or self._of_each(Camera.trouble)
        ):
            return WARN, trouble, self._values()
        verdict = record.verdict.level
        return OK if verdict == "good" else WARN, f"publishing a {verdict} calibration", self._values()

    def _values(self) -> dict[str, object]:
        stored = self._live.stored
        state = self._topic.state
        values = {"earlier": len(stored.earlier_ids), "locked": state.locked, "driver": state.driver}
        if record := stored.record:
            values |= {"id": record.id, "created": record.created, "verdict": record.verdict.level}
        for camera in self._cameras.served:
            prefix = f"{camera.setup.name}/" if self._setup.rig_cameras else ""
            values[f"{prefix}camera_infos"] = camera.published
            values[f"{prefix}stamps_from"] = "camera_info" if camera.stamps_from_driver else "images"
        for name in self._setup.rig_cameras:
            values[f"{name}/frame"] = self._cameras.rig.frames.get(name, "")
        if record and self._setup.rig_cameras:
            values["mended_from"] = as_rig(record).mended_from or ""
        return values

    def _of_each(self, text_of: Callable[[Camera], str]) -> str:
        texts = {camera.setup.name: text for camera in self._cameras.served if (text := text_of(camera))}
        return "; ".join(f"{name}: {text}" if self._setup.rig_cameras else text for name, text in texts.items())
