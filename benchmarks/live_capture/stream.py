"""The capture node on a 30 Hz 1080p stream, over real DDS on loopback.

This process publishes rendered frames: the board rests for half a second in each of 20 poses, and every fifth rest has
no board. Capture is reset after each round, so that it keeps, journals and assesses views all the time. An overlay's
lag is the number of frames published after its own by the time it arrives. Memory is the node's resident size: its
median over the second quarter of the run, and over the last.
"""

import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import main, print_table
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets import make_target

RATE_HZ, REST_FRAMES, POSES = 30, 15, 20
START_TIMEOUT_S = 60


def rendered_frames():
    lens, board, rng = LENSES["wide"], make_target(), np.random.default_rng(0)
    renderer, poses = Renderer(lens), random_poses(lens, board.board_points(), POSES, rng)
    return [renderer.render(board, None if index % 5 == 4 else pose, rng) for index, pose in enumerate(poses)]


def resident_mb(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(process, node, frames, reliable, seconds):
    import rclpy
    from hybrid_calib_ros.msg import Coverage
    from rclpy.qos import QoSProfile, ReliabilityPolicy
    from sensor_msgs.msg import Image
    from std_msgs.msg import Header
    from std_srvs.srv import Trigger

    from hybrid_calib_ros.nodes.messages.images import image_to_message

    messages = [image_to_message(frame, Header(frame_id="camera")) for frame in frames]
    reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    publisher = node.create_publisher(Image, "image", QoSProfile(depth=5, reliability=reliability))
    reset = node.create_client(Trigger, "capture/reset")
    sent, lags, memory_mb, views = 0, [], [], {}

    def publish():
        nonlocal sent
        sent += 1
        message = messages[sent // REST_FRAMES % POSES]
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(sent * 10**9 // RATE_HZ, 10**9)
        publisher.publish(message)
        if sent % RATE_HZ == 0:
            memory_mb.append(resident_mb(process))
        if sent % (REST_FRAMES * POSES) == 0:
            reset.call_async(Trigger.Request())

    def note_overlay(overlay):
        lags.append(sent - round((overlay.header.stamp.sec + overlay.header.stamp.nanosec / 1e9) * RATE_HZ))

    node.create_subscription(Image, "capture/overlay", note_overlay, 1)
    node.create_subscription(Coverage, "capture/coverage", lambda c: views.update({c.capture_id: c.view_count}), 1)
    node.create_timer(1 / RATE_HZ, publish)
    executor = rclpy.executors.SingleThreadedExecutor()
    executor.add_node(node)
    deadline = time.monotonic() + START_TIMEOUT_S
    while len(lags) < RATE_HZ:  # the first second holds discovery and the detector's start
        if time.monotonic() > deadline:
            raise RuntimeError("the capture node sends no overlay")
        executor.spin_once(0.1)
    lags.clear()
    memory_mb.clear()
    first, deadline = sent, time.monotonic() + seconds
    while time.monotonic() < deadline:
        executor.spin_once(0.1)
    early, late = (float(np.median(np.array_split(memory_mb, 4)[quarter])) for quarter in (1, 3))
    lag = np.percentile(lags, (50, 99, 100)).round().astype(int)
    return (sent - first) / seconds, len(lags) / seconds, *lag, sum(views.values()), early, late


def stream(frames, encoding, reliable, seconds):
    import rclpy

    from hybrid_calib_ros.nodes.common.isolation import private_graph

    if encoding == "bgr8":
        frames = [cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR) for frame in frames]
    with private_graph(), tempfile.TemporaryDirectory() as home:
        os.environ.update(ROS_HOME=home, OPENBLAS_NUM_THREADS="1")
        process = subprocess.Popen([sys.executable, "-m", "hybrid_calib_ros.nodes.capture"], stderr=subprocess.DEVNULL)
        rclpy.init(args=[])
        node = rclpy.create_node("camera")
        try:
            figures = measure(process, node, frames, reliable, seconds)
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
            node.destroy_node()
            rclpy.try_shutdown()
    return f"{encoding}, {'reliable' if reliable else 'best effort'}", seconds, *figures


def run(full: bool) -> None:
    if not importlib.util.find_spec("rclpy"):
        print("\nThe stream needs ROS, so it is left out: use ./run bench.")
        return
    frames = rendered_frames()
    cases = (
        ("mono8", True, 600 if full else 20),
        ("bgr8", True, 30 if full else 8),
        ("mono8", False, 30 if full else 8),
    )
    lag, memory = ("median lag, frames", "99% lag", "worst lag"), ("early MB", "late MB")
    print_table(
        "Capture on a 1080p stream",
        ("camera", "seconds", "frames/s", "overlays/s", *lag, "views kept", *memory),
        (stream(frames, *case) for case in cases),
    )


if __name__ == "__main__":
    main(run)
