"""The work of a CalibrateRig goal: a rig's side of the steps in `nodes/calibration/solve_goal.py`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import rig_json
from hybrid_calib_ros.formats.result_folder import keep_corners
from hybrid_calib_ros.formats.rig_folder import camera_folders, write_rig_folder
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.calibration.solve_goal import SolveGoal, SolveOptions
from hybrid_calib_ros.nodes.messages.observations import observations_from_message, rig_views_service
from hybrid_calib_ros.nodes.messages.rigs import fill_rig_result
from hybrid_calib_ros.nodes.rig_calibration.lenses import KeptLenses
from hybrid_calib_ros.recalibration.gate.decision import Decision
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.recalibration.gate.same_capture import confirms
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.rig import calibrate_rig
from hybrid_calib_ros.srv import GetObservations

Views = Mapping[str, Observations]

_FETCHES = 3  # tries to get all cameras' views of one moment; capture keeps an instant a second at most


class RigViews:
    """Each camera's views, in the rig's order: those that came with a goal, or capture's."""

    def __init__(self, node: Node, camera_names: Sequence[str]) -> None:
        self._clients = {name: node.create_client(GetObservations, rig_views_service(name)) for name in camera_names}

    def given(self, goal: Any) -> Views:
        names = list(goal.camera_names) or list(self._clients)
        if sorted(names) != sorted(self._clients) or len(goal.observations) != len(names):
            raise InputError(
                f"the goal needs observations for each of {', '.join(self._clients)}, but has "
                f"{len(goal.observations)} for {', '.join(goal.camera_names) or 'no names':.200}"
            )
        messages = dict(zip(names, goal.observations, strict=True))
        return {name: _read(name, messages[name]) for name in self._clients}

    def captured(self, job: Job) -> tuple[Views, str]:
        """With the capture's id. Asking until nothing changes keeps a new instant from coming with half its views."""
        messages = self._ask(job)
        for _ in range(_FETCHES):
            before, messages = messages, self._ask(job)
            if _extent(before) == _extent(messages):
                break
        views = {name: _read(name, message) for name, message in messages.items()}
        capture_id, *others = {message.capture_id for message in messages.values()}
        if others:
            raise Unavailable("capture started again while its views were fetched")
        return views, capture_id

    def _ask(self, job: Job) -> dict[str, ObservationsMessage]:
        request = GetObservations.Request()
        return {name: job.call(client, request).observations for name, client in self._clients.items()}


class CalibrateRigGoal(SolveGoal[Views, RigRecord]):
    def __init__(
        self, capture: CapturePeer, publisher: PublisherPeer, options: SolveOptions, views: RigViews, lenses: KeptLenses
    ) -> None:
        super().__init__(capture, publisher, options)
        self._views, self._lenses = views, lenses

    def fetch(self, job: Job) -> tuple[Views, str, int]:
        is_given = job.goal.observations or job.goal.camera_names
        views, capture_id = (self._views.given(job.goal), "") if is_given else self._views.captured(job)
        return views, capture_id, len({view.name for each in views.values() for view in each.views})

    def keep_corners(self, views: Views) -> None:
        for name, folder in camera_folders(views).items():
            keep_corners(views[name], self.options.output / folder)

    def solve(self, job: Job, views: Views, model: str | None, progress: Progress) -> RigRecord:
        record = calibrate_rig(
            views,
            intrinsics=self._lenses.fetch(job) or None,
            model=model,
            working_distance_m=self.options.working_distance_m,
            threads=self.options.threads,
            progress=progress,
        )
        fill_rig_result(job.result, record)
        return record

    def decode(self, text: str, source: str) -> RigRecord:
        return rig_json.decode(text, source)

    def judge(self, job: Job, record: RigRecord, current: RigRecord | None, **options: Any) -> Decision:
        return judge_candidate(record, current, **options)

    def confirms(self, decision: Decision, record: RigRecord, current: RigRecord) -> bool:
        return confirms(decision, record, current)

    def encode(self, record: RigRecord) -> str:
        return rig_json.encode(record)

    def write(self, record: RigRecord, folder: Path) -> Path:
        return write_rig_folder(record, folder)


def _extent(messages: Mapping[str, ObservationsMessage]) -> list[tuple[str, int]]:
    return [(message.capture_id, len(message.views)) for message in messages.values()]


def _read(camera: str, message: ObservationsMessage) -> Observations:
    try:
        return observations_from_message(message)
    except InputError as error:
        raise InputError(f"{camera}: {error}") from None
