"""Where the page listens, its token, and the address that people are given."""

from __future__ import annotations

import errno
import fcntl
import hmac
import ipaddress
import logging
import os
import re
import secrets
import socket
import struct
import time
from contextlib import suppress
from pathlib import Path

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.recalibration.store import home_folder

_PORTS = range(8642, 8662)
_TOKEN_BYTES = 16
_TOKEN_OUTLIVES_S = 600.0  # the node: enough for a restart or another launch, but an old log opens nothing
_TOUCH_PERIOD_S = 30.0
_SIOCGIFADDR = 0x8915  # Linux: an interface's IPv4 address
_VIRTUAL_INTERFACES = ("docker", "br-", "veth", "virbr")  # no phone is behind these
_BLACK_ON_WHITE, _PLAIN = "\x1b[30;107m", "\x1b[0m"  # whatever the terminal's own colours

_log = logging.getLogger(__name__)


class Door:
    """A listening socket, and the token that each request must bring."""

    def __init__(self, host: str, port: int) -> None:
        self.socket = _listen(host, port)
        self._host, self.port = self.socket.getsockname()[:2]
        self._file, self._touched_s = home_folder() / f"page-{self.port}.token", time.monotonic()
        self.token = _recent_token(self._file) or _new_token(self._file)

    @property
    def is_open_to_network(self) -> bool:
        return not ipaddress.ip_address(self._host).is_loopback

    def admits(self, token: bytes) -> bool:
        return hmac.compare_digest(token, self.token.encode())

    def keep_token(self) -> None:
        """Call it regularly: the file's age says how long ago the node last ran."""
        if time.monotonic() - self._touched_s > _TOUCH_PERIOD_S:
            self._touched_s = time.monotonic()
            with suppress(OSError):
                os.utime(self._file)

    def addresses(self) -> list[str]:
        """The likeliest first."""
        hosts = _own_hosts() if ipaddress.ip_address(self._host).is_unspecified else [self._host]
        return [f"http://{f'[{host}]' if ':' in host else host}:{self.port}/?token={self.token}" for host in hosts]

    def announcement(self) -> list[str]:
        first, *others = self.addresses()
        lines = [f"open {first}", *(f"or {other}" for other in others)]
        if not self.is_open_to_network:
            return [*lines, "only this machine can open it. For a phone, launch with page_host:=0.0.0.0"]
        warning = "the page is open to the network, without encryption: whoever has its address can press its buttons"
        if (modules := qr_modules(first)) is None:
            return [*lines, warning, "for the address as a QR code: sudo apt install python3-qrcode"]
        return [*lines, f"{warning}\n{_as_text(modules)}"]


def qr_modules(text: str) -> list[list[bool]] | None:
    """Row by row, true for black, with the white border. None without the library."""
    try:
        import qrcode
    except ImportError:
        return None
    code = qrcode.QRCode(error_correction=qrcode.ERROR_CORRECT_L)
    code.add_data(text)
    return [[bool(module) for module in row] for row in code.get_matrix()]


def _as_text(modules: list[list[bool]]) -> str:
    """Two rows to a line, which makes the modules about square."""
    pairs = zip(modules[::2], [*modules[1::2], modules[-1]], strict=False)
    lines = ("".join(" ▀▄█"[upper + 2 * lower] for upper, lower in zip(*pair, strict=True)) for pair in pairs)
    return "\n".join(_BLACK_ON_WHITE + line + _PLAIN for line in lines)


def _listen(host: str, port: int) -> socket.socket:
    try:
        if not host:  # which would mean every interface
            raise InputError("the parameter host is empty: give 127.0.0.1, or 0.0.0.0 to open the page to the network")
        family, *_, address = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0]
        for each in [port] if port else _PORTS:
            try:
                return socket.create_server((address[0], each), family=family, dualstack_ipv6=address[0] == "::")
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
    except (OSError, UnicodeError) as error:
        raise InputError(f"the page cannot listen on {host!r:.80}: {error}") from None
    taken = f"the port {port} is" if port else f"the ports from {_PORTS[0]} to {_PORTS[-1]} are"
    raise InputError(f"{taken} in use: choose another with page_port:=NUMBER")


def _own_hosts() -> list[str]:
    """This machine's IPv4 addresses, Wi-Fi first. Nothing is sent to find them."""
    names = [name for _, name in socket.if_nameindex()]
    hosts = []
    with socket.socket(type=socket.SOCK_DGRAM) as asker:
        for name in sorted(names, key=lambda name: (name.startswith(_VIRTUAL_INTERFACES), not name.startswith("wl"))):
            with suppress(OSError):  # it has no address
                answer = fcntl.ioctl(asker, _SIOCGIFADDR, struct.pack("256s", os.fsencode(name)))
                hosts.append(socket.inet_ntoa(answer[20:24]))
    return [host for host in hosts if not ipaddress.ip_address(host).is_loopback] or [socket.gethostname()]


def _recent_token(file: Path) -> str:
    with suppress(OSError):
        text = file.read_text(encoding="ascii", errors="replace")
        is_recent = abs(time.time() - file.stat().st_mtime) < _TOKEN_OUTLIVES_S
        if is_recent and re.fullmatch(f"[0-9a-f]{{{2 * _TOKEN_BYTES}}}", text):
            os.utime(file)
            return text
    return ""


def _new_token(file: Path) -> str:
    token = secrets.token_hex(_TOKEN_BYTES)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.unlink(missing_ok=True)
        with open(file, "x", encoding="ascii", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            stream.write(token)
    except OSError as error:
        _log.warning("the token cannot be saved, so a restart will change the page's address: %s", error)
    return token
