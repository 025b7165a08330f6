"""The publisher alone, for a robot's daily use. `ros2 launch ... --show-args` lists the arguments.

ros2 launch hybrid_calib_ros publish.launch.py image:=/camera/image_raw
"""

from hybrid_calib_ros.launching.plan import PUBLISH_ARGUMENTS
from hybrid_calib_ros.nodes.launching import launch_description


def generate_launch_description():
    return launch_description(PUBLISH_ARGUMENTS)
