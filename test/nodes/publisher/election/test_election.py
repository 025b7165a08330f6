"""One publisher for each camera, whichever starts first and whichever stops first."""

import signal

import rclpy
from hybrid_calib_ros.msg import LookupTable, PublisherClaim
from hybrid_calib_ros.srv import SetCalibration
from ros_camera import calibration, stock
from ros_driver import REMAP, Driver

from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.publisher_state import LOCKED


def make_live(graph, record):
    return graph.call(SetCalibration, "publisher/set_calibration", calibration_json=record.to_json(), force=True)


def wait_for_one_publisher(graph):
    def counts():
        nodes = graph.node.get_node_names_and_namespaces().count(("publisher", graph.namespace))
        return nodes, graph.node.count_publishers(f"{graph.namespace}/camera_info")

    graph.wait_for(lambda: counts() == (1, 1), "a single publisher")


def test_the_running_one_gets_the_calibration_and_the_lock_wins(graph):
    old, new = calibration(), calibration(1.03)
    stock(graph, old)
    daily, driver = graph.start("publisher", *REMAP), Driver(graph)
    driver.expect(old)
    spare = graph.start("publisher", *REMAP, spare=True, hand_over=True)
    graph.wait_for_log(spare, "stands by")
    wait_for_one_publisher(graph)
    assert make_live(graph, new).success
    driver.expect(new)
    driver.state(live_id=new.id, driver="live")  # as the one that stands by has asked
    assert new.id in daily.log and "publishing" not in spare.log

    assert daily.stop() == 0
    graph.wait_for_log(spare, f"publishing calibration {new.id}")
    driver.expect(new)

    locked = graph.start("publisher", *REMAP, locked=True)
    graph.wait_for_log(spare, "It is locked")
    assert not driver.state(locked=True).hands_over
    wait_for_one_publisher(graph)
    driver.expect(new)
    graph.diagnostic("publisher")
    assert make_live(graph, old).message == LOCKED

    simulated = graph.start("publisher", *REMAP, spare=True, camera_name="simulated_camera")
    assert simulated.wait() == 2 and "simulated lens" in simulated.log
    assert locked.stop(signal.SIGTERM) == 0
    driver.state(locked=False, live_id=new.id)


def test_one_in_another_namespace_follows_the_store(graph):
    store = stock(graph, calibration())
    graph.start("publisher", *REMAP)
    driver = Driver(graph)
    driver.expect(calibration())
    store.add(calibration(1.03))
    driver.expect(calibration(1.03))


def test_a_spare_one_gives_way_to_one_of_the_first_release_and_keeps_a_crashed_ones_lock(graph):
    stock(graph, calibration())
    released = rclpy.create_node("publisher", namespace=graph.namespace)
    released.create_publisher(LookupTable, "lookup_table", 1)
    spare = graph.start("publisher", spare=True)
    graph.wait_for_log(spare, "stands by")
    claims = graph.node.create_publisher(PublisherClaim, "publisher/claims", LATCHED)
    claims.publish(
        PublisherClaim(id="0", camera_name="camera", locked=True, serving=True)
    )  # and no more, as in a crash
    graph.wait_for_log(spare, "It is locked")
    released.destroy_node()
    graph.wait_for_log(spare, "takes over")
    assert make_live(graph, calibration(1.03)).message == LOCKED
