"""A person at the page, in headless Chromium at the size of a small phone."""

import os
import re
import threading
from contextlib import contextmanager

import cv2
import numpy as np
import pytest

from benchmarks.browser.chromium import what_is_missing

needs_browser = pytest.mark.skipif(bool(what_is_missing()) and os.environ.get("CI") != "true", reason=what_is_missing())

PATIENCE_MS = 120_000
PHONE = {"viewport": {"width": 360, "height": 640}, "device_scale_factor": 1.25, "reduced_motion": "reduce"}
COUNT_TONES = "window.tones = 0; const start = OscillatorNode.prototype.start; " + (
    "OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };"
)
# Those that reach past the screen or under the row of buttons.
CUT_OFF = """() => {
  const bar = document.querySelector("#buttons").getBoundingClientRect();
  const isCut = (box, bottom) => box.top < 0 || box.bottom > bottom + 1 || box.left < 0 || box.right > innerWidth + 1;
  const cut = (selector, bottom) => [...document.querySelectorAll(selector)]
    .filter((each) => isCut(each.getBoundingClientRect(), bottom))
    .map((each) => each.textContent);
  return [...cut("header *, #title, #advice, summary", bar.top), ...cut("#buttons button", innerHeight)];
}"""


@contextmanager
def answering(graph, meanwhile=None):
    """The probe spins beside the test, whose own thread waits for the browser."""
    stopping = threading.Event()
    spinner = threading.Thread(target=lambda: graph.wait_for(stopping.is_set, meanwhile=meanwhile, timeout_s=1800))
    spinner.start()
    try:
        yield
    finally:
        stopping.set()
        spinner.join()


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

    def sees_whole(self, selector, text):
        """On the Calibrate tab, with no need to scroll."""
        self.sees(selector, text)
        assert not self.tab.evaluate(CUT_OFF)

    def touch(self, button):
        """On the Calibrate tab, by way of More."""
        if self.tab.is_visible("#more[aria-expanded=false]") and button != "#offer":
            self.tab.click("#more")
        self.tab.click(button if button.startswith("#") else f"[data-press={button}]:visible")

    def switch(self, name):
        self.touch(name)
        self.tab.click("#more")

    def press(self, button, answer="#agree"):
        self.touch(button)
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
