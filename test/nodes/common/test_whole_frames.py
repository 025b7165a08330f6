"""Best-effort frames that are far larger than Fast DDS's shared memory, to a process that is slow to wake."""

import os
import signal
import sys
from array import array

import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image

from hybrid_calib_ros.nodes.common.whole_frames import socket_buffer_bytes

FRAME = Image(data=array("B", bytes(1280 * 960)))
READER = """
import sys, rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image
from hybrid_calib_ros.nodes.common.whole_frames import with_whole_frames
rclpy.init(args=[])
node = with_whole_frames(lambda: rclpy.create_node("reader", namespace=sys.argv[1]))
node.create_subscription(Image, "image", lambda image: print("frame", image.width, flush=True), qos_profile_sensor_data)
rclpy.spin(node)
"""


@pytest.mark.skipif(socket_buffer_bytes() < 2**21, reason="net.core.rmem_max is too small for such a frame")
@pytest.mark.parametrize(("chosen", "arrives"), [({}, True), ({"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}, False)])
def test_a_large_frame_waits_for_a_stopped_reader_unless_the_user_has_set_up_dds(graph, chosen, arrives):
    camera = graph.node.create_publisher(Image, "image", qos_profile_sensor_data)
    reader = graph.run([sys.executable, "-c", READER, graph.namespace], chosen)
    graph.wait_for_log(reader, "frame 1", meanwhile=lambda: camera.publish(Image(width=1)))
    reader.popen.send_signal(signal.SIGSTOP)
    os.waitpid(reader.popen.pid, os.WUNTRACED)
    camera.publish(FRAME)
    reader.popen.send_signal(signal.SIGCONT)
    graph.wait_for_log(reader, "frame 2", meanwhile=lambda: camera.publish(Image(width=2)))
    assert ("frame 0" in reader.log) == arrives
    reader.stop(signal.SIGKILL)
