"""Describes a running node as other nodes see it."""

from pathlib import Path

from ament_index_python.packages import get_package_prefix
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

PROGRAMS = Path(get_package_prefix("hybrid_calib_ros"), "lib", "hybrid_calib_ros")
_OF_EVERY_NODE = ("rcl_interfaces/", "type_description_interfaces/")


def start_installed(graph, program):
    """Returns the node's name. A rig's nodes are given two cameras, since they do not start without."""
    command = [PROGRAMS / program, "--ros-args", "-r", f"__ns:={graph.namespace}"]
    if "rig" in program.split("_") or program == "watch":
        command += ["-p", "images:=/left/image_raw,/right/image_raw"]
    graph.run(command)
    name = "simulated_camera" if program == "simulated_rig" else program.removeprefix("rig_")
    graph.diagnostic(name)
    return name


def parameters_of(graph, name):
    names = [
        each
        for each in graph.call(ListParameters, f"{name}/list_parameters").result.names
        if each != "start_type_description_service"
    ]
    values = graph.call(GetParameters, f"{name}/get_parameters", names=names).values
    descriptors = graph.call(DescribeParameters, f"{name}/describe_parameters", names=names).descriptors
    return {
        each.name: {
            "default": repr(parameter_value_to_python(value)),
            "range": [
                end
                for ends in (*each.integer_range, *each.floating_point_range)
                for end in (ends.from_value, ends.to_value)
            ],
        }
        for each, value in zip(descriptors, values, strict=True)
    }


def endpoints_of(graph, name):
    """Lines such as 'publishes lookup_table hybrid_calib_ros/msg/LookupTable RELIABLE TRANSIENT_LOCAL'."""
    probe, lines = graph.node, set()
    for verb, listing in (
        ("publishes", probe.get_publisher_names_and_types_by_node),
        ("subscribes", probe.get_subscriber_names_and_types_by_node),
        ("serves", probe.get_service_names_and_types_by_node),
    ):
        for topic, (kind, *_) in listing(name, graph.namespace):
            if kind.startswith(_OF_EVERY_NODE):
                continue
            words = [verb, topic.removeprefix(f"{graph.namespace}/"), kind]
            for end in probe.get_publishers_info_by_topic(topic) if verb == "publishes" else ():
                if (end.node_name, end.node_namespace) == (name, graph.namespace):
                    words += [end.qos_profile.reliability.name, end.qos_profile.durability.name]
            lines.add(" ".join(words))
    return lines
