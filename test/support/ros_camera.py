"""A camera played by the probe node, and calibrations of known lenses to publish for it."""

from array import array
from functools import cache

import numpy as np
from hybrid_calib_ros.msg import LookupTable
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image

from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.observations import observations_to_message
from hybrid_calib_ros.recalibration.store import Store
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

LENS = LENSES["wide"].scaled(1 / 3)
SIZE = LENS.image_size


@cache
def scene(zoom=1.0, seed=0, views=24, **placement):
    return simulate(LENS.zoomed(zoom), seed, views, noise_px=0.05, **{"min_visible": 0.5, **placement})


def views_message(*arguments, **options):
    return observations_to_message(scene(*arguments, **options).observations)


@cache
def calibration(zoom=1.0):
    return calibrate(scene(zoom).observations)


def stock(graph, *records, camera_name=None):
    """Put calibrations into the store of the graph's camera, and return the store."""
    store = Store(graph.home / "hybrid_calib_ros" / (camera_name or graph.namespace.strip("/")) / "history")
    for record in records:
        store.add(record)
    return store


class Camera:
    """Publishes images with stamps that count up, and listens to the publisher node."""

    def __init__(self, graph, topic="image", kind=Image, outputs="", frame="optical"):
        self.graph, self.stamp, self.frame = graph, 0, frame
        self.publisher = graph.node.create_publisher(kind, topic, 10 if kind is Image else qos_profile_sensor_data)
        self.infos = graph.listen(CameraInfo, f"{outputs}camera_info")
        self.tables = graph.listen(LookupTable, f"{outputs}lookup_table", LATCHED)

    def send(self, message=None, size=SIZE):
        message = message or image_message(np.zeros(size[::-1], np.uint8))
        self.stamp += 1
        message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id = self.stamp, 7, self.frame
        self.publisher.publish(message)

    def answer(self, messages, condition=lambda message: True, **image):
        """Send images until one of `messages` answers one of them and meets the condition."""
        first = self.stamp + 1

        def answers():
            return [message for message in messages if message.header.stamp.sec >= first and condition(message)]

        return self.graph.wait_for(answers, "an answer to an image", meanwhile=lambda: self.send(**image))[0]

    def info(self, condition=lambda info: True, **image):
        return self.answer(self.infos, condition, **image)

    def table(self, condition=lambda table: True):
        return self.graph.wait_for(lambda: self.tables and condition(self.tables[-1]) and self.tables[-1], "the table")

    def expect(self, record):
        """Both outputs come to be those of `record`."""
        self.table(lambda table: table.calibration_id == record.id)
        assert self.info().k[0] == record.parametric.parameters[0]


def image_message(pixels, encoding="mono8"):
    height, width = pixels.shape[:2]
    data = array("B", pixels.tobytes())
    return Image(width=width, height=height, encoding=encoding, step=len(data) // height, data=data)
