"""One browser's WebSocket. It gets the newest state and the newest picture, so nothing ever queues for a slow one.

The browser sends `{"camera": "/left/hybrid_calib", "pictures": "overlay"}` to say what it shows, and `next` when it has
drawn a picture. A state is JSON. A picture is a line with the camera, the kind and the stamp, and then a JPEG.
"""

from __future__ import annotations

import asyncio
import json
import time
from contextlib import suppress
from typing import Any

from tornado.websocket import WebSocketClosedError, WebSocketHandler

from hybrid_calib_ros.launching.camera_names import short_name
from hybrid_calib_ros.nodes.page.boards import described
from hybrid_calib_ros.nodes.page.screen import screen_of
from hybrid_calib_ros.nodes.page.server.guard import Guarded
from hybrid_calib_ros.nodes.page.server.site import Picture
from hybrid_calib_ros.nodes.page.wording import in_page_words

_MOST_BROWSERS = 8
_HEARTBEAT_S = 2.0  # the state is sent again, so that the browser can tell a dead link from a quiet one
_TRY_LATER, _BAD_MESSAGE = 1013, 1008  # WebSocket's codes for closing


class LiveSocket(Guarded, WebSocketHandler):
    def open(self, *_: str, **__: str) -> None:
        if len(self.site.browsers) >= _MOST_BROWSERS:
            self.close(_TRY_LATER, f"{_MOST_BROWSERS} browsers have this page open, which is the limit. Close one.")
            return
        self.shown = next(iter(self.site.cameras.values()))
        self.pictures = ""
        self._picture, self._wants_picture = Picture(), True
        self._state_news, self._picture_news = asyncio.Event(), asyncio.Event()
        self._senders = [asyncio.ensure_future(self._send(send)) for send in (self._states, self._pictures)]
        self.set_nodelay(True)
        self.site.browsers.add(self)
        self.site.note_demand()

    def on_close(self) -> None:
        if self in self.site.browsers:
            self.site.browsers.remove(self)
            self.site.note_demand()
            for sender in self._senders:
                sender.cancel()

    def on_message(self, message: str | bytes) -> None:
        if self not in self.site.browsers:
            return
        if message == "next":
            self._wants_picture = True
            self._picture_news.set()
            return
        try:
            wish = json.loads(message)
            # A page that was open through another launch may know of other cameras. The state then corrects it.
            camera = self.site.cameras.get(wish["camera"], self.shown)
            pictures = {name: name for name in ("", "overlay", "comparison")}[wish["pictures"]]
        except (ValueError, KeyError, TypeError, RecursionError):
            self.close(_BAD_MESSAGE, "That is no message of this page.")
            return
        self.shown, self.pictures, self._picture = camera, pictures, Picture()
        self.site.note_demand()
        self.wake()

    def wake(self) -> None:
        self._state_news.set()
        self._picture_news.set()

    async def _send(self, send: Any) -> None:
        with suppress(WebSocketClosedError):
            await send()

    async def _states(self) -> None:
        sent, sent_s = "", 0.0
        while True:
            self._state_news.clear()
            state = json.dumps(self._state())
            if state != sent or time.monotonic() - sent_s > _HEARTBEAT_S:
                sent, sent_s = state, time.monotonic()
                await self.write_message(state)
            await self._state_news.wait()  # the node's timer brings news each second

    async def _pictures(self) -> None:
        while True:
            await self._picture_news.wait()
            self._picture_news.clear()
            if not (self.pictures and self._wants_picture):
                continue
            wish = self.shown, self.pictures
            picture = await self.site.picture(*wish)
            if picture.source is not self._picture.source and wish == (self.shown, self.pictures):
                self._picture = picture
                if picture.data:
                    self._wants_picture = False
                    label = f"{self.shown.namespace} {self.pictures} {picture.stamp}\n"
                    await self.write_message(label.encode() + picture.data, binary=True)

    def _state(self) -> dict[str, Any]:
        return {
            "cameras": [
                {"namespace": name, "name": short_name(name), "board": described(each.board)}
                for name, each in self.site.cameras.items()
            ],
            "camera": self.shown.namespace,
            "picture_note": in_page_words(self._picture.note),
            **screen_of(self.shown),
        }
