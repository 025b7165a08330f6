"""One visit in headless Chromium, at a phone's size, to the real nodes and the simulated camera.

A second camera has only a locked publisher. The probe is the first one's driver, and the second one's capture.
"""

import re
import signal
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from hybrid_calib_ros.msg import Coverage, PublisherState
from known_cameras import true_record
from page_visitor import Visitor, answering, decoded, needs_browser
from ros_camera import LENS
from ros_driver import REMAP, factory_info
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from benchmarks.browser.chromium import chromium
from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.recalibration.store import Store
from hybrid_calib_ros.targets import make_target

pytestmark = [pytest.mark.slow, needs_browser]

MARKUP = "<img src=x onerror=alert(1)>"
ANSWER_FOR_PAPER = """async ([camera, paper]) =>
  (await fetch(`printed_board${location.search}&camera=${camera}&paper=${paper}`)).text()"""


class Robot:
    def __init__(self, graph):
        self.graph, self.driver_holds, self.locked = graph, factory_info(), f"{graph.namespace}/locked"
        self.earlier = replace(true_record("pinhole"), camera_name=MARKUP)
        for name in ("front", "locked"):
            Store(graph.home / "hybrid_calib_ros" / name / "history").add(self.earlier)
        self.start_page()
        self.capture = graph.start("capture", *REMAP, camera_name="front", size="9x7")
        graph.start("calibration", camera_name="front", auto_start=False, output=str(graph.folder / "out"))
        graph.start("publisher", *REMAP, camera_name="front")
        graph.start("publisher", namespace=self.locked, camera_name="locked", locked=True)
        self.coverage = graph.listen(Coverage, "capture/coverage", LATCHED)
        self.states = graph.listen(PublisherState, "publisher/state", LATCHED)
        self._infos = graph.node.create_publisher(CameraInfo, "driver/camera_info", 10)
        self._reports = graph.node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        graph.node.create_service(SetCameraInfo, "driver/set_camera_info", self._set_info)
        graph.node.create_timer(0.5, self._publish)

    def start_page(self, port=0, order=1):
        cameras = ",".join([self.graph.namespace, self.locked][::order])
        self.page = self.graph.start("page", cameras=cameras, port=port)

    def start_camera(self):
        self.camera = self.graph.start("simulated_camera", *REMAP, lens="wide", scale=1 / 3, rate=8)

    def _set_info(self, request, response):
        self.driver_holds, response.success = request.camera_info, True
        return response

    def _publish(self):
        self._infos.publish(self.driver_holds)
        status = DiagnosticStatus(level=DiagnosticStatus.WARN, name=f"{self.locked}/capture", message=MARKUP)
        self._reports.publish(DiagnosticArray(status=[status]))


def test_from_the_first_frame_to_an_export_by_every_button(graph):
    robot = Robot(graph)
    address = graph.wait_for(lambda: re.search(r"http://[\d.]+:(\d+)/\S+", robot.page.log), "the address")
    with answering(graph), chromium() as browser:
        visitor = Visitor(browser, address[0])
        find_the_board(robot, visitor)
        lose_nothing(robot, visitor, port=int(address[1]))
        calibrate_and_download(robot, visitor)
        change_the_driver_check_and_go_back(robot, visitor)
        use_the_screen_as_a_board(robot, visitor)
        look_at_the_locked_camera(robot, visitor)
    assert not visitor.errors
    assert all(url.startswith((address[0].partition("?")[0], "data:", "blob:")) for url in visitor.requests)


def find_the_board(robot, visitor):
    visitor.sees_whole("#title", "No image")
    visitor.sees("#advice", "driver/image_raw")
    visitor.sees("#live", f"Good, and live: {robot.earlier.id[:8]}")
    visitor.switch("#sound")
    robot.start_camera()
    visitor.expect("#overlay").to_be_visible()
    visitor.sees_whole("#offer", "Use 8x6")
    assert "press “Use 8x6”" in visitor.tab.inner_text("#advice")
    assert visitor.tab.locator("#buttons button:visible").all_inner_texts() == ["Use 8x6", "More"]
    visitor.press("#offer")
    visitor.sees_whole("#facts", re.compile(r"views[3-9]"))
    assert visitor.tab.evaluate("tones") >= 3  # one of them is the switch's own
    assert visitor.picture_on("#overlay").shape == LENS.image_size[::-1]
    assert visitor.tab.evaluate("calibrate.scrollHeight <= calibrate.clientHeight && document.body.scrollWidth <= 360")


def lose_nothing(robot, visitor, port):
    capture_id = robot.coverage[-1].capture_id
    visitor.switch("#mirror")
    visitor.press("reset", "#decline")
    visitor.tab.reload()
    visitor.expect("#overlay").to_have_css("transform", "matrix(-1, 0, 0, 1, 0, 0)")
    visitor.touch("reset")
    visitor.sees("#question-camera", robot.graph.namespace)
    robot.page.stop(signal.SIGKILL)
    visitor.sees("#link-trouble", "No connection")
    visitor.expect("#question").to_be_hidden()
    robot.start_page(port, order=-1)  # the page stays with its camera
    visitor.sees_whole("#title", "Enough views")
    visitor.expect("#link-trouble").to_be_hidden()
    assert robot.coverage[-1].capture_id == capture_id


def calibrate_and_download(robot, visitor):
    visitor.press("calibrate")
    visitor.sees_whole("#title", re.compile("^Good$"))
    visitor.sees("#details", "expect errors of")
    visitor.tab.click("#see-result")
    visitor.sees("#overview", "Good, and live")
    camchain = yaml.safe_load(visitor.download("[data-format=kalibr]"))["cam0"]
    visitor.sees("#download-notes", "px RMS")
    visitor.sees("#download-notes h3", f"{robot.graph.namespace[1:]}_camchain")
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
    visitor.sees("#toast", f"{robot.graph.namespace}: The driver took")
    assert not re.search(r"[0-9a-f]{32}|\.yaml|ros2 run", visitor.tab.text_content("#toast"))
    visitor.press("restore_driver")
    visitor.sees("#driver", "the old values")
    assert robot.driver_holds.k[0] == factory_info().k[0]
    visitor.tab.go_back()
    visitor.press("check")
    visitor.sees_whole("#title", "Still right")
    robot.camera.stop()
    visitor.press("reset")
    visitor.sees("#facts", "views0")
    visitor.sees("#notes", "Still right")  # it is about the calibration, and not about the views
    visitor.press("rollback")
    visitor.sees("#toast", "Rolled back")
    visitor.sees("#live", robot.earlier.id[:8])
    assert not re.search("Still right|Verdict|nothing more", visitor.tab.inner_text("#words"))
    visitor.press("check")
    visitor.sees_whole("#details", "0 of 5")
    visitor.press("cancel")
    visitor.sees_whole("#notes", "Cancelled")
    visitor.sees("#calibrate [data-press=rollback]", "nothing earlier")
    assert robot.states[-1].live_id == robot.earlier.id


def use_the_screen_as_a_board(robot, visitor):
    visitor.tab.set_viewport_size({"width": 392, "height": 720})
    visitor.open("board")
    assert "paper must be" in visitor.tab.evaluate(ANSWER_FOR_PAPER, [robot.graph.namespace, "../a4"])
    assert visitor.download("#print").startswith(b"%PDF")
    visitor.tab.fill("#gauge-mm", "55,0")  # for 275 device pixels, so each is 0.2 mm
    visitor.sees("#screen-size", "61 pixels, or 0.0122 m")
    visitor.press("#show-board")
    visitor.sees("#board-words", "square:=0.0122")
    visitor.expect("#screen-board").to_be_visible()
    visitor.expect("#board-warning").to_be_hidden()
    visitor.expect("#close-board").to_be_hidden()
    screen = decoded(visitor.tab.screenshot())
    corners = make_target().detect(cv2.GaussianBlur(screen, (0, 0), 1)).pixels.reshape(6, 8, 2)
    assert set(np.unique(screen)) == {0, 255}
    assert np.linalg.norm(np.diff(corners, axis=1), axis=2) == pytest.approx(61, abs=0.02)
    visitor.tab.click("#screen-board")
    visitor.tab.click("#close-board")
    visitor.expect("#screen-board").to_be_hidden()

    visitor.tab.click("#show-board")
    robot.capture.stop(signal.SIGKILL)
    visitor.sees("#board-warning", "does not answer")
    visitor.sees("#board-words", "unknown")
    robot.graph.start("capture", *REMAP, camera_name="front", size="8x6")
    visitor.sees("#board-warning", "with a square of 25 mm")
    visitor.tab.keyboard.press("Escape")
    visitor.expect("#screen-board").to_be_hidden()

    visitor.press("#show-board")
    visitor.expect("#screen-board").to_be_visible()
    visitor.expect("#board-warning").to_be_hidden()
    visitor.tab.go_back()
    visitor.expect("#screen-board").to_be_hidden()
    visitor.tab.fill("#gauge-mm", "27.5")
    visitor.tab.reload()
    visitor.sees("#screen-size", "61 pixels, or 0.0061 m")
    visitor.press("#launch-board")
    visitor.sees("#board-words", "square:=0.025")


def look_at_the_locked_camera(robot, visitor):
    visitor.open("calibrate")
    visitor.tab.select_option("#cameras", index=0)
    visitor.sees("#notes", "locked:=false")
    visitor.sees("#notes", MARKUP)
    visitor.open("result")
    for button in ("rollback", "hand_over", "restore_driver"):
        visitor.sees(f"#result [data-press={button}]:disabled", "the publisher is locked")
    assert MARKUP in visitor.in_report("h1")
    robot.page.stop(signal.SIGKILL)
    visitor.sees("#link-trouble", "No connection")
    visitor.tab.select_option("#cameras", index=1)
    visitor.expect("#overview").to_be_hidden()  # which is the other camera's
