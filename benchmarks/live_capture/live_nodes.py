"""Capture, calibration and the publisher as processes, on a graph of their own over loopback."""

import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hybrid_calib_ros.launching.parameter_file import parameter_file_text

NODES = ("capture", "calibration", "publisher")


def has_ros():
    if not (found := bool(importlib.util.find_spec("rclpy"))):
        print("\nThis topic needs ROS, so it is left out: use ./run bench.")
    return found


@contextmanager
def started(*command):
    process = subprocess.Popen(
        [sys.executable, *map(str, command)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()


@contextmanager
def three_nodes(ros2=None, **parameters):
    """Gives a node of this process in /camera, an executor that holds it, and the processes by name.

    With the path of the `ros2` command, calibrate.launch.py starts the nodes, and the launch is the one process.
    """
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    from hybrid_calib_ros.nodes.common.isolation import private_graph

    with ExitStack() as stack:
        stack.enter_context(private_graph())
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ.update(ROS_HOME=str(home), OPENBLAS_NUM_THREADS="1")
        (home / "parameters.yaml").write_text(parameter_file_text({"/**": {"camera_name": "camera", **parameters}}))
        remaps = ("__ns:=/camera/hybrid_calib", "image:=/camera/image_raw")
        arguments = ("--ros-args", "--params-file", home / "parameters.yaml", "-r", remaps[0], "-r", remaps[1])
        commands = {name: ("-m", f"hybrid_calib_ros.nodes.{name}", *arguments) for name in NODES}
        if ros2:
            words = (f"{name}:={value}" for name, value in parameters.items())
            commands = {
                "launch": (ros2, "launch", "--noninteractive", "hybrid_calib_ros", "calibrate.launch.py", *words)
            }
        processes = {name: stack.enter_context(started(*command)) for name, command in commands.items()}
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        node, executor = rclpy.create_node("bench", namespace="/camera"), SingleThreadedExecutor()
        stack.callback(node.destroy_node)
        executor.add_node(node)
        yield node, executor, processes
