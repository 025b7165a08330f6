"""A pair whose drivers the probe plays, with the real watch. The page and `control status` must agree."""

import re
import signal

import numpy as np
import pytest
from page_visitor import Visitor, answering, needs_browser
from room_pair import instants
from ros_camera import image_message
from ros_control import CONTROL, rows_in
from ros_rig import SIDES, Pair, start_for_pair, stock_rig
from solved_rigs import stored_rig

from benchmarks.browser.chromium import chromium

pytestmark = [pytest.mark.slow, needs_browser]


class SwappedPair(Pair):
    """Each driver sends the other camera's scenes, in no fixed order."""

    def __init__(self, graph):
        super().__init__(graph)
        self._scenes = [[image_message(instant[side]) for side in SIDES[::-1]] for instant in instants()]
        self._rng = np.random.default_rng(0)
        self.running = self.drivers

    def send(self):
        for driver, image in zip(self.running, self._scenes[self._rng.integers(len(self._scenes))], strict=False):
            driver.send(image)


def test_swapped_cameras_a_silent_one_and_a_killed_node_are_told_of(graph):
    namespace = f"{graph.namespace}/hybrid_calib_rig"
    stock_rig(graph, stored_rig())
    pair = SwappedPair(graph)
    publisher = start_for_pair(graph, "rig_publisher")
    watch = start_for_pair(graph, "watch", period=0.01, scenes=8)
    page = graph.start("page", cameras=namespace)
    address = graph.wait_for(lambda: re.search(r"http://\S+", page.log), "the address")[0]
    with answering(graph, pair.send), chromium() as browser:
        visitor = Visitor(browser, address)
        visitor.sees_whole("#title", "Check the cameras")
        visitor.expect("#live").to_have_attribute("data-tone", "failed")
        control = graph.run([CONTROL, "status", namespace, "--wait", "60"])
        assert control.wait() == 1
        rows = rows_in(control.log)
        assert "do not fit it" in rows["live"] and "swapped" in rows["watch"]
        visitor.sees("#advice", rows["next"])
        watch.stop()
        visitor.sees("#live", "not watched")

        start_for_pair(graph, "rig_capture")
        visitor.expect("#overlay").to_be_visible()
        pair.running = [pair.left]
        visitor.sees_whole("#advice", "No images arrive from right.")

        visitor.touch("hand_over")
        publisher.stop(signal.SIGKILL)
        visitor.tab.click("#agree")
        visitor.sees("#toast", re.compile("does not (answer: is it still running|run)"))  # not after the long wait
        visitor.expect("#toast").to_be_hidden()
    assert not visitor.errors
