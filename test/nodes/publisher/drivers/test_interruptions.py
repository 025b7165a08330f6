"""A rig's publisher that is displaced or stopped between two drivers, and the threads that call them."""

import os
import shutil
import signal
import time

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from hybrid_calib_ros.msg import PublisherClaim
from ros_driver import factory_info
from ros_rig import FACTORY, Pair, numbers, start_for_pair, stock_rig
from solved_rigs import stored_rig
from std_srvs.srv import Trigger

from hybrid_calib_ros.nodes.common.qos import LATCHED

pytestmark = pytest.mark.slow

# Python runs it at its start. It logs each call into rclpy's Node from a thread other than the executor's.
SITECUSTOMIZE = """
import threading

def log_call(frame, event, _):
    if event == "call" and frame.f_globals.get("__name__") == "rclpy.node":
        print("off the executor:", frame.f_code.co_name, flush=True)

threading.setprofile(log_call)
"""


@pytest.fixture(scope="module")
def robot(module_graph):
    graph = module_graph
    graph.under_way = stock_rig(graph, stored_rig()).folder.parent / "under-way"
    (graph.folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    path = os.pathsep.join([str(graph.folder), os.environ["PYTHONPATH"]])
    graph.publisher = start_for_pair(graph, "rig_publisher", environment={"PYTHONPATH": path})
    graph.pair = Pair(graph)
    graph.live = numbers(graph.pair.expect(stored_rig()))
    return graph


def hand_over(pair, between=lambda: None):
    """`between` is called when the left driver has answered and the right one has been asked."""

    def answer_late(*call):
        del pair.right.answer_call
        between()
        time.sleep(1.0)  # for the publisher to act on it
        return pair.right.answer_call(*call)

    pair.left.holds = factory_info()
    pair.right.holds = factory_info(410.0)
    pair.state(driver="other", locked=False)
    pair.right.answer_call = answer_late
    answer = pair.graph.client(Trigger, "hybrid_calib_rig/publisher/hand_over").call_async(Trigger.Request())
    return pair.graph.result_of(answer, "the hand-over", meanwhile=pair.send, timeout_s=30)


def test_only_the_executors_thread_makes_and_destroys_entities(robot):
    assert hand_over(robot.pair).success
    calls = {line.split()[-1] for line in robot.publisher.log.splitlines() if line.startswith("off the executor:")}
    assert "get_node_names_and_namespaces" in calls
    assert not [name for name in calls if name.startswith(("create_", "destroy_"))]


def test_what_a_kill_between_the_drivers_leaves_on_disk_is_undone(robot):
    pair, left_behind = robot.pair, robot.folder / "left behind"
    assert hand_over(pair, lambda: shutil.copytree(robot.under_way, left_behind)).success
    pair.state(driver="live")
    pair.right.holds = factory_info(410.0)
    pair.state(driver="other")
    status = robot.diagnostic("hybrid_calib_rig/publisher", meanwhile=pair.send)
    assert status.level == DiagnosticStatus.WARN and "that of right does not hold" in status.message
    shutil.copytree(left_behind, robot.under_way, dirs_exist_ok=True)
    robot.wait_for_log(robot.publisher, "was cut short", meanwhile=pair.send)
    assert pair.held() == FACTORY and not (robot.under_way / "unfinished").exists()


@pytest.mark.parametrize("namespace", ["right/hybrid_calib", "hybrid_calib_rig"])
def test_a_better_publisher_has_to_wait_for_the_hand_over(robot, namespace):
    topic = f"{namespace}/publisher/claims"
    claims, heard = robot.node.create_publisher(PublisherClaim, topic, LATCHED), robot.listen(PublisherClaim, topic)
    rival = PublisherClaim(id="0", camera_name="right", locked=True)
    robot.wait_for(lambda: claims.get_subscription_count() == 2 and heard and heard[-1].serving)
    answer = hand_over(robot.pair, lambda: claims.publish(rival))
    assert answer.success and robot.pair.held() == robot.live
    robot.pair.until(lambda: heard[-1].id != rival.id and not heard[-1].serving, "it to stand down")
    rival.leaving = True
    claims.publish(rival)
    robot.pair.until(lambda: heard[-1].serving, "it to take over again")
    robot.pair.expect(stored_rig())


def test_a_stopped_publisher_finishes_the_hand_over_and_answers(robot):
    answer = hand_over(robot.pair, lambda: robot.publisher.popen.send_signal(signal.SIGINT))
    assert answer.success and robot.pair.held() == robot.live
    assert robot.publisher.wait() == 0 and not (robot.under_way / "unfinished").exists()
