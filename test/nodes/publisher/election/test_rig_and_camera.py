"""A rig's publisher and the publishers of one of its cameras, as they come and go."""

import time

import numpy as np
import pytest
from ros_rig import Pair, start_for_pair, stock_rig
from solved_rigs import another_capture, stored_rig

from hybrid_calib_ros.nodes.messages.publisher_state import LOCKED
from hybrid_calib_ros.nodes.publisher.election import claims

WARN = b"\x01"


@pytest.mark.slow
def test_a_rig_displaces_a_cameras_publisher_unless_that_is_locked(graph):
    rig, pair = stored_rig(), Pair(graph)
    left_namespace = f"{graph.namespace}/left/hybrid_calib"

    def start_left(**parameters):
        remap = ("-r", f"image:={graph.namespace}/left/image_raw")
        return graph.start("publisher", *remap, namespace=left_namespace, camera_name="left", **parameters)

    def expect(*, stereo):
        def is_so(*infos):
            return all(np.array_equal(info.r, np.eye(3).ravel()) != stereo for info in infos)

        infos = pair.instant(pair.left.infos, pair.right.infos, condition=is_so)
        assert [info.k[0] for info in infos] == [lens.parametric.parameters[0] for lens in rig.cameras.values()]
        pair.until(lambda: graph.node.count_publishers(f"{left_namespace}/camera_info") == 1, "a single publisher")

    stock_rig(graph, rig)
    daily = start_left()
    pair.left.expect(rig.cameras["left"])
    rigs = start_for_pair(graph, "rig_publisher")
    expect(stereo=True)
    assert "It is a rig's" in daily.log

    locked = start_left(locked=True)
    expect(stereo=False)
    assert pair.make_live(another_capture(1), force=True).message == LOCKED
    assert "Another publisher serves left" in pair.state(locked=True, driver="unknown").driver_note
    status = graph.diagnostic("hybrid_calib_rig/publisher", meanwhile=pair.send)
    assert status.level == WARN and "another publisher serves left" in status.message

    assert locked.stop() == 0
    expect(stereo=True)
    pair.state(locked=False, driver="other")
    assert pair.trigger("hand_over").success

    assert rigs.stop() == 0
    pair.left.state(driver="stereo", live_id=rig.cameras["left"].id)
    assert pair.left.info().k[0] == rig.cameras["left"].parametric.parameters[0]
    answers = {(info.header.stamp.sec, info.header.frame_id) for info in pair.left.infos}
    assert len(answers) == len(dict(answers))  # the rig and a camera's publisher never answered the same image


def test_a_newcomer_that_hears_only_a_standby_goes_on_listening_for_the_one_that_serves(graph, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(graph.home))
    monkeypatch.setattr(claims, "LISTEN_IF_SPARE_S", 1000.0)
    monkeypatch.setattr(claims, "_LISTEN_IF_IN_USE_S", 1000.0)
    standby, newcomer = (
        claims.Claims(graph.node, graph.namespace, claims.new_claim("left", locked=locked, spare=False), lambda: None)
        for locked in (False, True)
    )
    for each in (standby, newcomer):
        each.enter(0.0)
    graph.wait_for(newcomer.others, meanwhile=lambda: standby.publish(serving=False))
    time.sleep(0.3)
    assert not newcomer.are_settled(newcomer.others())
    standby.publish(serving=True)
    standby.publish(serving=False)
    graph.wait_for(lambda: newcomer.are_settled(newcomer.others()))
