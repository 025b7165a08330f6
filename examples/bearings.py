#!/usr/bin/env python3
"""An example consumer of the lookup table: tracked pixels in, unit bearings out. Copy it into your own package.

`features` and `bearings` are point clouds, as feature trackers commonly send them. A feature is (u, v, anything), and
its channels, such as the track's id, pass through. Features outside the calibrated part of the image are left out.
"""

from __future__ import annotations

import contextlib
import signal

import numpy as np
import rclpy
from geometry_msgs.msg import Point32
from hybrid_calib_ros.msg import LookupTable
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, ChannelFloat32, PointCloud

from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.readout import Readout


class Bearings(Node):
    def __init__(self) -> None:
        super().__init__("bearings")
        self.model: GenericModel | None = None
        self.readout: Readout | None = None
        # The table is published once for each calibration. Transient local delivers it to a node that starts later.
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(LookupTable, "lookup_table", self.on_table, latched)
        self.create_subscription(CameraInfo, "camera_info", self.on_camera_info, qos_profile_sensor_data)
        self.create_subscription(PointCloud, "features", self.on_features, qos_profile_sensor_data)
        self.bearings = self.create_publisher(PointCloud, "bearings", 10)

    def on_table(self, table: LookupTable) -> None:
        try:
            self.model = GenericModel.from_message(table)
        except ValueError as error:
            self.get_logger().error(f"ignoring a lookup table: {error}")
            return
        # A SLAM system would compare table.calibration_id with the last one here, and start a new map when it differs.
        self.get_logger().info(f"using the lookup table {table.calibration_id}")

    def on_camera_info(self, info: CameraInfo) -> None:
        # The table is for the whole sensor. Leave this out if your camera never bins or crops.
        roi = (info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height)
        with contextlib.suppress(ValueError):
            self.readout = Readout((info.binning_x, info.binning_y), roi)

    def on_features(self, features: PointCloud) -> None:
        if self.model is None:
            self.get_logger().warning("there is no lookup table yet", throttle_duration_sec=5.0)
            return
        pixels = np.array([(point.x, point.y) for point in features.points]).reshape(-1, 2)
        if self.readout:
            pixels = self.readout.to_full(pixels)
        kept = self.model.covers(pixels)
        # Bearings are unit vectors, not x/z and y/z: a fisheye sees past 90 degrees.
        points = [Point32(x=x, y=y, z=z) for x, y, z in self.model.unproject(pixels[kept]).tolist()]
        channels = [
            ChannelFloat32(name=channel.name, values=np.array(channel.values)[kept].tolist())
            for channel in features.channels
            if len(channel.values) == len(pixels)
        ]
        self.bearings.publish(PointCloud(header=features.header, points=points, channels=channels))


if __name__ == "__main__":
    # rclpy's own handling of Ctrl-C ends in a traceback if that comes in the middle of a message.
    signals: list[int] = []
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: signals.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, executor = Bearings(), SingleThreadedExecutor()
    executor.add_node(node)
    while not signals:
        executor.spin_once(timeout_sec=0.5)
    node.destroy_node()
    rclpy.shutdown()
