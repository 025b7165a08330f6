"""A camera driver played by the probe node: images, a CameraInfo for each, and a service that sets it."""

from copy import deepcopy

from hybrid_calib_ros.msg import PublisherState
from ros_camera import SIZE, Camera
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo
from std_srvs.srv import Trigger

from hybrid_calib_ros.nodes.common.qos import LATCHED

REMAP = ("-r", "image:=driver/image_raw")


def factory_info(focal=400.0, baseline_m=0.0):
    width, height = SIZE
    info = CameraInfo(width=width, height=height, distortion_model="plumb_bob", d=[-0.1 / 3, 1e-7, 0.0, 0.0, 0.0])
    info.k = [focal, 0.0, width / 2, 0.0, focal, height / 2, 0.0, 0.0, 1.0]
    info.r = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    info.p = [focal, 0.0, width / 2, -focal * baseline_m, 0.0, focal, height / 2, 0.0, 0.0, 0.0, 1.0, 0.0]
    return info


class Driver(Camera):
    """`holds` is its CameraInfo, sent with each image unless it is None. `given` is all that it was set to."""

    def __init__(self, graph, outputs="", name="driver", frame="optical"):
        super().__init__(graph, f"{name}/image_raw", outputs=outputs, frame=frame)
        self.holds, self.given, self.refuses = factory_info(), [], False
        self.applies = True  # or else it answers with success, and keeps its values
        self.own_infos = graph.node.create_publisher(CameraInfo, f"{name}/camera_info", 10)
        self.states = graph.listen(PublisherState, f"{outputs}publisher/state", LATCHED)
        graph.node.create_service(SetCameraInfo, f"{name}/set_camera_info", lambda *both: self.answer_call(*both))

    def answer_call(self, request, response):
        if self.refuses:
            response.status_message = "read-only"
            return response
        response.success = True
        if self.applies:
            self.holds = request.camera_info
        self.given.append(request.camera_info)
        return response

    def send(self, message=None, size=SIZE, with_image=True):
        if with_image:
            super().send(message, size)
        else:
            self.stamp += 1
        if self.holds is not None:
            info = deepcopy(self.holds)
            info.header.stamp.sec, info.header.stamp.nanosec, info.header.frame_id = self.stamp, 7, self.frame
            self.own_infos.publish(info)

    def until(self, condition, what="the condition", **image):
        return self.graph.wait_for(condition, what, meanwhile=lambda: self.send(**image))

    def trigger(self, verb):
        """Call one of the publisher's services while the camera runs."""
        answer = self.graph.client(Trigger, f"publisher/{verb}").call_async(Trigger.Request())
        return self.graph.result_of(answer, verb, meanwhile=self.send)

    def state(self, **fields):
        """The publisher's state, once it has these values."""

        def matches():
            return self.states and all(getattr(self.states[-1], key) == value for key, value in fields.items())

        self.until(matches, f"a state with {fields}")
        return self.states[-1]
