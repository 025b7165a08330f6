"""The launch files under the real `ros2 launch`, and the same plans as plain processes where there is none."""

import os
import re
import shutil
import signal

import pytest
from rcl_interfaces.srv import GetParameters
from ros_camera import SIZE, Camera, calibration, stock
from ros_graph import ROOT

from hybrid_calib_ros.launching.plan import PUBLISH_ARGUMENTS, plan

needs_launch = pytest.mark.skipif(not shutil.which("ros2"), reason="the wheels of ROS 2 have no launch_ros and no ros2")


def launch(graph, name, **arguments):
    return graph.run(
        ["ros2", "launch", "hybrid_calib_ros", name, *(f"{key}:={value}" for key, value in arguments.items())]
    )


@pytest.mark.parametrize("by_launch", [False, pytest.param(True, marks=needs_launch)])
def test_two_cameras_publish_each_from_its_own_store(graph, by_launch):
    records = {"left": calibration(), "right": calibration(1.03)}
    for side, record in records.items():
        stock(graph, record, camera_name=f"{graph.namespace[1:]}_{side}")
    topics = ",".join(f"{graph.namespace}/{side}/image_raw" for side in records)
    if by_launch:
        launch(graph, "publish.launch.py", image=topics)
    for node in [] if by_launch else plan(PUBLISH_ARGUMENTS, {"image": topics}):
        graph.start(node.name, "-r", f"image:={node.image_topic}", namespace=node.namespace, **node.parameters)
    for side, record in records.items():
        Camera(graph, f"{side}/image_raw", outputs=f"{side}/hybrid_calib/").expect(record)


@needs_launch
def test_with_no_arguments_it_says_what_it_waits_for(graph):
    Camera(graph, "some/image_raw")
    launched = launch(graph, "calibrate.launch.py")
    for text in ("/camera/image_raw", "chessboard of 8x6", f"{graph.namespace}/some/image_raw", "waiting for capture"):
        graph.wait_for_log(launched, text)


@needs_launch
def test_a_bad_argument_ends_the_launch_with_its_cause(graph):
    launched = launch(graph, "calibrate.launch.py", size="0x6", nodes="capture,publisher")
    assert launched.wait() != 0 and "'0x6'" in launched.log


def publishers_of(launched):
    return [int(pid) for pid in re.findall(r"\[publisher-\d+\]: process started with pid \[(\d+)\]", launched.log)]


@needs_launch
def test_a_node_that_crashes_is_started_again(graph):
    stock(graph, calibration())
    launched = launch(graph, "publish.launch.py", image=f"{graph.namespace}/image_raw")
    camera = Camera(graph, "image_raw", outputs="hybrid_calib/")
    camera.expect(calibration())
    os.kill(publishers_of(launched)[0], signal.SIGKILL)
    graph.wait_for(lambda: launched.log.count("publishing calibration") == 2, "a second start")
    camera.expect(calibration())


@needs_launch
def test_the_robots_own_publisher_takes_over_from_the_calibrations(graph):
    stock(graph, calibration())
    image = f"{graph.namespace}/image_raw"
    calibrating = launch(graph, "calibrate.launch.py", image=image, nodes="publisher")
    camera = Camera(graph, "image_raw", outputs="hybrid_calib/")
    camera.expect(calibration())
    launch(graph, "publish.launch.py", image=image, binning="2x2")
    graph.wait_for_log(calibrating, "stands by")
    assert camera.info(size=(SIZE[0] // 2, SIZE[1] // 2)).binning_x == 2


def documented_bringup(language):
    page = (ROOT / "docs" / "ros-interface.md").read_text().partition("## In a robot's bringup")[2]
    return re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1]


# A parent with arguments that have our names, and that shows afterwards what it is left with.
PARENT = """
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, OpaqueFunction


def generate_launch_description():
    show = OpaqueFunction(function=lambda context: print("left", sorted(context.launch_configurations), flush=True))
    return LaunchDescription([IncludeLaunchDescription({path!r}), show])
"""


@needs_launch
@pytest.mark.parametrize(("language", "suffix"), [("python", "py"), ("xml", "xml"), ("yaml", "yaml")])
def test_the_documented_bringup_neither_takes_nor_leaks_arguments(graph, language, suffix):
    bringup, parent = graph.folder / f"bringup.launch.{suffix}", graph.folder / "parent.launch.py"
    bringup.write_text(re.sub("/(left|right)/", rf"{graph.namespace}/\1/", documented_bringup(language)))
    parent.write_text(PARENT.format(path=str(bringup)))
    own = {"namespace": "robot1", "params_file": "/no/such/nav2.yaml", "output": "screen", "use_sim_time": "true"}
    records = {"left": calibration(), "right": calibration(1.03)}
    for side, record in records.items():
        stock(graph, record, camera_name=f"{graph.namespace[1:]}_{side}")
    launched = graph.run(["ros2", "launch", parent, *(f"{key}:={value}" for key, value in own.items())])
    for side, record in records.items():
        Camera(graph, f"{side}/image_raw", outputs=f"{side}/hybrid_calib/").expect(record)
        answer = graph.call(
            GetParameters, f"{side}/hybrid_calib/publisher/get_parameters", names=["locked", "use_sim_time"]
        )
        assert [value.bool_value for value in answer.values] == [side == "left", True]
    assert f"left {sorted(own)}" in launched.log
