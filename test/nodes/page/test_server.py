"""The page's node alone: who gets in, its limits, and its address. The probe plays capture's overlay."""

import http.client
import json
import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from ros_camera import image_message
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.qos import STREAM
from hybrid_calib_ros.nodes.page.access import Door

pytest.importorskip("tornado")

ROUTES = ("", "live", "press", "result", "history", "report", "export", "printed_board", "screen_board", "address")
JSON, RESET = {"Content-Type": "application/json"}, json.dumps({"button": "reset"})
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
TEXT, BINARY, CLOSE = 1, 2, 8


class Page:
    def __init__(self, graph, **options):
        self.graph, self.process = graph, graph.start("page", **options)
        self.address = graph.wait_for(lambda: re.search(r"http://\S+", self.process.log), "the address")[0]
        self.url = urlsplit(self.address)

    def connect(self):
        return socket.create_connection((self.url.hostname, self.url.port), timeout=60)

    def ask(self, route, query="", *, token=None, method="GET", headers=(), body=None):
        """The status and the text. Meanwhile the probe answers services."""
        with closing(http.client.HTTPConnection(self.url.netloc, timeout=60)) as link:
            token = self.url.query if token is None else token
            link.request(method, f"/{route}?camera={self.graph.namespace}&{query}&{token}", body, dict(headers))
            self.graph.wait_for(lambda: has_data(link.sock), "an answer")
            answer = link.getresponse()
            return answer.status, answer.read().decode(errors="replace")


def has_data(link):
    return bool(select.select([link], [], [], 0)[0])


class Browser:
    """Just enough of a WebSocket's client to be as slow as a test likes."""

    def __init__(self, page):
        self._graph, self._link = page.graph, page.connect()
        headers = "".join(f"{name}: {value}\r\n" for name, value in {"Host": page.url.netloc, **UPGRADE}.items())
        self._link.sendall(f"GET /live?{page.url.query} HTTP/1.1\r\n{headers}\r\n".encode())
        answer = b""
        while not answer.endswith(b"\r\n\r\n"):
            answer += self._read(1)
        assert b" 101 " in answer

    def close(self):
        self._link.close()

    def send(self, text):
        self._link.sendall(bytes([0x80 | TEXT, 0x80 | 126]) + len(text).to_bytes(2, "big") + bytes(4) + text.encode())

    def receive(self, kind=None):
        while True:
            self._graph.wait_for(lambda: has_data(self._link), "a message")
            first, length = self._read(2)
            length = length if length < 126 else int.from_bytes(self._read(2 if length == 126 else 8), "big")
            content = self._read(length)
            if kind in (None, first & 15):
                return first & 15, content

    def _read(self, count):
        content = b""
        while len(content) < count:
            more = self._link.recv(count - len(content))
            assert more, "the server hung up"
            content += more
        return content


@pytest.fixture(scope="module")
def page(module_graph):
    return Page(module_graph)


def test_it_listens_on_loopback_and_every_request_needs_the_token(page):
    assert page.url.hostname == "127.0.0.1" and page.ask("")[0] == 200
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", page.url.port))
    for route in (*ROUTES, "favicon.ico"):
        assert {page.ask(route, token="", method=method)[0] for method in ("GET", "POST", "PROPFIND")} == {403}
    for token in ("token=", f"token={'0' * 32}", page.url.query[:-1], "token=%ff"):
        assert page.ask("", token=token)[0] == 403
        assert page.ask("live", token=token, headers=UPGRADE)[0] == 403


def test_another_site_cannot_press_a_button_even_with_the_token(page):
    resets = []
    page.graph.node.create_service(
        Trigger, "capture/reset", lambda *_: resets.append(1) or Trigger.Response(success=True)
    )
    with closing(Browser(page)) as browser:
        while json.loads(browser.receive(TEXT)[1])["off"]["reset"]:
            pass
        for headers in ({"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
            assert page.ask("press", method="POST", headers=JSON | headers, body=RESET)[0] == 403
            assert page.ask("live", headers=UPGRADE | headers)[0] == 403
        assert page.ask("press", method="POST", headers={"Content-Type": "text/plain"}, body=RESET)[0] == 415
        assert page.ask("press", "button=reset")[0] == 405 and not resets
        own = JSON | {"Origin": f"http://{page.url.netloc}"}
        of_another_capture = json.dumps({"button": "reset", "capture_id": "ended"})
        assert page.ask("press", method="POST", headers=own, body=of_another_capture)[0] == 409 and not resets
        assert page.ask("press", method="POST", headers=own, body=RESET)[0] == 200 and resets == [1]
    assert page.ask("", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})[0] == 200
    assert page.ask("", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"})[0] == 403


def test_a_bad_request_is_told_its_fault_and_none_names_a_file(page):
    for route, query, status, cause in [
        ("web/page.html", "", 404, "Not Found"),
        ("../node.py", "", 404, "Not Found"),
        ("result", "camera=/other&id=a", 400, "has no camera"),
        ("report", "id=../page.html", 409, "neither live"),
        ("export", "", 400, "Missing argument id"),
        ("printed_board", "paper=a3", 400, "has not named its board"),
        ("screen_board", "width=1e9&height=500&pixel_m=1e-4", 400, "Width must be"),
        ("screen_board", "width=500&height=500&pixel_m=nan", 400, "must be a number"),
    ]:
        found, text = page.ask(route, query)
        assert found == status and cause in text, text
    for body in (b"\xff", "[]", "[" * 3000, '{"button": 1}', '{"button": "x"}', '{"button": "reset", "board": [""]}'):
        assert page.ask("press", method="POST", headers=JSON, body=body)[0] == 400


def test_requests_and_clients_are_limited(page):
    for request in (f"GET /?{page.url.query}&{'a' * 17_000} HTTP/1.1", f"POST /?{page.url.query} HTTP/1.1"):
        with page.connect() as link:
            link.sendall(f"{request}\r\nHost: {page.url.netloc}\r\nContent-Length: 4097\r\n\r\n".encode())
            try:
                assert link.recv(12) in (b"", b"HTTP/1.1 400")
            except ConnectionResetError:  # it hung up with the rest unread
                continue
    with ExitStack() as stack:
        browsers = [stack.enter_context(closing(Browser(page))) for _ in range(9)]
        assert [browser.receive()[0] for browser in browsers] == [TEXT] * 8 + [CLOSE]
        for browser, message, code in zip(browsers, (" " * 1025, "[]"), (1009, 1008), strict=False):
            browser.send(message)
            assert int.from_bytes(browser.receive(CLOSE)[1][:2], "big") == code
    with ExitStack() as stack:
        links = [stack.enter_context(page.connect()) for _ in range(65)]
        assert links[-1].recv(1) == b"" and not has_data(links[0])
    page.graph.diagnostic("page", lambda status: status.values[0].value == "0")
    assert page.ask("")[0] == 200


def test_a_slow_browser_skips_to_the_newest_picture_and_with_none_nothing_is_subscribed(page):
    graph, overlays = page.graph, page.graph.node.create_publisher(Image, "capture/overlay", STREAM)

    def publish(number):
        message = image_message(np.full((400, 320, 3), number, np.uint8), "bgr8")
        message.header.stamp.sec = number
        overlays.publish(message)

    def number_shown(browser):
        label, _, jpeg = browser.receive(BINARY)[1].partition(b"\n")
        number = int(float(label.split()[2]))
        assert abs(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR).mean() - number) < 2
        return number

    with closing(Browser(page)) as slow, closing(Browser(page)) as quick:
        assert slow.receive(TEXT) and not overlays.get_subscription_count()
        for browser in (slow, quick):
            browser.send(json.dumps({"camera": graph.namespace, "pictures": "overlay"}))
        graph.wait_for(overlays.get_subscription_count)
        matched_s = time.monotonic() + 1
        graph.wait_for(lambda: time.monotonic() > matched_s, meanwhile=lambda: publish(10))
        assert number_shown(slow) == number_shown(quick) == 10
        for number in range(20, 120, 10):
            publish(number)
            while quick.send("next") or number_shown(quick) != number:
                pass
        slow.send("next")
        assert number_shown(slow) == 110
    graph.wait_for(
        lambda: not overlays.get_subscription_count() and not graph.node.count_subscribers("capture/coverage")
    )


def test_a_taken_port_and_an_empty_host_are_refused(page):
    with pytest.raises(InputError, match=f"{page.url.port} is in use"):
        Door("127.0.0.1", page.url.port)
    with pytest.raises(InputError, match="host is empty"):
        Door("", 0)


@pytest.mark.slow
def test_only_the_page_needs_its_libraries(graph):
    script = """
import runpy, sys
sys.modules.update(tornado=None, qrcode=None)
for name in ("capture", "calibration", "publisher"):
    __import__(f"hybrid_calib_ros.nodes.{name}.node")
runpy.run_module("hybrid_calib_ros.nodes.page", run_name="__main__")
"""
    process = graph.run([sys.executable, "-c", script])
    assert process.wait() == 2 and "python3-tornado" in process.log


@pytest.fixture
def own_network():
    """The command that enters a network namespace with one address, which is joined to nothing."""
    name = f"hybrid-calib-{os.getpid()}-page"
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
        pytest.skip("making network namespaces needs iproute2 and root")
    try:
        for line in ("link set lo up", "link add wlan0 up type bridge", "address add 10.99.0.7/24 dev wlan0"):
            subprocess.run(["ip", "-n", name, *line.split()], check=True)
        yield ["ip", "netns", "exec", name]
    finally:
        subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@pytest.mark.slow
def test_opened_to_the_network_it_logs_a_qr_code_and_an_old_token_is_not_used_again(graph, own_network):
    pytest.importorskip("qrcode")
    old = graph.home / "hybrid_calib_ros" / "page-8642.token"
    old.parent.mkdir(parents=True)
    old.write_text("0" * 32)
    os.utime(old, (time.time() - 3600,) * 2)
    page = Page(graph, prefix=own_network, host="0.0.0.0")
    graph.wait_for_log(page.process, "█")
    page.process.stop(signal.SIGTERM)
    assert page.address == f"http://10.99.0.7:8642/?token={old.read_text()}" and old.read_text() != "0" * 32
    assert old.stat().st_mode & 0o777 == 0o600
    lines = re.findall(r"\x1b\[30;107m(.*?)\x1b", page.process.log)
    modules = np.array([[mark in black for mark in line] for line in lines for black in ("▀█", "▄█")])
    picture = np.kron(np.where(modules, 0, 255), np.ones((8, 8))).astype(np.uint8)
    assert cv2.QRCodeDetector().detectAndDecode(picture)[0] == page.address
