"""The server's thread, its routes and its limits."""

from __future__ import annotations

import asyncio
import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.web import Application

from hybrid_calib_ros.nodes.page.access import Door
from hybrid_calib_ros.nodes.page.camera import Camera
from hybrid_calib_ros.nodes.page.server import handlers
from hybrid_calib_ros.nodes.page.server.guard import NoSuchRoute
from hybrid_calib_ros.nodes.page.server.live import LiveSocket
from hybrid_calib_ros.nodes.page.server.site import Site

_MOST_CONNECTIONS = 64
_MOST_HEADER_BYTES = 16_384  # a browser sends the cookies of every other server on the same host
_MOST_BODY_BYTES, _MOST_MESSAGE_BYTES = 4096, 1024
_REQUEST_S = 10.0  # for its headers to arrive, and again for its body
_PING_PERIOD_S = 15.0  # finds the phones that have gone to sleep

_ROUTES: list[Any] = [
    ("/", handlers.Document),
    ("/live", LiveSocket),
    ("/press", handlers.Press),
    ("/result", handlers.Overview),
    ("/history", handlers.History),
    ("/report", handlers.Report),
    ("/export", handlers.Export),
    ("/printed_board", handlers.PrintedBoard),
    ("/screen_board", handlers.ScreenBoard),
    ("/address", handlers.Address),
]


class Server:
    """`on_demand` is called, on the server's thread, when `site.demand` has changed."""

    def __init__(self, door: Door, cameras: Sequence[Camera], on_demand: Callable[[], None]) -> None:
        logging.getLogger("tornado.general").setLevel(logging.ERROR)  # it would quote each bad request
        self.site = Site(door, cameras, on_demand)
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        for camera in cameras:
            camera.on_news = self._wake
        self._thread = threading.Thread(target=self._run, name="Server", daemon=True)
        self._thread.start()

    def _wake(self) -> None:
        self._loop.call_soon_threadsafe(self.site.wake)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self.site.close()

    def _run(self) -> None:
        asyncio.set_event_loop(self._loop)
        self._loop.run_until_complete(self._serve())

    async def _serve(self) -> None:
        application = Application(
            _ROUTES,
            site=self.site,
            default_handler_class=NoSuchRoute,
            log_function=lambda _: None,  # every request holds the token
            websocket_max_message_size=_MOST_MESSAGE_BYTES,
            websocket_ping_interval=_PING_PERIOD_S,
        )
        server = _LimitedServer(
            application,
            max_header_size=_MOST_HEADER_BYTES,
            max_body_size=_MOST_BODY_BYTES,
            idle_connection_timeout=_REQUEST_S,
            body_timeout=_REQUEST_S,
        )
        self.site.door.socket.setblocking(False)
        server.add_socket(self.site.door.socket)
        await self._closing.wait()
        server.stop()
        for browser in tuple(self.site.browsers):
            browser.close()
        await server.close_all_connections()
        running = asyncio.all_tasks() - {asyncio.current_task()}
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)


class _LimitedServer(HTTPServer):
    _open = 0

    def handle_stream(self, stream: Any, address: Any) -> None:
        if self._open >= _MOST_CONNECTIONS:
            stream.close()
        else:
            self._open += 1
            super().handle_stream(stream, address)

    def on_close(self, server_conn: object) -> None:
        self._open -= 1
        super().on_close(server_conn)
