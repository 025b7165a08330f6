"""A real stereo pair through the rig's nodes, from two drivers that follow no advice, with no goal sent.

Two of the shared folder's plain_driver.py play the pair's photographs. Once the rig is live, OpenCV finds the board in
one pair of frames for each photograph: on the rectified topics, and in the raw frames as image_proc would rectify them
with the published CameraInfo. The published P then triangulate its corners. A square's error is that of one edge.
The nodes start under `ros2 launch` where there is one, and otherwise as the same plan's processes.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.live_capture.live_nodes import has_ros
from hybrid_calib_ros.launching.parameter_file import parameter_file_text
from hybrid_calib_ros.launching.plan import CALIBRATE_ARGUMENTS, plan

SIDES, CORNERS, SQUARE_M = ("left", "right"), (4, 6), 0.03
PHOTOGRAPHS, PUBLISHED_BASELINE_M = 11, 0.12005
BOARD = {"size": "{}x{}".format(*CORNERS), "square": str(SQUARE_M)}
CONSUMERS = {
    "the rectified topics": ("hybrid_calib/rectified/image", "hybrid_calib/rectified/camera_info"),
    "raw, rectified by CameraInfo": ("image_raw", "hybrid_calib/camera_info"),
}
TIMEOUT_S = 400
_CONFIG = Path(__file__).parents[2] / "config"


def node_commands(folder, by_launch=False, **arguments):
    """What starts calibrate.launch.py's nodes for a rig. Their parameter files go into `folder`."""
    arguments = {"rig": "true", **{key: str(value) for key, value in arguments.items()}}
    if by_launch:
        return [["ros2", "launch", "hybrid_calib_ros", "calibrate.launch.py", *map(":=".join, arguments.items())]]
    commands = []
    for node in plan(CALIBRATE_ARGUMENTS, arguments):
        own = folder / f"{node.executable}.yaml"
        own.write_text(parameter_file_text({"/**": node.parameters}))
        files = ("--params-file", _CONFIG / f"{node.executable}.yaml", "--params-file", own)
        module = f"hybrid_calib_ros.nodes.{node.executable}"
        commands.append([sys.executable, "-m", module, "--ros-args", "-r", f"__ns:={node.namespace}", *files])
    return commands


def driver_commands(shared, namespace, hold_s=1.0, rate=8):
    driver = [sys.executable, shared / "plain_driver.py", "--hold", str(hold_s), "--rate", str(rate)]
    folder = shared / "rigs" / "boofcv-bumblebee2"
    return [[*driver, folder / side / "images", "--namespace", f"{namespace}/{side}"] for side in SIDES]


def is_settled(state, coverage):
    """Whether the rig that is live rests on all that capture will get. A slow machine needs more than one round."""
    has_all = coverage.finished or coverage.view_count >= PHOTOGRAPHS
    return state.live and not state.stage and state.view_count == coverage.view_count and has_all


class Pairs:
    """For each photograph, both cameras' (image, CameraInfo) of one stamp. It pairs them as stereo_image_proc does."""

    def __init__(self, node, image_topic, info_topic, hold_s=1.0):
        from rclpy.qos import qos_profile_sensor_data
        from sensor_msgs.msg import CameraInfo, Image

        self.complete, self._waiting, self._node, self._hold_s = {}, {}, node, hold_s
        self._topics = {
            f"{side}/{topic}": kind
            for side in SIDES
            for topic, kind in ((image_topic, Image), (info_topic, CameraInfo))
        }
        self._subscriptions = [
            node.create_subscription(kind, topic, self._taker(topic), qos_profile_sensor_data)
            for topic, kind in self._topics.items()
        ]

    def close(self):
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _taker(self, topic):
        def take(message):
            stamp_s = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            if (photograph := int(stamp_s / self._hold_s) % PHOTOGRAPHS) not in self.complete:
                parts = self._waiting.setdefault(stamp_s, {})
                parts[topic] = message
                if len(parts) == len(self._topics):
                    messages = [parts[each] for each in self._topics]
                    self.complete[photograph] = messages[:2], messages[2:]

        return take


@dataclass(frozen=True)
class Score:
    """The squares' errors are shares of the true edge. `boards` were whole in both images."""

    boards: int
    row_rms_px: float
    square_rms: float
    worst_board: float  # the mean of its edges


def score(pairs):
    rows_px, edges = [], []
    for left, right in pairs:
        first, second = (_corners(_rectified(*each)) for each in (left, right))
        if first is None or second is None:
            continue
        if (first[-1] - first[0]) @ (second[-1] - second[0]) < 0:  # counted from the other end
            second = second[::-1]
        rows_px.append(first[:, 1] - second[:, 1])
        projections = (np.reshape(info.p, (3, 4)) for _, info in (left, right))
        points = cv2.triangulatePoints(*projections, first.T.copy(), second.T.copy())
        assert (points[2] / points[3] > 0).all(), "the board is behind the cameras"
        grid = (points[:3] / points[3]).T.reshape(*CORNERS[::-1], 3)
        lengths_m = [np.linalg.norm(np.diff(grid, axis=axis), axis=2).ravel() for axis in (0, 1)]
        edges.append(np.concatenate(lengths_m) / SQUARE_M - 1)
    row_rms_px, square_rms = (float(np.sqrt(np.mean(np.square(each)))) for each in (rows_px, edges))
    return Score(len(edges), row_rms_px, square_rms, float(np.abs(np.mean(edges, axis=1)).max()))


def _rectified(image, info):
    """As image_geometry does it. The CameraInfo of an image that is rectified already leaves it as it is."""
    k, r, p = (np.reshape(values, (3, -1)) for values in (info.k, info.r, info.p))
    make_maps = (cv2.fisheye if info.distortion_model == "equidistant" else cv2).initUndistortRectifyMap
    maps = make_maps(k, np.array(info.d), r, p[:, :3].copy(), (info.width, info.height), cv2.CV_32FC1)
    return cv2.remap(np.reshape(image.data, (image.height, image.width)), *maps, cv2.INTER_LINEAR)


def _corners(image):
    found, corners = cv2.findChessboardCorners(image, CORNERS)
    if not found:
        return None
    criteria = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_MAX_ITER, 30, 1e-3)
    return cv2.cornerSubPix(image, corners, (5, 5), (-1, -1), criteria).reshape(-1, 2).astype(float)


@contextmanager
def _running(command):
    process = subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()


def rows(shared):
    import rclpy
    from hybrid_calib_ros.msg import CalibrationState, Coverage
    from hybrid_calib_ros.srv import GetCalibration

    from hybrid_calib_ros.nodes.common.isolation import private_graph
    from hybrid_calib_ros.nodes.common.qos import LATCHED

    with ExitStack() as stack:
        stack.enter_context(private_graph())
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ.update(ROS_HOME=str(home), OPENBLAS_NUM_THREADS="1")
        by_launch, images = bool(shutil.which("ros2")), ",".join(f"/{side}/image_raw" for side in SIDES)
        nodes = node_commands(home, by_launch, image=images, rectify="true", **BOARD)
        for command in (*nodes, *driver_commands(shared, "")):
            stack.enter_context(_running(command))
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        node, start_s, newest = rclpy.create_node("bench"), time.monotonic(), {}
        stack.callback(node.destroy_node)

        def wait(what, condition):
            while not condition():
                if time.monotonic() - start_s > TIMEOUT_S:
                    raise RuntimeError(f"gave up waiting for {what}: {newest[Coverage].advice}")
                rclpy.spin_once(node, timeout_sec=0.1)

        for kind, topic in ((Coverage, "capture/coverage"), (CalibrationState, "calibration/state")):
            newest[kind] = kind()
            node.create_subscription(kind, f"hybrid_calib_rig/{topic}", lambda m: newest.update({type(m): m}), LATCHED)
        client = node.create_client(GetCalibration, "hybrid_calib_rig/publisher/get_calibration")
        wait("a live rig", lambda: is_settled(newest[CalibrationState], newest[Coverage]))
        live_s, answer = time.monotonic() - start_s, client.call_async(GetCalibration.Request())
        wait("the rig", answer.done)
        rig = hc.Rig.from_json(answer.result().calibration_json)
        print(
            f"\n{'Under ros2 launch' if by_launch else 'As processes'}: live after {live_s:.0f} s with "
            f"{len(rig.poses)} instants, verdict {rig.verdict.level}, {rig.rms_px:.3f} px RMS, baseline "
            f"{1e3 * rig.baseline_m(*SIDES):.2f} mm (published: {1e3 * PUBLISHED_BASELINE_M:.2f} mm)."
        )
        consumers = {name: Pairs(node, *topics) for name, topics in CONSUMERS.items()}
        wait("every photograph", lambda: all(len(each.complete) == PHOTOGRAPHS for each in consumers.values()))
    scores = {name: score(each.complete.values()) for name, each in consumers.items()}
    return [(name, s.boards, s.row_rms_px, 100 * s.square_rms, 100 * s.worst_board) for name, s in scores.items()]


def run(full: bool) -> None:
    if has_ros() and (shared := shared_folder()):
        header = ("images", "boards", "rows, px RMS", "squares, % RMS", "worst board's mean square, %")
        print_table("boofcv-bumblebee2 through the rig's nodes", header, rows(shared))


if __name__ == "__main__":
    main(run)
