"""`run_node`: its watchdog, and what it makes of a callback that raises."""

import sys

import pytest
from std_srvs.srv import Trigger

OK, ERROR = b"\x00", b"\x02"

# Idle for longer than the watchdog's limit, and then stuck in C with the GIL, as inside Fast DDS.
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

sys.exit(runner.run_node(make_node))
"""

# It stands still for 3 s, with a limit of 2 s. A thread plays the person who then types "continue".
PAUSING_NODE = """
import os, sys, threading, time
from rclpy.node import Node
from hybrid_calib_ros.nodes.common import runner, watchdog

def callback():
    keyboard, keys = os.pipe()
    os.dup2(keyboard, 0)
    threading.Timer(3.0, os.write, (keys, b"continue\\n")).start()
    {pause}
    sys.exit("went on")

def make_node():
    node = Node("pausing")
    node.create_timer(0.1, callback)
    return node

watchdog._DEFAULT_LIMIT_S = 2.0
sys.exit(runner.run_node(make_node))
"""

FAILING_NODE = """
import sys
from rclpy.node import Node
from std_srvs.srv import Trigger
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.nodes.common import diagnostics, runner

broken = ["timer", "thread", "status"]

def divide(part):
    return 1 / (broken[:1] != [part])

def on_timer():
    divide("timer")
    worker.submit(None)

def on_thread(_):
    divide("thread")

def on_status():
    return diagnostics.OK, "all is well", {"one": divide("status")}

def mend_one(_, response):
    del broken[0]
    return response

def make_node():
    node = Node("failing")
    node.create_timer(0.1, on_timer)
    node.create_service(Trigger, "mend_one", mend_one)
    diagnostics.report_diagnostics(node, "", on_status)
    return node

worker = NewestWorker("Worker", on_thread)
diagnostics._FAILURE_SHOWN_S = 1.5
sys.exit(runner.run_node(make_node))
"""


@pytest.mark.slow
def test_a_node_that_hangs_ends_as_a_crash_and_shows_where_but_an_idle_one_lives(graph):
    node = graph.run([sys.executable, "-c", HANGING_NODE], {"HYBRID_CALIB_WATCHDOG_S": "3"})
    assert node.wait() == 1  # the launch starts it again, which it would not after the status 2
    assert "outlived the patience" in node.log and "in stuck_callback" in node.log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pause", "limit", "outcome"),
    [
        ("breakpoint()", "", "went on"),
        ("time.sleep(3)", "0", "went on"),
        ("time.sleep(3)", "", "in callback"),
        ("pass", "soon", "error: HYBRID_CALIB_WATCHDOG_S must be"),
    ],
)
def test_the_watchdog_spares_a_node_at_a_breakpoint_and_has_a_switch(graph, pause, limit, outcome):
    node = graph.run([sys.executable, "-c", PAUSING_NODE.format(pause=pause)], {"HYBRID_CALIB_WATCHDOG_S": limit})
    node.wait()
    assert outcome in node.log
    assert ("Timeout (" in node.log) == (outcome == "in callback")


@pytest.mark.slow
def test_diagnostics_name_a_callback_for_as_long_as_it_keeps_raising(graph):
    node = graph.run([sys.executable, "-c", FAILING_NODE, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    for name in ("on_timer", "on_thread", "on_status"):
        status = graph.diagnostic("failing", lambda status, name=name: name in status.message, timeout_s=30)
        assert status.level == ERROR and "ZeroDivisionError" in status.message
        graph.call(Trigger, "mend_one")
    assert graph.diagnostic("failing", lambda status: status.level == OK).message == "all is well"
    assert node.stop() == 0 and "Traceback" in node.log
    graph.processes.remove(node)  # the graph allows no traceback
