import importlib.util
import itertools
import os
import signal

import pytest

# ./run test and CI set the variable, so that a missing ROS fails there. A plain pytest leaves the node tests out.
if not os.environ.get("HYBRID_CALIB_NEEDS_ROS") and not importlib.util.find_spec("rclpy"):
    collect_ignore_glob = ["*test_*.py"]

_numbers = itertools.count()


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    """rclpy, in a domain of its own that is discovered on loopback only."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from hybrid_calib_ros.nodes.common.isolation import private_graph

    # A shell's background job ignores Ctrl-C, and the nodes would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with private_graph():
        os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_log"))
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        yield
        rclpy.shutdown()


def _graph(ros, tmp_path_factory):
    from ros_graph import Graph

    graph = Graph(tmp_path_factory.mktemp("graph"), f"/test{next(_numbers)}")
    yield graph
    graph.close()


# Closing a graph stops its nodes with Ctrl-C, and fails unless they leave quietly.
graph = pytest.fixture(_graph, name="graph")
module_graph = pytest.fixture(_graph, name="module_graph", scope="module")
