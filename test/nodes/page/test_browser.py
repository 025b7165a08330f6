"""One visit in headless Chromium, at a phone's size, to the real nodes and the simulated camera.

A second camera has only a locked publisher. The probe is the first one's driver, and the second one's capture.
"""

import os
import re
import signal
import threading
from contextlib import contextmanager
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from hybrid_calib_ros.msg import Coverage, PublisherState
from known_cameras import true_record
from ros_camera import LENS
from ros_driver import REMAP, factory_info
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from benchmarks.browser.chromium import chromium, what_is_missing
from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.recalibration.store import Store
from hybrid_calib_ros.targets import make_target

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(what_is_missing()) and os.environ.get("CI") != "true", reason=what_is_missing()),
]

MARKUP = "<img src=x onerror=alert(1)>"
PATIENCE_MS = 120_000
PHONE = {"viewport": {"width": 392, "height": 720}, "device_scale_factor": 1.25, "reduced_motion": "reduce"}
COUNT_TONES = "window.tones = 0; const start = OscillatorNode.prototype.start; " + (
    "OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };"
)


class Robot:
    def __init__(self, graph):
        self.graph, self.driver_holds, self.locked = graph, factory_info(), f"{graph.namespace}/locked"
        self.earlier = replace(true_record("pinhole"), camera_name=MARKUP)
        for name in ("front", "locked"):
            Store(graph.home / "hybrid_calib_ros" / name / "history").add(self.earlier)
        self.start_page()
        graph.start("capture", *REMAP, camera_name="front", size="9x7")
        graph.start("calibration", camera_name="front", auto_start=False, output=str(graph.folder / "out"))
        graph.start("publisher", *REMAP, camera_name="front")
        graph.start("publisher", namespace=self.locked, camera_name="locked", locked=True)
        self.coverage = graph.listen(Coverage, "capture/coverage", LATCHED)
        self.states = graph.listen(PublisherState, "publisher/state", LATCHED)
        self._infos = graph.node.create_publisher(CameraInfo, "driver/camera_info", 10)
        self._reports = graph.node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        graph.node.create_service(SetCameraInfo, "driver/set_camera_info", self._set_info)
        graph.node.create_timer(0.5, self._publish)

    def start_page(self, port=0):
        self.page = self.graph.start("page", cameras=f"{self.graph.namespace},{self.locked}", port=port)

    def start_camera(self):
        self.camera = self.graph.start("simulated_camera", *REMAP, lens="wide", scale=1 / 3, rate=8)

    @contextmanager
    def answering(self):
        stopping = threading.Event()
        spinner = threading.Thread(target=self.graph.wait_for, args=[stopping.is_set], kwargs={"timeout_s": 900})
        spinner.start()
        try:
            yield
        finally:
            stopping.set()
            spinner.join()

    def _set_info(self, request, response):
        self.driver_holds, response.success = request.camera_info, True
        return response

    def _publish(self):
        self._infos.publish(self.driver_holds)
        status = DiagnosticStatus(level=DiagnosticStatus.WARN, name=f"{self.locked}/capture", message=MARKUP)
        self._reports.publish(DiagnosticArray(status=[status]))


class Visitor:
    def __init__(self, browser, address):
        from playwright.sync_api import expect

        expect.set_options(timeout=PATIENCE_MS)
        self.tab, self.expect = browser.new_page(**PHONE), lambda selector: expect(self.tab.locator(selector))
        self.errors, self.requests = [], []
        self.tab.set_default_timeout(PATIENCE_MS)
        self.tab.on("pageerror", lambda error: self.errors.append(error))
        self.tab.on("dialog", lambda error: self.errors.append(error))
        self.tab.on("console", lambda line: "Content Security Policy" in line.text and self.errors.append(line.text))
        self.tab.on("request", lambda request: self.requests.append(request.url))
        self.tab.add_init_script(COUNT_TONES)
        self.tab.goto(address)

    def sees(self, selector, text):
        self.expect(selector).to_contain_text(text)

    def press(self, button, answer="#agree"):
        self.tab.click(button if button.startswith("#") else f"[data-press={button}]:visible")
        self.tab.click(answer)

    def open(self, tab):
        self.tab.click(f"[data-tab={tab}]")

    def in_report(self, selector):
        self.expect("#report").to_be_visible()
        self.expect("#report").to_have_attribute("style", re.compile(r"height: \d{4,}px"))  # all of it shows
        return self.tab.frame_locator("#report").locator(selector).inner_text()

    def download(self, button):
        with self.tab.expect_download() as download:
            self.tab.click(button)
        return download.value.path().read_bytes()

    def picture_on(self, canvas):
        return decoded(bytes(self.tab.evaluate(PNG_OF_CANVAS, canvas)))


PNG_OF_CANVAS = "id => [...atob(document.querySelector(id).toDataURL().split(',')[1])].map(each => each.charCodeAt())"


def decoded(png):
    return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_GRAYSCALE)


def test_from_the_first_frame_to_an_export_by_every_button(graph):
    robot = Robot(graph)
    address = graph.wait_for(lambda: re.search(r"http://[\d.]+:(\d+)/\S+", robot.page.log), "the address")
    with robot.answering(), chromium() as browser:
        visitor = Visitor(browser, address[0])
        find_the_board(robot, visitor)
        lose_nothing(robot, visitor, port=int(address[1]))
        calibrate_and_download(robot, visitor)
        change_the_driver_check_and_go_back(robot, visitor)
        use_the_screen_as_a_board(visitor)
        look_at_the_locked_camera(visitor)
    assert not visitor.errors
    assert all(url.startswith((address[0].partition("?")[0], "data:", "blob:")) for url in visitor.requests)


def find_the_board(robot, visitor):
    visitor.sees("#title", "No image")
    visitor.sees("#advice", "driver/image_raw")
    visitor.sees("#live", f"Calibration {robot.earlier.id[:8]} is live")
    visitor.tab.click("#sound")
    robot.start_camera()
    visitor.expect("#overlay").to_be_visible()
    visitor.sees("#offer", "Use 8x6")
    visitor.press("#offer")
    visitor.sees("#facts", re.compile(r"views[3-9]"))
    assert visitor.tab.evaluate("tones") >= 3  # one of them is the switch's own
    assert visitor.picture_on("#overlay").shape == LENS.image_size[::-1]
    assert visitor.tab.evaluate("calibrate.scrollHeight <= calibrate.clientHeight && document.body.scrollWidth <= 392")


def lose_nothing(robot, visitor, port):
    capture_id = robot.coverage[-1].capture_id
    visitor.tab.click("#mirror")
    visitor.press("reset", "#decline")
    visitor.tab.reload()
    visitor.expect("#overlay").to_have_css("transform", "matrix(-1, 0, 0, 1, 0, 0)")
    robot.page.stop(signal.SIGKILL)
    visitor.sees("#link-trouble", "No connection")
    robot.start_page(port)
    visitor.sees("#title", "Enough views")
    visitor.expect("#link-trouble").to_be_hidden()
    assert robot.coverage[-1].capture_id == capture_id


def calibrate_and_download(robot, visitor):
    visitor.press("calibrate")
    visitor.expect("#title").to_have_text("Good")
    visitor.tab.click("#see-result")
    visitor.sees("#overview", "Good, and live")
    camchain = yaml.safe_load(visitor.download("[data-format=kalibr]"))["cam0"]
    visitor.sees("#download-notes", "px RMS")
    assert camchain["resolution"] == list(LENS.image_size)
    assert camchain["intrinsics"][-2:] == pytest.approx(LENS.project(np.array([[0, 0, 1.0]]))[0], abs=1)
    result = load(robot.graph.folder / "out")
    assert result.id == robot.states[-1].live_id
    assert visitor.download("[data-format=calibration]") == (robot.graph.folder / "out/calibration.json").read_bytes()
    assert "Good" in visitor.in_report("#verdict")
    visitor.sees("#history", re.compile(f"Live.*good{result.id[:8]}Earlier.*{robot.earlier.id[:8]}"))
    visitor.expect("#rectified").to_have_attribute("height", "480")
    raw, rectified = visitor.picture_on("#raw"), visitor.picture_on("#rectified")
    assert raw.std() > 10 and cv2.absdiff(raw, rectified).mean() > 5


def change_the_driver_check_and_go_back(robot, visitor):
    visitor.press("hand_over")
    visitor.sees("#driver", "holds the live calibration")
    assert robot.driver_holds.k[0] == pytest.approx(LENS.focal_px[0], rel=0.01)
    visitor.press("restore_driver")
    visitor.sees("#driver", "the old values")
    assert robot.driver_holds.k[0] == factory_info().k[0]
    visitor.open("calibrate")
    visitor.press("check")
    visitor.sees("#title", "Still right")
    robot.camera.stop()
    visitor.press("reset")
    visitor.sees("#facts", "views0")
    visitor.sees("#notes", "Still right")  # it is about the calibration, and not about the views
    visitor.press("rollback")
    visitor.sees("#live", robot.earlier.id[:8])
    assert not re.search("Still right|Verdict|nothing more", visitor.tab.inner_text("#words"))
    visitor.press("check")
    visitor.sees("#details", "0 of 5")
    visitor.press("cancel")
    visitor.sees("#notes", "Cancelled")
    visitor.sees("#calibrate [data-press=rollback]", "nothing earlier")
    assert robot.states[-1].live_id == robot.earlier.id


def use_the_screen_as_a_board(visitor):
    visitor.open("board")
    assert visitor.download("#print").startswith(b"%PDF")
    visitor.tab.fill("#gauge-mm", "55,0")  # for 275 device pixels, so each is 0.2 mm
    visitor.sees("#screen-size", "61 pixels, or 0.0122 m")
    visitor.press("#show-board")
    visitor.sees("#board-words", "square:=0.0122")
    visitor.expect("#close-board").to_be_hidden()
    screen = decoded(visitor.tab.screenshot())
    corners = make_target().detect(cv2.GaussianBlur(screen, (0, 0), 1)).pixels.reshape(6, 8, 2)
    assert set(np.unique(screen)) == {0, 255}
    assert np.linalg.norm(np.diff(corners, axis=1), axis=2) == pytest.approx(61, abs=0.02)
    visitor.tab.click("#screen-board")
    visitor.tab.click("#close-board")


def look_at_the_locked_camera(visitor):
    visitor.open("calibrate")
    visitor.tab.select_option("#cameras", index=1)
    visitor.sees("#notes", "locked:=false")
    visitor.sees("#notes", MARKUP)
    visitor.open("result")
    for button in ("rollback", "hand_over", "restore_driver"):
        visitor.sees(f"#result [data-press={button}]:disabled", "the publisher is locked")
    assert MARKUP in visitor.in_report("h1")
