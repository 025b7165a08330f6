"""Real photographs through the three nodes, from a driver that follows no advice, with no goal sent.

The shared folder's plain_driver.py plays each set in a loop, a photograph a second, from wherever the clock has it.
`ros2 launch` starts the nodes if there is such a command. The calibration that counts is the one that is live 60 s
after the last new photograph, which ends the driver's first round, and the delay runs from that photograph until it
went live. It is held against the command line's result on the whole folder. The held-out error is two-fold: each is
solved again from its own views of every other photograph, and measured on the command line's corners of the rest. The
last column is the live lens itself on all those corners.
"""

import shutil
import time
from dataclasses import dataclass

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.live_capture.live_nodes import has_ros, started, three_nodes
from benchmarks.real_captures.held_out import unseen_error_px

BOARDS = {
    "udacity-gopro": {"pattern": "chessboard", "size": "8x6", "square": 0.025},
    "udacity-dashcam": {"pattern": "chessboard", "size": "9x6", "square": 0.025},
    "boofcv-fisheye": {"pattern": "chessboard", "size": "6x4", "square": 0.03},
    "boofcv-sony": {"pattern": "chessboard", "size": "6x4", "square": 0.03},
    "euroc-aprilgrid": {"pattern": "aprilgrid", "size": "6x6", "square": 0.088, "tag_spacing": 0.3},
}
ALLOWED_S, START_S = 60, 120  # for a calibration after the last new photograph, and for a process to start


@dataclass
class Watch:
    """Follows a capture from outside, through the topics under `prefix`."""

    node: object
    prefix: str = ""

    def __post_init__(self):
        from hybrid_calib_ros.msg import CalibrationState, Coverage, LookupTable

        from hybrid_calib_ros.nodes.common.qos import LATCHED

        self.coverage, self.state, self.live_ids = Coverage(), CalibrationState(), []
        self.grew_s = self.live_s = time.monotonic()
        self.node.create_subscription(Coverage, f"{self.prefix}capture/coverage", self._on_coverage, LATCHED)
        self.node.create_subscription(CalibrationState, f"{self.prefix}calibration/state", self._on_state, LATCHED)
        self.node.create_subscription(LookupTable, f"{self.prefix}lookup_table", self._on_table, LATCHED)

    def is_settled(self, quiet_s=0.0):
        solved = not self.state.stage and self.state.view_count == self.coverage.view_count
        return bool(self.live_ids) and solved and time.monotonic() - self.grew_s >= quiet_s

    def _on_coverage(self, coverage):
        if coverage.view_count != self.coverage.view_count:
            self.grew_s = time.monotonic()
        self.coverage = coverage

    def _on_state(self, state):
        self.state = state

    def _on_table(self, table):
        if table.calibration_id not in self.live_ids:
            self.live_ids.append(table.calibration_id)
            self.live_s = time.monotonic()


def command_line_result(shared, name):
    return hc.calibrate_found(hc.find_views(shared / "datasets" / name / "images", hc.make_target(**BOARDS[name])))


def held_out_px(record, photographs):
    """`photographs` are the command line's views. A live view belongs to the one whose corners it lies nearest to."""

    def outline(view):
        return np.r_[view.pixels.mean(axis=0), view.pixels.std(axis=0)]

    outlines, views = np.array([outline(view) for view in photographs]), record.observations.views
    folds = [np.linalg.norm(outlines - outline(view), axis=1).argmin() % 2 for view in views]
    halves = [record.observations.with_views(v for v, f in zip(views, folds, strict=True) if f == k) for k in (0, 1)]
    return float(np.mean([unseen_error_px(hc.calibrate(halves[k]).near, photographs[1 - k :: 2]) for k in (0, 1)]))


def play(shared, name):
    """The calibration that counts, how many went live up to it, and its delay."""
    from hybrid_calib_ros.srv import GetCalibration
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import CameraInfo

    folder, infos = shared / "datasets" / name / "images", []
    with three_nodes(shutil.which("ros2"), **BOARDS[name]) as (node, executor, _):

        def spin_until(condition, end_s):
            while not condition() and time.monotonic() < end_s:
                executor.spin_once(0.1)

        watch = Watch(node, "hybrid_calib/")
        client = node.create_client(GetCalibration, "hybrid_calib/publisher/get_calibration")
        node.create_subscription(CameraInfo, "camera_info", infos.append, qos_profile_sensor_data)
        spin_until(lambda: watch.coverage.capture_id, time.monotonic() + START_S)
        with started(shared / "plain_driver.py", folder):
            spin_until(lambda: infos, time.monotonic() + START_S)
            last_new_s = time.monotonic() + len(list(folder.iterdir())) - 1
            spin_until(lambda: watch.coverage.finished, last_new_s + ALLOWED_S)
            times_live, delay_s = len(watch.live_ids), watch.live_s - last_new_s
            if not times_live:
                raise RuntimeError(f"no calibration of {name} is live: {watch.coverage.advice}")
            answer = client.call_async(GetCalibration.Request())
            executor.spin_until_future_complete(answer, 30)
    return hc.Calibration.from_json(answer.result().calibration_json), times_live, delay_s


def row(shared, name):
    (live, times_live, delay_s), offline = play(shared, name), command_line_result(shared, name)
    photographs = [view for view in offline.observations.views if view.name in offline.poses]
    held_out = [held_out_px(record, photographs) for record in (live, offline)]
    live_px, offline_px = (unseen_error_px(record.near, photographs) for record in (live, offline))
    return (
        name,
        f"{len(live.poses)} / {len(offline.poses)}",
        times_live,
        round(delay_s),
        f"{live.verdict.level} / {offline.verdict.level}",
        "{:.3f} / {:.3f}".format(*held_out),
        f"{live_px:.3f} / {offline_px:.3f}",
    )


def run(full: bool) -> None:
    if has_ros() and (shared := shared_folder()):
        print_table(
            "Real captures through the nodes: live / command line",
            ("set", "views", "times live", "delay, s", "verdict", "held-out px", "all corners px"),
            (row(shared, name) for name in (BOARDS if full else ("boofcv-sony",))),
        )


if __name__ == "__main__":
    main(run)
