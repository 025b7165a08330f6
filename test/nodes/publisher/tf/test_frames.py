"""Where sensors go in a tree of frames that others publish too."""

import numpy as np
import pytest
from known_rigs import mounted

from hybrid_calib_ros.nodes.publisher.tf.frames import Link, place

OPTICAL = mounted((0.01, 0, 0.02), (-69, 69, -69))
OTHER_FROM_RIG = mounted((0.1, 0.02, 0), (5, 40, -10))


def second_from_first(tree, first, second):
    def root_from(frame):
        if frame not in tree:
            return frame, np.eye(4)
        root, root_from_parent = root_from(tree[frame].parent)
        return root, root_from_parent @ tree[frame].parent_from_child

    (root, root_from_first), (other_root, root_from_second) = root_from(first), root_from(second)
    assert root == other_root
    return np.linalg.inv(root_from_second) @ root_from_first


def test_a_sensor_that_is_no_camera_is_one_more_entry():
    foreign = {"camera_optical": Link("camera_link", OPTICAL)}
    stated = {"camera": "camera_optical", "imu": "imu_link"}
    frames, links = place({"camera": np.eye(4), "imu": OTHER_FROM_RIG}, stated, foreign)
    assert frames == stated and list(links) == ["imu_link"]
    assert np.allclose(second_from_first(foreign | links, "camera_optical", "imu_link"), OTHER_FROM_RIG)


def test_a_camera_is_attached_to_a_robots_link_and_never_the_other_way():
    foreign = {"camera_optical": Link("camera_link", OPTICAL), "tool0": Link("wrist", None)}
    _, links = place(
        {"camera": np.eye(4), "link": OTHER_FROM_RIG}, {"camera": "camera_optical", "link": "tool0"}, foreign
    )
    assert {child: link.parent for child, link in links.items()} == {"camera_link": "tool0"}
    tree = {"camera_optical": foreign["camera_optical"], **links}
    assert np.allclose(second_from_first(tree, "camera_optical", "tool0"), OTHER_FROM_RIG)


@pytest.mark.parametrize(
    "body", ["base_link", "chassis", "body", "robot1_base_link", "robot1/base_link", "robot1_hull"]
)
@pytest.mark.parametrize("on_body", ["left", "right"])
def test_the_robots_body_never_becomes_a_cameras_child(body, on_body):
    """The loose camera's driver has the larger tree."""
    loose = "right" if on_body == "left" else "left"
    foreign = {f"{loose}_{part}": Link(f"{loose}_link", OPTICAL) for part in ("optical", "depth", "gyro")}
    foreign["robot1_optical"] = Link(body, OPTICAL)
    stated = {on_body: "robot1_optical", loose: f"{loose}_optical"}
    frames, links = place({"left": np.eye(4), "right": OTHER_FROM_RIG}, stated, foreign)
    assert frames == stated and list(links) == [f"{loose}_link"]
    assert np.allclose(second_from_first(foreign | links, frames["left"], frames["right"]), OTHER_FROM_RIG)


@pytest.mark.parametrize(
    ("root", "frame"),
    [
        ("camera_link", "camera_color_optical_frame"),
        ("zed_camera_link", "zed_left_camera_optical_frame"),
        ("oak-d-base-frame", "oak_rgb_camera_optical_frame"),
        ("right_camera", "right_camera_optical"),
    ],
)
def test_a_drivers_own_root_is_attached(root, frame):
    foreign = {"left_optical": Link("base_link", OPTICAL), frame: Link(root, OPTICAL)}
    _, links = place({"left": np.eye(4), "right": OTHER_FROM_RIG}, {"left": "left_optical", "right": frame}, foreign)
    assert list(links) == [root]
