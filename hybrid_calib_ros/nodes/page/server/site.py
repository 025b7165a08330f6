"""What all requests share."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.nodes.page.access import Door
from hybrid_calib_ros.nodes.page.camera import Camera
from hybrid_calib_ros.nodes.page.pictures import comparison_picture, overlay_picture
from hybrid_calib_ros.nodes.page.results import Result

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Picture:
    """`source` is the message or messages that it was made from. With no `data`, `note` says why."""

    source: object = None
    data: bytes = b""
    note: str = ""
    stamp: str = ""


class Site:
    """For the server's thread. Each result is decoded once, and each picture encoded once, for all browsers."""

    def __init__(self, door: Door, cameras: Sequence[Camera], on_demand: Callable[[], None]) -> None:
        self.door = door
        self.cameras = {camera.namespace: camera for camera in cameras}
        self._on_demand = on_demand
        self.browsers: set[Any] = set()
        self.demand: list[tuple[Camera, str]] = []  # each browser's camera and kind of pictures, for any thread
        self.pressing: set[Camera] = set()
        self._worker = ThreadPoolExecutor(1)
        self._results: dict[tuple[Camera, str], Result] = {}
        self._fetching = {camera: asyncio.Lock() for camera in cameras}
        self._pictures: dict[tuple[Camera, str], Picture] = {}

    def wake(self) -> None:
        for browser in self.browsers:
            browser.wake()

    def note_demand(self) -> None:
        self.demand = [(browser.shown, browser.pictures) for browser in self.browsers]
        self._pictures = {}
        self._on_demand()

    async def in_background(self, work: Callable[..., Value], *arguments: Any) -> Value:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    async def result(self, camera: Camera, result_id: str) -> Result:
        """The live calibration, or that of the last solve."""
        async with self._fetching[camera]:
            # The later entry wins, since only the publisher has it after a restart.
            sources = {
                camera.heard.calibration.id: "calibration/get_result",
                camera.heard.publisher.live_id: "publisher/get_calibration",
            }
            self._results = {
                key: result for key, result in self._results.items() if key[0] is not camera or key[1] in sources
            }
            if (camera, result_id) not in self._results:
                answer = await camera.calls.ask(sources[result_id]) if result_id and result_id in sources else None
                if answer is None or answer.id != result_id:
                    raise CalibrationError("that calibration is neither live nor the last one that was solved")
                self._results[camera, result_id] = await self.in_background(Result, answer.calibration_json)
            return self._results[camera, result_id]

    async def picture(self, camera: Camera, kind: str) -> Picture:
        """The newest one."""
        source = camera.overlay if kind == "overlay" else camera.images
        picture = self._pictures.get((camera, kind), Picture())
        if source is picture.source:
            return picture
        try:
            # The overlay takes a few milliseconds, and must not wait in the background behind a report.
            picture = _overlay(source) if kind == "overlay" else Picture(source, *await self._comparison(camera))
        except (CalibrationError, InputError) as error:
            picture = Picture(source, note=str(error))
        self._pictures[camera, kind] = picture
        return picture

    async def _comparison(self, camera: Camera) -> tuple[bytes, str]:
        images = camera.images
        if not images or any(message is None for message in images.values()):
            return b"", f"waiting for images on {camera.heard.publisher.image_topic}"
        result = await self.result(camera, camera.heard.publisher.live_id)
        return await self.in_background(comparison_picture, result, list(images.values()))


def _overlay(message: Any) -> Picture:
    if message is None:
        return Picture()
    stamp = message.header.stamp
    return Picture(message, overlay_picture(message), stamp=f"{stamp.sec}.{stamp.nanosec:09d}")
