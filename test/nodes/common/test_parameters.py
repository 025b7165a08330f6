import importlib
import os
from dataclasses import asdict

import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters
from ros_graph import ROOT

from hybrid_calib_ros.launching.plan import CALIBRATE_ARGUMENTS, ONLY_FOR_RIGS, PUBLISH_ARGUMENTS

NODES = ["capture", "calibration", "publisher", "rectify", "simulated_camera", "page"]


@pytest.mark.parametrize("name", [*NODES, "rig_capture", "rig_calibration", "rig_publisher"])
def test_config_holds_the_defaults_and_launch_names_real_parameters(name):
    module = name if name == "rectify" else f"{name}.node"
    defaults = asdict(importlib.import_module(f"hybrid_calib_ros.nodes.{module}").Settings())
    assert yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text()) == {"/**": {"ros__parameters": defaults}}
    arguments = (CALIBRATE_ARGUMENTS | PUBLISH_ARGUMENTS).items()
    given = {key for key, each in arguments if name.removeprefix("rig_") in each.nodes}
    assert given - set(defaults) <= (set() if name.startswith("rig_") else set(ONLY_FOR_RIGS))


def test_a_file_from_a_windows_editor_gives_typed_and_described_parameters(graph):
    path = graph.folder / "my parameters.yaml"
    text = "Rectify:\r\n\tros__parameters:\r\n\t\tProjection: Equidistant\r\n\t\tfield_of_view: 120,5\r\n"
    path.write_bytes(f"{text}\t\toutput_size: 640×480\r\n\t\tprojektion: x\r\n".encode("utf-16"))
    node, names = graph.start("rectify", "--params-file", path), ["projection", "field_of_view", "output_size"]
    projection, degrees, size = graph.call(GetParameters, "rectify/get_parameters", names=names).values
    assert (projection.string_value, degrees.double_value, size.string_value) == ("equidistant", 120.5, "640×480")
    described = graph.call(DescribeParameters, "rectify/describe_parameters", names=names).descriptors
    assert all(each.description and each.read_only for each in described)
    assert described[1].floating_point_range[0].to_value == 360
    assert "did you mean 'projection'" in node.log


def test_a_later_value_of_another_type_overrides_the_default(graph):
    graph.start("capture", "-p", "stale_after:='60'", square="0,03", journal="no")
    names = ["square", "journal", "stale_after"]
    square, journal, stale_after = graph.call(GetParameters, "capture/get_parameters", names=names).values
    assert (square.double_value, journal.bool_value, stale_after.double_value) == (0.03, False, 60)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "camera_name:=../../elsewhere"], "letters, digits and underscores"),
        (["-p", "history:=1"], "history must be from 2 to 1000"),
        (["--params-file", "missing.yaml"], "missing.yaml"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_its_cause(graph, arguments, cause):
    node = graph.start("publisher", *arguments)
    assert node.wait() == 2 and cause in node.log
    assert not [name for name in os.listdir(graph.folder) if "elsewhere" in name]
