"""Keeps the calibration node's result folder true after a rollback, wherever the publisher runs."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.recalibration.store.result_copies import (
    main_file,
    note_result_folder,
    replace_withdrawn_result,
    withdrawn_id_in,
)
from hybrid_calib_ros.srv import GetCalibration

_LOOK_PERIOD_S = 2.0  # a goal may write the folder just after its calibration was rolled back


class ResultKeeper:
    def __init__(self, node: Node, folder: Path) -> None:
        self._node = node
        self._folder = folder
        self._withdrawn: tuple[str, ...] = ()
        self._settled: object = None  # the rollbacks and the file that were last dealt with
        self._question: Any = None
        self._worker = ThreadPoolExecutor(1)
        with suppress(OSError):  # then only this node sees to the folder
            note_result_folder(folder)
        self._get = node.create_client(GetCalibration, "publisher/get_calibration")
        every(node, _LOOK_PERIOD_S, self._look)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def follow(self, state: PublisherState) -> None:
        self._withdrawn = tuple(state.rolled_back_ids)
        self._look()

    def _look(self) -> None:
        try:
            situation = self._withdrawn, main_file(self._folder).stat().st_mtime_ns
        except OSError:
            return
        if situation == self._settled:
            return
        if not withdrawn_id_in(self._folder, self._withdrawn):
            self._settled = situation
            return
        if self._question is not None and not self._question.done():
            self._get.remove_pending_request(self._question)
        self._question = self._get.call_async(GetCalibration.Request())
        self._question.add_done_callback(lambda answer: self._on_answer(answer.result(), situation))

    def _on_answer(self, answer: Any, situation: object) -> None:
        if answer is not None and answer.calibration_json and answer.id not in self._withdrawn:
            self._settled = situation
            self._worker.submit(self._replace, answer.calibration_json)

    def _replace(self, text: str) -> None:
        try:
            live = result_json.decode(text, "the publisher's calibration")
            if done := replace_withdrawn_result(self._folder, self._withdrawn, live):
                self._node.get_logger().info(done)
        except InputError as error:
            self._node.get_logger().error(str(error))
