from hybrid_calib_ros.nodes.publisher.node import run_publisher
from hybrid_calib_ros.nodes.publisher.settings import declare_rig


def main() -> int:
    return run_publisher(declare_rig)
