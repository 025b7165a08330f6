"""The nodes keep what each release showed on the graph. A release's "nodes" part comes from `released_graph`."""

import json
import os
import shutil
from pathlib import Path

import pytest
from ament_index_python.packages import get_package_prefix
from hybrid_calib_ros.msg import LookupTable
from rclpy.serialization import deserialize_message
from released_graph import endpoints_of, parameters_of
from released_interface import RELEASES
from ros_camera import Camera
from stored_numbers import assert_same_numbers, numbers_of_model

import hybrid_calib_ros as hc

SAMPLES = Path(__file__).parents[1] / "samples" / "11bc90e"
PROGRAMS = Path(get_package_prefix("hybrid_calib_ros"), "lib", "hybrid_calib_ros")


def test_the_executables_are_installed():
    for release in RELEASES.values():
        assert [name for name in release["executables"] if not os.access(PROGRAMS / name, os.X_OK)] == []


@pytest.mark.parametrize("name", sorted({name for release in RELEASES.values() for name in release["nodes"]}))
def test_a_node_keeps_its_parameters_topics_and_services(graph, name):
    graph.run([PROGRAMS / name, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    graph.diagnostic(name)
    parameters = parameters_of(graph, name)
    for released in (release["nodes"][name] for release in RELEASES.values() if name in release["nodes"]):
        for key, then in released["parameters"].items():
            assert parameters[key]["default"] == then["default"], key
            if within := parameters[key]["range"]:
                assert within[0] <= then["range"][0] and then["range"][1] <= within[1], key
        for line in released["endpoints"]:
            graph.wait_for(lambda line=line: line in endpoints_of(graph, name), f"a node that {line}", timeout_s=30)


def test_a_recorded_table_opens_and_the_released_store_gives_the_same_one(graph):
    recorded = deserialize_message((SAMPLES / "lookup_table.cdr").read_bytes(), LookupTable)
    numbers = json.loads((SAMPLES / "numbers.json").read_text())["result"]
    assert_same_numbers(numbers_of_model(hc.GenericModel.from_message(recorded)), numbers["models"]["generic"])

    shutil.copytree(SAMPLES / "ros_home", graph.home)
    graph.start("publisher", camera_name="camera")
    camera = Camera(graph)
    camera.expect(hc.load(SAMPLES / "result"))
    recorded.header = camera.table().header
    assert camera.table() == recorded
