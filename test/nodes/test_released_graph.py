"""The nodes keep what each release showed on the graph. A release's "nodes" part comes from `released_graph`."""

import json
import os
import shutil
from pathlib import Path

import pytest
from hybrid_calib_ros.msg import LookupTable
from rclpy.serialization import deserialize_message
from released_graph import PROGRAMS, endpoints_of, parameters_of, start_installed
from released_interface import RELEASES
from ros_camera import Camera
from ros_rig import FACTORY, Pair, start_for_pair
from solved_rigs import stored_rig
from stored_numbers import assert_same_numbers, numbers_of_model

import hybrid_calib_ros as hc

SAMPLES = Path(__file__).parents[1] / "samples" / "11bc90e"


def test_the_executables_are_installed():
    for release in RELEASES.values():
        assert [name for name in release["executables"] if not os.access(PROGRAMS / name, os.X_OK)] == []


@pytest.mark.parametrize("program", sorted({name for release in RELEASES.values() for name in release["nodes"]}))
def test_a_node_keeps_its_parameters_topics_and_services(graph, program):
    name = start_installed(graph, program)
    parameters = parameters_of(graph, name)
    for released in (release["nodes"][program] for release in RELEASES.values() if program in release["nodes"]):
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


def test_the_released_rig_store_is_served_and_its_drivers_get_their_own_values_back(graph):
    """The sample is what a rig's publisher left after a hand-over and a mend."""
    shutil.copytree(SAMPLES.parent / "e0a2046" / "ros_home", graph.home)
    history = graph.home / "hybrid_calib_ros" / "rig_left_right" / "rig-history"
    mend = hc.Rig.from_json(next(history.glob("*.mended.json")).read_text())
    shutil.copytree(SAMPLES.parent / "rig_store_v1", history, dirs_exist_ok=True)
    pair = Pair(graph)
    start_for_pair(graph, "rig_publisher")
    pair.left.holds, pair.right.holds = pair.expect(mend)
    assert list(pair.state(live_id=mend.id, driver="live").earlier_ids) == [stored_rig().id]
    assert pair.trigger("restore_driver").success and pair.held() == FACTORY
