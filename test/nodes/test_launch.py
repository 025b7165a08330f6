"""The launch files under the real `ros2 launch`, and the same plans as plain processes where there is none."""

import shutil

import pytest
from ros_camera import Camera, calibration, stock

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
