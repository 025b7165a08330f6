"""What the three nodes cost while no board is in view and nobody watches the overlay.

This process publishes 1080p frames of a cluttered scene at 30 Hz, and a stamped CameraInfo with each. A calibration is
live, so the publisher answers every stamp. The scene stands still, or pans as on a robot that drives. The figures are
each process's CPU time over the wall time, after 25 s in which the nodes start and capture gives up on a board.
"""

import os
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import main, print_table
from benchmarks.live_capture.live_nodes import NODES, has_ros, three_nodes
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

RATE_HZ, SETTLING_S, FRAMES = 30, 25.0, 23
WIDTH, HEIGHT = LENSES["wide"].image_size


def scene_frames(pan_px, colour):
    rng = np.random.default_rng(0)
    room = np.full((HEIGHT, WIDTH + pan_px * FRAMES), 120, np.uint8)
    for _ in range(300):
        corner = rng.integers(0, room.shape[::-1])
        cv2.rectangle(
            room, corner.tolist(), (corner + rng.integers(10, 250, 2)).tolist(), int(rng.integers(20, 235)), -1
        )
    room = cv2.GaussianBlur(room, (0, 0), 1.0)
    views = (room[:, index * pan_px :][:, :WIDTH] for index in range(FRAMES))
    frames = [np.clip(view + rng.normal(0, 2, view.shape), 0, 255).astype(np.uint8) for view in views]
    return [cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR) for frame in frames] if colour else frames


def cpu_s(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def measure(record, pan_px, colour, reliable, seconds):
    from hybrid_calib_ros.srv import SetCalibration
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import CameraInfo, Image
    from std_msgs.msg import Header

    from hybrid_calib_ros.nodes.messages.images import image_to_message

    messages = [image_to_message(frame, Header(frame_id="camera")) for frame in scene_frames(pan_px, colour)]
    with three_nodes() as (node, executor, processes):
        qos = 5 if reliable else qos_profile_sensor_data
        images, infos = (
            node.create_publisher(Image, "image_raw", qos),
            node.create_publisher(CameraInfo, "camera_info", qos),
        )
        sent, answers = [], []

        def publish():
            message = messages[len(sent) % FRAMES]
            message.header.stamp = node.get_clock().now().to_msg()
            images.publish(message)
            infos.publish(CameraInfo(header=message.header, width=WIDTH, height=HEIGHT))
            sent.append((message.header.stamp.sec, message.header.stamp.nanosec))

        def spin(duration_s):
            end_s = time.monotonic() + duration_s
            while time.monotonic() < end_s:
                executor.spin_once(0.1)

        node.create_subscription(CameraInfo, "hybrid_calib/camera_info", answers.append, 30)
        client = node.create_client(SetCalibration, "hybrid_calib/publisher/set_calibration")
        if not client.wait_for_service(60):
            raise RuntimeError("the publisher does not start")
        node.create_timer(1 / RATE_HZ, publish)
        spin(1)
        client.call_async(SetCalibration.Request(calibration_json=record.to_json()))
        spin(SETTLING_S)
        sent.clear(), answers.clear()
        before = [cpu_s(processes[name]) for name in NODES]
        spin(seconds)
        shares = [100 * (cpu_s(processes[name]) - start) / seconds for name, start in zip(NODES, before, strict=True)]
        counted = set(sent)
        spin(0.5)
    answered = counted & {(answer.header.stamp.sec, answer.header.stamp.nanosec) for answer in answers}
    camera = f"{'bgr8' if colour else 'mono8'}, {'reliable' if reliable else 'best effort'}"
    return (
        camera,
        "pans" if pan_px else "still",
        len(counted) / seconds,
        100 * len(answered) / len(counted),
        *shares,
        sum(shares),
    )


def run(full: bool) -> None:
    if not has_ros():
        return
    record = calibrate(simulate(LENSES["wide"], 0, 15).observations)
    cases = [(0, False, False), (40, False, False), (40, True, True)]
    print_table(
        "Waiting for a board at 1080p, in % of one core",
        ("camera", "scene", "frames/s", "stamps answered, %", *NODES, "all three"),
        (measure(record, *case, 60 if full else 20) for case in (cases if full else cases[1:2])),
    )


if __name__ == "__main__":
    main(run)
