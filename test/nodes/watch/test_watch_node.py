"""A knock in a live stream, through the nodes of publish.launch.py."""

import shutil
from itertools import cycle

import numpy as np
import pytest
from hybrid_calib_ros.srv import GetCalibration
from known_rigs import moved
from room_pair import KNOCK, instants, subject
from ros_camera import image_message
from ros_rig import SIDES, Pair, start_for_pair, stock_rig
from solved_rigs import PAIR, stored_rig
from tf2_msgs.msg import TFMessage

from benchmarks.knocks.drift import ALLOWED_MRAD
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.rigs import matrix_of
from hybrid_calib_ros.rig import Rig
from hybrid_calib_ros.simulation.room import knocked

pytestmark = pytest.mark.slow

QUICK = {"period": 0.01, "scenes": 8}
WATCH = "hybrid_calib_rig/watch"
under_launch = [pytest.mark.thorough, pytest.mark.skipif(not shutil.which("ros2"), reason="the wheels have no ros2")]


def driving(pair, *turn, sides=SIDES):
    """What sends the next scene. They come in no fixed order, since a sampler could lock onto a cycle."""
    scenes = [[image_message(instant[side]) for side in sides] for instant in instants(*turn)]
    order = cycle(np.concatenate([np.random.default_rng(seed).permutation(len(scenes)) for seed in range(20)]))

    def send():
        pair.images = scenes[next(order)]
        pair.send()

    return send


def finding(graph, status, send):
    def says_so(report):
        return {each.key: each.value for each in report.values}["status"] == status

    return graph.diagnostic(WATCH, says_so, meanwhile=send)


def rows_apart_px(pair):
    """Of one point, as the knocked cameras see it, in the rectified images."""
    point, mounts = np.array([0.3, 0.1, 2.0]), knocked(PAIR.camera_from_rig, "right", np.array(KNOCK) / 1e3)
    raw = [PAIR.lenses[side].project(moved(mounts[side], point)[None])[0] for side in SIDES]
    (left, right), _ = pair.rectified_spots(raw)
    return abs(left[1] - right[1])


def start_mending(graph, by_launch):
    if not by_launch:
        start_for_pair(graph, "rig_publisher")
        start_for_pair(graph, "rectify")
        return start_for_pair(graph, "watch", mend=True, **QUICK)
    (graph.folder / "quick.yaml").write_text(f"watch:\n  ros__parameters: {QUICK}")
    images = ",".join(f"{graph.namespace}/{side}/image_raw" for side in SIDES)
    arguments = [f"image:={images}", "camera_name:=left,right", f"params_file:={graph.folder}/quick.yaml"]
    return graph.run(
        [
            "ros2",
            "launch",
            "hybrid_calib_ros",
            "publish.launch.py",
            "rig:=true",
            "rectify:=true",
            "mend:=true",
            *arguments,
        ]
    )


@pytest.mark.parametrize("by_launch", [False, pytest.param(True, marks=under_launch)])
def test_a_knock_ends_with_mended_transforms_camera_infos_and_rows_and_can_be_rolled_back(graph, by_launch):
    board, store = stored_rig(), stock_rig(graph, stored_rig())
    watch = start_mending(graph, by_launch)
    pair, transforms = Pair(graph), graph.listen(TFMessage, "/tf_static", LATCHED)
    at_rest, after_knock = driving(pair), driving(pair, KNOCK)
    before = pair.expect(board)
    assert rows_apart_px(pair) > 0.6
    assert finding(graph, "right", at_rest).message.startswith("right. The rows are 0.")

    graph.wait_for(lambda: pair.rigs[-1].mended_from == board.id, "a mend", meanwhile=after_knock, timeout_s=300)
    mend = Rig.from_json(pair.call(GetCalibration, "get_calibration").calibration_json)
    assert (np.abs(subject().error_mrad(mend, {"right": KNOCK})) < ALLOWED_MRAD).all()
    assert store.load().record.id == mend.id and store.board_calibration(mend).record.id == board.id
    assert list(pair.expect(mend)[1].r) != list(before[1].r)

    def has_the_mend():
        links = {each.child_frame_id: matrix_of(each.transform) for each in transforms[-1].transforms}
        return np.allclose(links["right_optical"] @ mend.camera_from_rig["right"], np.eye(4))

    pair.until(has_the_mend, "the mended transform")
    pair.until(lambda: rows_apart_px(pair) < 0.15, "mended rows")
    finding(graph, "right", after_knock)

    assert pair.trigger("rollback").success
    graph.wait_for_log(watch, "a mend was refused", meanwhile=after_knock, timeout_s=300)
    assert store.load().record.id == board.id


@pytest.mark.parametrize("locked", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_by_default_or_under_a_lock_a_knock_is_only_reported(graph, locked):
    store, pair = stock_rig(graph, stored_rig()), Pair(graph)
    start_for_pair(graph, "rig_publisher", locked=locked)
    watch = start_for_pair(graph, "watch", **QUICK, **{"mend": True} if locked else {})
    if locked:
        graph.wait_for_log(watch, "locked", meanwhile=driving(pair, KNOCK), timeout_s=300)
    report = finding(graph, "off", driving(pair, KNOCK))
    assert report.level == report.ERROR and "a camera has turned" in report.message
    assert store.load().record.id == stored_rig().id


def test_swapped_cameras_are_an_error_until_they_are_put_back(graph):
    stock_rig(graph, stored_rig())
    pair = Pair(graph)
    start_for_pair(graph, "rig_publisher")
    watch = start_for_pair(graph, "watch", **QUICK)
    swapped = driving(pair, sides=SIDES[::-1])
    report = graph.diagnostic(WATCH, lambda report: report.level == report.ERROR, meanwhile=swapped)
    values = {each.key: each.value for each in report.values}
    assert (values["id"], values["status"], values["cause"]) == (stored_rig().id, "unknown", "behind")
    assert "left and right seem to be swapped" in report.message
    graph.wait_for_log(watch, "swapped", meanwhile=swapped)
    assert finding(graph, "right", driving(pair)).level == report.OK
