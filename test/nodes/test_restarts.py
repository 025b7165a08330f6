"""The nodes themselves under SIGKILL and on a full disk. HYBRID_CALIB_KILLS sets the number of kills."""

import os
import signal
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.srv import GetObservations, SetCalibration
from ros_camera import Camera, calibration, stock
from ros_graph import network_of_its_own

from benchmarks.unattended.power_cuts import small_disk
from hybrid_calib_ros.nodes.common.qos import LATCHED


@pytest.mark.slow
def test_a_killed_robot_comes_back_with_a_whole_calibration_and_its_views(graph):
    # A process that is killed in mid-send can block Fast DDS's shared memory for its peers, the probe among them.
    # Discovery on loopback always brings shared memory with it, so this runs over UDP in a network of its own.
    graph.run_in_namespace(network_of_its_own(), kill_and_restart)


def kill_and_restart(graph):
    records, rng = [calibration(), calibration(1.03)], np.random.default_rng(0)
    stock(graph, records[0], camera_name="front")
    graph.start("simulated_camera", "-r", "capture/coverage:=coverage", scale=1 / 3)
    allowed, acknowledged, sent = {records[0].id: records[0]}, 0, 0
    for life in range(int(os.environ.get("HYBRID_CALIB_KILLS", "2")) + 1):
        # A killed node lingers in the graph for a while, so each life gets names of its own.
        here = f"life{life}/"
        renamed = ["capture/get_observations", "publisher/set_calibration", "camera_info", "lookup_table"]
        remaps = [part for name in renamed for part in ("-r", f"{name}:={here}{name}")]
        capture = graph.start("capture", *remaps, "-r", "capture/coverage:=coverage", camera_name="front")
        publisher = graph.start("publisher", *remaps, camera_name="front")
        outputs, coverage = Camera(graph, "unused", outputs=here), graph.listen(Coverage, "coverage", LATCHED)

        live = allowed[outputs.table().calibration_id]
        assert np.array_equal(outputs.table().control_points, live.generic.control_points.ravel())
        assert graph.wait_for(lambda o=outputs: o.infos)[0].k[0] == live.parametric.parameters[0]
        assert "FALLING BACK" not in publisher.log
        assert len(graph.call(GetObservations, f"{here}capture/get_observations").observations.views) >= acknowledged

        graph.wait_for(lambda c=coverage: c and c[-1].view_count)
        client, deadline = (
            graph.client(SetCalibration, f"{here}publisher/set_calibration"),
            time.monotonic() + rng.uniform(0.2, 1),
        )
        while time.monotonic() < deadline:
            sent += 1
            new = replace(records[sent % 2], id=f"{sent:032x}")
            answer = client.call_async(SetCalibration.Request(calibration_json=new.to_json(), force=True))
            graph.wait_for(lambda a=answer, d=deadline: a.done() or time.monotonic() > d)
            live = new if answer.done() and answer.result().success else live
            allowed = {live.id: live, new.id: new}
        for node in (publisher, capture):
            node.stop(signal.SIGKILL)
        acknowledged = coverage[-1].view_count


def test_a_full_disk_keeps_the_old_calibration_until_there_is_room(graph):
    with small_disk(2**21) as (graph.home, mounted):
        stock(graph, calibration())
        if mounted:
            with suppress(OSError):
                (graph.home / "ballast").write_bytes(bytes(2**21))
        publisher = graph.start("publisher", prefix=() if mounted else ("prlimit", "--fsize=65536:unlimited"))
        camera, new = Camera(graph), calibration(1.03)
        request = {"calibration_json": new.to_json(), "force": True}
        answer = graph.call(SetCalibration, "publisher/set_calibration", **request)
        assert not answer.success and "cannot write" in answer.message
        camera.expect(calibration())
        if mounted:
            (graph.home / "ballast").unlink()
        else:
            graph.run(["prlimit", "--fsize=unlimited", f"--pid={publisher.popen.pid}"]).wait()
        assert graph.call(SetCalibration, "publisher/set_calibration", **request).success
        camera.expect(new)
