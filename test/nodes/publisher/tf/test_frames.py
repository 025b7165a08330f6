"""Where sensors go in a tree of frames that others publish too."""

import numpy as np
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
    foreign = {"optical": Link("camera_link", OPTICAL)}
    stated = {"camera": "optical", "imu": "imu_link"}
    frames, links = place({"camera": np.eye(4), "imu": OTHER_FROM_RIG}, stated, foreign)
    assert frames == stated and list(links) == ["imu_link"]
    assert np.allclose(second_from_first(foreign | links, "optical", "imu_link"), OTHER_FROM_RIG)


def test_a_camera_is_attached_to_a_robots_link_and_never_the_other_way():
    foreign = {"optical": Link("camera_link", OPTICAL), "tool0": Link("wrist", None)}
    _, links = place({"camera": np.eye(4), "link": OTHER_FROM_RIG}, {"camera": "optical", "link": "tool0"}, foreign)
    assert {child: link.parent for child, link in links.items()} == {"camera_link": "tool0"}
    tree = {"optical": foreign["optical"], **links}
    assert np.allclose(second_from_first(tree, "optical", "tool0"), OTHER_FROM_RIG)
