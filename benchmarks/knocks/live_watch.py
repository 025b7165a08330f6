"""The watch node on a real room: what it costs, whether its memory is flat, and how it mends a knock.

This process plays euroc-room's pairs at 20 Hz, a scene every half second, to a rig's publisher and its watch. The cost
is the node's CPU time over the wall time, with its default pace. For the memory and the knock it takes samples as fast
as it can, and each frame shows a random scene. The knock turns the second camera's frames by 2 mrad in pitch.
"""

import os
import re
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.common import main, print_table, shared_folder
from benchmarks.knocks.knocked_rigs import euroc_room
from benchmarks.live_capture.live_nodes import has_ros, started
from benchmarks.live_capture.waiting import cpu_s
from hybrid_calib_ros.launching.parameter_file import parameter_file_text
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store

RATE_HZ, KNOCK_MRAD, TIMEOUT_S = 20, (2, 0, 0), 600


def memory_mb(process):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


class Robot:
    """Plays `scenes`, and keeps the watch's newest `values` from /diagnostics."""

    def __init__(self, node, cameras, frames_a_scene):
        from diagnostic_msgs.msg import DiagnosticArray
        from sensor_msgs.msg import Image

        self.node, self.scenes, self.values, self._frames_a_scene, self._sent = node, [], {}, frames_a_scene, 0
        self._publishers = [node.create_publisher(Image, f"/{name}/image_raw", 5) for name in cameras]
        node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 20)
        node.create_timer(1 / RATE_HZ, self._publish)

    def show(self, instants):
        from std_msgs.msg import Header

        from hybrid_calib_ros.nodes.messages.images import image_to_message

        self.scenes = [[image_to_message(image, Header(frame_id=n)) for n, image in each.items()] for each in instants]

    @property
    def samples(self):
        return int(self.values.get("samples", 0))

    def until(self, condition):
        import rclpy

        end_s = time.monotonic() + TIMEOUT_S
        while not condition():
            if time.monotonic() > end_s:
                raise RuntimeError(f"gave up waiting: {self.values}")
            rclpy.spin_once(self.node, timeout_sec=0.1)

    def _publish(self):
        self._sent, stamp = self._sent + 1, self.node.get_clock().now().to_msg()
        # In a loop, a watch with a steady pace would meet the same few scenes for ever.
        scene = self.scenes[np.random.default_rng(self._sent // self._frames_a_scene).integers(len(self.scenes))]
        for publisher, message in zip(self._publishers, scene, strict=True):
            message.header.stamp = stamp
            publisher.publish(message)

    def _note(self, array):
        for status in (status for status in array.status if status.name.endswith("/watch")):
            self.values = {each.key: each.value for each in status.values}


@contextmanager
def watched(room, frames_a_scene, **settings):
    """Gives the robot, the watch's process and the store."""
    import rclpy

    from hybrid_calib_ros.nodes.common.isolation import private_graph

    with ExitStack() as stack:
        stack.enter_context(private_graph())
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ.update(ROS_HOME=str(home), OPENBLAS_NUM_THREADS="1")
        store = Store(home / "hybrid_calib_ros" / "room" / RIG_HISTORY)
        store.add(room.rig)
        names = {"images": ",".join(f"/{name}/image_raw" for name in room.rig.cameras), "rig_name": "room"}
        (home / "parameters.yaml").write_text(parameter_file_text({"/**": names | settings}))
        arguments = ("--ros-args", "--params-file", home / "parameters.yaml", "-r", "__ns:=/hybrid_calib_rig")
        _, watch = (
            stack.enter_context(started("-m", f"hybrid_calib_ros.nodes.{name}", *arguments))
            for name in ("rig_publisher", "watch")
        )
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        robot = Robot(rclpy.create_node("bench"), room.rig.cameras, frames_a_scene)
        stack.callback(robot.node.destroy_node)
        robot.show(room.instants())
        yield robot, watch, store


def cost_row(room, seconds):
    with watched(room, RATE_HZ // 2) as (robot, watch, _):
        robot.until(lambda: robot.samples >= 2)  # the first builds the maps
        start_s, start_cpu_s, before = time.monotonic(), cpu_s(watch), robot.samples
        robot.until(lambda: time.monotonic() > start_s + seconds)
        return seconds, robot.samples - before, 100 * (cpu_s(watch) - start_cpu_s) / seconds, robot.values["status"]


def knock_row(room, samples):
    with watched(room, 1, period=0.01, mend=True) as (robot, watch, store):
        memory = []
        for share in (1, 2, 3):
            robot.until(lambda share=share: robot.samples >= samples * share / 3)
            memory.append(f"{memory_mb(watch):.0f}")
        at_rest, knocked_at = robot.values["status"], robot.samples
        robot.show(room.instants("cam1", KNOCK_MRAD))
        robot.until(lambda: robot.values["status"] == "off")
        found_at = robot.samples
        robot.until(lambda: robot.values.get("mended_from"))
        error = np.abs(room.error_mrad(store.load().record, {"cam1": KNOCK_MRAD}))
        waits = found_at - knocked_at, robot.samples - knocked_at
        return samples, ", ".join(memory), at_rest, *waits, ", ".join(f"{each:.2f}" for each in error)


def run(full: bool) -> None:
    if not (has_ros() and (shared := shared_folder())):
        return
    room = euroc_room(shared)
    header = ("seconds", "samples", "% of a core", "finding")
    print_table("At its default pace", header, [cost_row(room, 180 if full else 60)])
    header = (
        "samples at rest",
        "MB after each third",
        "finding",
        "samples to off",
        "to a live mend",
        "its error, mrad",
    )
    print_table("As fast as it can", header, [knock_row(room, 300 if full else 120)])


if __name__ == "__main__":
    main(run)
