"""The requests. Cameras are chosen by namespace, and results by id: no request names a file."""

from __future__ import annotations

import base64
import hashlib
import json
from functools import cache
from pathlib import Path

from tornado.web import HTTPError

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.target_pdf import target_pdf
from hybrid_calib_ros.nodes.page.access import qr_modules
from hybrid_calib_ros.nodes.page.boards import board_of, screen_board
from hybrid_calib_ros.nodes.page.buttons import press
from hybrid_calib_ros.nodes.page.results import Result
from hybrid_calib_ros.nodes.page.server.guard import Guarded
from hybrid_calib_ros.nodes.page.wording import in_page_words

_WEB = Path(__file__).parents[1] / "web"
_SCRIPTS = ("common", "sound", "calibrate", "result", "board", "main")  # one module, in this order
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'; sandbox allow-same-origin"
)
_SCREEN_SIDE_PX = (100, 16_384)
_SCREEN_PIXEL_M = (1e-5, 1e-2)


@cache
def _document() -> tuple[str, str]:
    """The page with its style and script inside, and a policy that lets nothing else run or load."""
    page, style = ((_WEB / name).read_text(encoding="utf-8") for name in ("page.html", "page.css"))
    script = "\n".join((_WEB / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    style_hash, script_hash = (base64.b64encode(hashlib.sha256(t.encode()).digest()).decode() for t in (style, script))
    policy = (
        f"default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; img-src data:; "
        "frame-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'; connect-src 'self'"
    )
    return page.replace("/* style */", style).replace("/* script */", script), policy


class Document(Guarded):
    allows_links = True

    def get(self) -> None:
        page, policy = _document()
        self.set_header("Content-Security-Policy", policy)
        self.write(page)


class Press(Guarded):
    async def post(self) -> None:
        camera = self.camera()
        if self.request.headers.get("Content-Type") != "application/json":  # which no other site's form can send
            raise HTTPError(415)
        try:
            body = json.loads(self.request.body)
            button = body["button"]
            seen = body.get("live_id", ""), body.get("capture_id", "")
            board = body.get("board", {})
            if not all(isinstance(text, str) and text.isascii() for text in (button, *seen, *board, *board.values())):
                raise TypeError
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError("the request must be JSON that names a button") from None
        if camera in self.site.pressing:
            raise CalibrationError("nothing was done: another button is still at work")
        self.site.pressing.add(camera)
        try:
            self.write({"message": in_page_words(await press(camera, button, *seen, board))})
        finally:
            self.site.pressing.remove(camera)


class _OfResult(Guarded):
    async def result(self) -> Result:
        return await self.site.result(self.camera(), self.get_query_argument("id"))


class Overview(_OfResult):
    async def get(self) -> None:
        self.write((await self.result()).overview())


class Report(_OfResult):
    async def get(self) -> None:
        report = await self.site.in_background((await self.result()).report)
        self.set_header("Content-Security-Policy", _REPORT_POLICY)
        self.write(report)


class Export(_OfResult):
    """The file comes inside JSON, with what the command line would print beside it."""

    async def get(self) -> None:
        download = await self.site.in_background((await self.result()).download, self.get_query_argument("format"))
        content = base64.b64encode(download.content).decode()
        self.write({"name": download.name, "base64": content, "notes": download.notes, "warnings": download.warnings})


class History(Guarded):
    async def get(self) -> None:
        lines = (await self.camera().calls.ask("publisher/history")).message.splitlines()
        self.write({"entries": [dict(zip(("id", "created", "verdict"), line.split(), strict=False)) for line in lines]})


class PrintedBoard(Guarded):
    async def get(self) -> None:
        paper = self.get_query_argument("paper", "auto")
        self.write(await self.site.in_background(target_pdf, board_of(self.camera().board), paper))
        self.set_header("Content-Type", "application/pdf")


class ScreenBoard(Guarded):
    async def get(self) -> None:
        width, height = (int(self.number(side, *_SCREEN_SIDE_PX)) for side in ("width", "height"))
        pixel_m = self.number("pixel_m", *_SCREEN_PIXEL_M)
        self.write(await self.site.in_background(screen_board, self.camera().board, (width, height), pixel_m))


class Address(Guarded):
    """For a second device."""

    def get(self) -> None:
        door = self.site.door
        addresses = door.addresses() if door.is_open_to_network else [""]
        address = next((each for each in addresses if f"//{self.request.host}/" in each), addresses[0])
        self.write({"address": address, "qr": qr_modules(address) if address else None})
