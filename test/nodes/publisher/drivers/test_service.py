"""Which SetCameraInfo services are safe to call, on graphs that have the shapes of real drivers."""

import pytest
import rclpy
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.nodes.publisher.drivers.service import info_topics_behind

# Each node's name, its services and its CameraInfo topics. The first service is the one to call.
SHARED = {
    "depthai-ros": [("oak", ["~/set_camera_info"] * 2, ["oak/rgb/camera_info", "oak/left/camera_info"])],
    "two usb_cams on Humble": [(name, ["set_camera_info"], [f"{name}/camera_info"]) for name in ("a", "b")],
    "two of one name": [("usb_cam", ["set_camera_info"], [f"{name}/camera_info"]) for name in ("a", "b")],
}
OWN = {
    "a stereo driver": [("pair", ["~/l/set_camera_info", "~/r/set_camera_info"], ["l/camera_info", "r/camera_info"])],
    "beside its images": [("rgbd", ["rgb/set_camera_info"], ["depth/camera_info", "rgb/camera_info"])],
    "two topics of one camera": [("camera", ["~/set_camera_info"], ["camera_info", "rectified_info"])],
    "a restarted driver": [("camera", ["~/set_camera_info"], ["camera_info"])] * 2,
}


@pytest.mark.parametrize("shape", SHARED | OWN)
def test_a_service_that_serves_several_cameras_is_refused(graph, request, shape):
    nodes = []
    for name, services, topics in (SHARED | OWN)[shape]:
        nodes.append(rclpy.create_node(name, namespace=graph.namespace))
        request.addfinalizer(nodes[-1].destroy_node)
        for each in services:
            nodes[-1].create_service(SetCameraInfo, each, lambda _, response: response)
        for each in topics:
            nodes[-1].create_publisher(CameraInfo, each, 1)
    _, services, topics = (SHARED | OWN)[shape][0]
    service = nodes[0].resolve_service_name(services[0])
    if shape in OWN:
        assert info_topics_behind(graph.node, service) == [f"{graph.namespace}/{each}" for each in topics]
    else:
        with pytest.raises(CalibrationError, match="would overwrite them all"):
            info_topics_behind(graph.node, service)
