"""How far the browser's picture is behind capture's overlay topic, and what the page's node costs.

This process plays a moving board to the real nodes, and subscribes to the overlay as any viewer would. Chromium notes
when each picture is on its canvas. At every millisecond, the lag is the number of overlays that have reached this
process after the one that the browser shows. The slow browser is Chromium with its processor throttled.
"""

import os
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np

from benchmarks.browser.chromium import chromium, what_is_missing
from benchmarks.common import main, print_table
from benchmarks.live_capture.live_nodes import has_ros, three_nodes
from benchmarks.live_capture.waiting import cpu_s
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets import make_target

LENS, FRAMES = LENSES["wide"].scaled(0.5), 8
SETTLING_S, LINGERING_S = 4.0, 8.0
NOTE_PICTURES = """() => {
  const canvas = document.querySelector("#overlay");
  window.drawn = [];
  new MutationObserver(() => drawn.push([Date.now() / 1000, canvas.dataset.stamp]))
    .observe(canvas, { attributeFilter: ["data-stamp"] });
}"""


@contextmanager
def page_node():
    command = [sys.executable, "-m", "hybrid_calib_ros.nodes.page", "--ros-args", "-r", "__ns:=/camera/hybrid_calib"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while not (found := re.search(r"http://\S+", said)):
                if not (line := process.stderr.readline()):
                    raise RuntimeError(f"the page's node ended: {said}")
                said += line
            yield process, found[0]
        finally:
            process.terminate()


@contextmanager
def playing(node, executor, rate_hz):
    """Gives a list that grows with the time and the stamp of each overlay."""
    from sensor_msgs.msg import Image
    from std_msgs.msg import Header

    from hybrid_calib_ros.nodes.messages.images import image_to_message

    board, rng, renderer = make_target(), np.random.default_rng(0), Renderer(LENS)
    poses = random_poses(LENS, board.board_points(), FRAMES, rng, span=(0.4, 0.7))
    messages = [image_to_message(renderer.render(board, pose, rng), Header(frame_id="camera")) for pose in poses]
    images, overlays, stopping = node.create_publisher(Image, "image_raw", 5), [], threading.Event()

    def publish():
        messages.append(messages.pop(0))
        messages[0].header.stamp = node.get_clock().now().to_msg()
        images.publish(messages[0])

    def note(overlay):
        overlays.append((time.time(), f"{overlay.header.stamp.sec}.{overlay.header.stamp.nanosec:09d}"))

    def spin():
        while not stopping.is_set():
            executor.spin_once(0.1)

    node.create_subscription(Image, "hybrid_calib/capture/overlay", note, 30)
    node.create_timer(1 / rate_hz, publish)
    (spinner := threading.Thread(target=spin)).start()
    try:
        yield overlays
    finally:
        stopping.set()
        spinner.join()


def frames_behind(overlays, drawn, start_s, end_s):
    """One figure for each millisecond."""
    numbers, moments = {stamp: index for index, (_, stamp) in enumerate(overlays)}, np.arange(start_s, end_s, 1e-3)
    drawn = np.array([(when, numbers[stamp]) for when, stamp in drawn if stamp in numbers])
    if not len(drawn) or drawn[0, 0] > start_s:
        raise RuntimeError("the browser showed no picture in time")
    newest = np.searchsorted([when for when, _ in overlays], moments, side="right") - 1
    return np.maximum(newest - drawn[np.searchsorted(drawn[:, 0], moments, side="right") - 1, 1], 0)


def measure(rate_hz, seconds):
    with ExitStack() as stack:
        node, executor, _ = stack.enter_context(three_nodes())
        process, address = stack.enter_context(page_node())
        browser, overlays = stack.enter_context(chromium()), stack.enter_context(playing(node, executor, rate_hz))
        for name, slowing in (("one", 1), ("one, 20 times slower", 20), ("none", 0)):
            if slowing:
                tab = browser.new_page(viewport={"width": 390, "height": 750})
                tab.goto(address)
                tab.wait_for_selector("#overlay[data-stamp]", timeout=120_000)
                tab.evaluate(NOTE_PICTURES)
                tab.context.new_cdp_session(tab).send("Emulation.setCPUThrottlingRate", {"rate": slowing})
            time.sleep(SETTLING_S if slowing else LINGERING_S)
            start_s, before_s = time.time(), cpu_s(process)
            time.sleep(seconds)
            end_s, share = time.time(), 100 * (cpu_s(process) - before_s) / seconds
            row = [rate_hz, name, sum(start_s < when < end_s for when, _ in overlays) / seconds]
            if slowing:
                drawn = tab.evaluate("drawn")
                tab.close()
                lags = frames_behind(list(overlays), drawn, start_s, end_s)
                row += [sum(start_s < when < end_s for when, _ in drawn) / seconds, float(lags.mean()), int(lags.max())]
            yield (*row, *[""] * (6 - len(row)), share)


def run(full: bool) -> None:
    if not has_ros():
        return
    if missing := what_is_missing():
        print(f"\nThis topic is left out, because {missing}.")
        return
    header = ("camera, frames/s", "browsers", "overlays/s", "drawn/s", "frames behind", "at most", "node, % of a core")
    print_table(
        "The page, with images of {}x{}, on {} cores".format(*LENS.image_size, os.cpu_count()),
        header,
        (row for rate_hz in ((10, 30) if full else (10,)) for row in measure(rate_hz, 20 if full else 10)),
    )


if __name__ == "__main__":
    main(run)
