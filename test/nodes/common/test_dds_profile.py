"""What our processes' profile changes in Fast DDS, and that the user's own set-up wins."""

import os
import signal
import sys
from array import array
from pathlib import Path

import pytest
from rclpy.qos import qos_profile_sensor_data
from ros_graph import network_of_its_own
from sensor_msgs.msg import Image

from hybrid_calib_ros.nodes.common.dds_profile import socket_buffer_bytes

FRAME = Image(data=array("B", bytes(1280 * 960)))
READER = """
import sys, rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image
from hybrid_calib_ros.nodes.common.dds_profile import our_profile
rclpy.init(args=[])
with our_profile(whole_frames=True):
    node = rclpy.create_node("reader", namespace=sys.argv[1])
node.create_subscription(Image, "image", lambda image: print("frame", image.width, flush=True), qos_profile_sensor_data)
rclpy.spin(node)
"""


needs_buffer = pytest.mark.skipif(socket_buffer_bytes() < 2**21, reason="net.core.rmem_max is too small for the frame")


@needs_buffer
@pytest.mark.parametrize(("chosen", "arrives"), [({}, True), ({"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}, False)])
def test_a_large_frame_waits_for_a_stopped_reader_unless_the_user_has_set_up_dds(graph, chosen, arrives):
    assert waits_for_a_stopped_reader(graph, chosen) == arrives


@needs_buffer
def test_it_also_waits_under_the_discovery_that_ros_has_by_default(graph):
    graph.run_in_namespace(network_of_its_own(), under_default_discovery)


def under_default_discovery(graph):
    assert waits_for_a_stopped_reader(graph, {"FASTDDS_BUILTIN_TRANSPORTS": ""})


def waits_for_a_stopped_reader(graph, chosen):
    camera = graph.node.create_publisher(Image, "image", qos_profile_sensor_data)
    reader = graph.run([sys.executable, "-c", READER, graph.namespace], chosen)
    graph.wait_for_log(reader, "frame 1", meanwhile=lambda: camera.publish(Image(width=1)))
    reader.popen.send_signal(signal.SIGSTOP)
    os.waitpid(reader.popen.pid, os.WUNTRACED)
    camera.publish(FRAME)
    reader.popen.send_signal(signal.SIGCONT)
    graph.wait_for_log(reader, "frame 2", meanwhile=lambda: camera.publish(Image(width=2)))
    reader.stop(signal.SIGKILL)
    return "frame 0" in reader.log


def test_a_node_has_no_thread_that_looks_up_types(graph):
    node = graph.run(
        [sys.executable, "-m", "hybrid_calib_ros.nodes.page", "--ros-args", "-r", f"__ns:={graph.namespace}"]
    )
    graph.wait_for_log(node, "open http")
    threads = [name.read_text() for name in Path(f"/proc/{node.popen.pid}/task").glob("*/comm")]
    assert "[WARN]" not in node.log
    assert any(name.startswith("dds.") for name in threads)
    assert not any(name.startswith("dds.tls") for name in threads)
