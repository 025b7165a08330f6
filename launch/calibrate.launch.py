"""Capture, calibration and the publisher, for each image topic. `ros2 launch ... --show-args` lists the arguments.

ros2 launch hybrid_calib_ros calibrate.launch.py image:=/camera/image_raw size:=8x6 square:=0.025
"""

from hybrid_calib_ros.launching.plan import CALIBRATE_ARGUMENTS
from hybrid_calib_ros.nodes.launching import launch_description


def generate_launch_description():
    return launch_description(CALIBRATE_ARGUMENTS)
