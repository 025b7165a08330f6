"""Two drivers played by the probe node, and what a rig's publisher and rectify node make of their images."""

import numpy as np
from hybrid_calib_ros.msg import PublisherState, Rig
from hybrid_calib_ros.srv import SetCalibration
from ros_camera import SIZE, image_message
from ros_driver import Driver, factory_info
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger

from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store

SIDES = ("left", "right")


def numbers(infos):
    return [[*info.k, *info.d, *info.r, *info.p] for info in infos]


FACTORY = numbers([factory_info(), factory_info(410.0)])


def stock_rig(graph, *records):
    store = Store(graph.home / "hybrid_calib_ros" / "rig_left_right" / RIG_HISTORY)
    for record in records:
        store.add(record)
    return store


def start_for_pair(graph, node, **parameters):
    images = ",".join(f"{graph.namespace}/{side}/image_raw" for side in SIDES)
    names = {"images": images, "camera_names": ",".join(SIDES)}
    return graph.start(node, namespace=f"{graph.namespace}/hybrid_calib_rig", **names | parameters)


class Pair:
    """Each instant has one stamp. The images are `images`, or else blank ones of `size`."""

    def __init__(self, graph, size=SIZE):
        self.graph, self.size, self.images = graph, size, None
        self.drivers = [Driver(graph, f"{side}/hybrid_calib/", side, f"{side}_optical") for side in SIDES]
        self.left, self.right = self.drivers
        self.right.holds = factory_info(410.0)
        self.rigs = graph.listen(Rig, "hybrid_calib_rig/rig", LATCHED)
        self.states = graph.listen(PublisherState, "hybrid_calib_rig/publisher/state", LATCHED)

    def send(self):
        for driver, image in zip(self.drivers, self.images or (None, None), strict=True):
            driver.send(image, self.size)

    def held(self):
        return numbers(driver.holds for driver in self.drivers)

    def until(self, condition, what="the condition"):
        return self.graph.wait_for(condition, what, meanwhile=self.send)

    def state(self, **fields):
        def matches():
            return self.states and all(getattr(self.states[-1], key) == value for key, value in fields.items())

        self.until(matches, f"a state with {fields}")
        return self.states[-1]

    def instant(self, *topics, condition=lambda *messages: True):
        """One message from each list, all with the stamp of one instant that is yet to be sent."""
        first = self.left.stamp + 1

        def matches():
            stamped = [{each.header.stamp.sec: each for each in messages} for messages in topics]
            whole = (
                [each[stamp] for each in stamped] for stamp in set.intersection(*map(set, stamped)) if stamp >= first
            )
            return next((messages for messages in whole if condition(*messages)), None)

        return self.until(matches, "an instant")

    def expect(self, record):
        """Everything comes to be of `record`. Returns the two CameraInfos."""
        lenses = [record.cameras[side] for side in SIDES]

        def published():
            tables = [driver.tables[-1].calibration_id for driver in self.drivers if driver.tables]
            return self.rigs and self.rigs[-1].id == record.id and tables == [lens.id for lens in lenses]

        self.until(published, "the rig and its tables")
        infos = self.instant(self.left.infos, self.right.infos)
        assert [info.k[0] for info in infos] == [lens.parametric.parameters[0] for lens in lenses]
        return infos

    def call(self, kind, verb, **fields):
        answer = self.graph.client(kind, f"hybrid_calib_rig/publisher/{verb}").call_async(kind.Request(**fields))
        return self.graph.result_of(answer, verb, meanwhile=self.send)

    def trigger(self, verb):
        return self.call(Trigger, verb)

    def make_live(self, record, **fields):
        return self.call(SetCalibration, "set_calibration", calibration_json=record.to_json(), **fields)

    def rectified_spots(self, raw_pixels, condition=lambda *messages: True):
        """Where each camera's one spot lies in its rectified image, and that image's CameraInfo."""
        if not hasattr(self, "_rectified"):
            kinds = ((Image, "image"), (CameraInfo, "camera_info"))
            self._rectified = [
                self.graph.listen(kind, f"{side}/hybrid_calib/rectified/{name}")
                for kind, name in kinds
                for side in SIDES
            ]
        v, u = np.indices(self.size[::-1])
        spots = (60_000 * np.exp(-((u - x) ** 2 + (v - y) ** 2) / 4) for x, y in raw_pixels)
        self.images = [image_message(spot.astype(np.uint16), "mono16") for spot in spots]
        *images, left, right = self.instant(*self._rectified, condition=condition)
        self.images = None
        return np.array([_centroid(image) for image in images]), (left, right)


def _centroid(image):
    weights = np.frombuffer(image.data, np.uint16).reshape(image.height, image.width).astype(float) ** 2
    return [(weights * along).sum() / weights.sum() for along in np.indices(weights.shape)[::-1]]
