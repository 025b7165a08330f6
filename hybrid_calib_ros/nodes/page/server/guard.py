"""Who gets an answer, and what every answer forbids the browser to do."""

from __future__ import annotations

import math
from typing import Any
from urllib.parse import urlsplit

from tornado.web import Finish, HTTPError, RequestHandler

from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.nodes.page.camera import Camera
from hybrid_calib_ros.nodes.page.server.site import Site
from hybrid_calib_ros.nodes.page.wording import in_page_words

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "Cache-Control": "no-store",
}
_NO_TOKEN = "This address lacks the page's token, or has an old one. Open the whole address that the page's log shows."
_OTHER_SITE = "Another site cannot use this page."


class Guarded(RequestHandler):
    """There are no cookies, so a browser never adds the token to another site's request by itself."""

    allows_links = False  # from another site, such as a chat that the address was sent through

    @property
    def site(self) -> Site:
        return self.settings["site"]

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        if self._refusal():
            raise HTTPError(403)

    def compute_etag(self) -> None:
        return None

    def write_error(self, status_code: int, **details: Any) -> None:
        """Tornado refuses some requests before `prepare`. Without the token, those get the same answer as the rest."""
        error = details["exc_info"][1] if "exc_info" in details else None
        if refusal := self._refusal():
            status_code, text = 403, refusal
        elif isinstance(error, InputError | CalibrationError):
            status_code, text = 400 if isinstance(error, InputError) else 409, in_page_words(str(error))
        elif isinstance(error, HTTPError):
            text = sentences(error.log_message % error.args if error.log_message else self._reason)
        else:
            text = "The page has met an error. Its log has the details."
        self.set_status(status_code)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(text)

    def log_exception(self, typ: Any, value: Any, tb: Any) -> None:
        if not isinstance(value, HTTPError | Finish | InputError | CalibrationError):
            super().log_exception(typ, value, tb)

    def camera(self) -> Camera:
        """By its namespace, since another launch may list the cameras in another order."""
        namespace = self.get_query_argument("camera")
        if namespace not in self.site.cameras:
            raise InputError(f"this page has no camera {namespace!r:.120}")
        return self.site.cameras[namespace]

    def number(self, name: str, least: float, most: float) -> float:
        text = self.get_query_argument(name)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not least <= number <= most:
            raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {text!r:.40}")
        return number

    def _refusal(self) -> str:
        if not self.site.door.admits(self.request.query_arguments.get("token", [b""])[-1]):
            return _NO_TOKEN
        headers = self.request.headers
        try:
            is_own = "Origin" not in headers or urlsplit(headers["Origin"]).netloc.lower() == self.request.host.lower()
        except ValueError:
            is_own = False
        is_from_elsewhere = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        is_link = self.allows_links and headers.get("Sec-Fetch-Dest") == "document"
        return _OTHER_SITE if not is_own or (is_from_elsewhere and not is_link) else ""


class NoSuchRoute(Guarded):
    def prepare(self) -> None:
        raise HTTPError(404)
