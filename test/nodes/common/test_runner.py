"""The watchdog of `run_node`."""

import sys

import pytest

# With a patience of 3 s: idle for longer than that, and then stuck in C with the GIL, as inside Fast DDS.
HANGING_NODE = """
import ctypes, sys
from rclpy.node import Node
from hybrid_calib_ros.nodes.common import runner

def stuck_callback():
    print("outlived the patience", flush=True)
    ctypes.PyDLL(None).sleep(60)

def make_node():
    node = Node("hanging")
    node.create_timer(4.0, stuck_callback)
    return node

runner._HUNG_S = 3.0
sys.exit(runner.run_node(make_node))
"""


@pytest.mark.slow
def test_a_node_that_hangs_ends_as_a_crash_and_shows_where_but_an_idle_one_lives(graph):
    node = graph.run([sys.executable, "-c", HANGING_NODE])
    assert node.wait() == 1  # the launch starts it again, which it would not after the status 2
    assert "outlived the patience" in node.log and "in stuck_callback" in node.log
