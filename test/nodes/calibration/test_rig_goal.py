"""The same node for a rig, with the views given in the goals."""

import pytest
from hybrid_calib_ros.action import CalibrateRig
from hybrid_calib_ros.srv import GetCalibration
from ros_rig import start_for_pair, stock_rig
from solved_rigs import stored_rig, views

import hybrid_calib_ros as hc
from hybrid_calib_ros.nodes.messages.observations import observations_to_message

RIG = "hybrid_calib_rig"


@pytest.mark.slow
def test_a_few_instants_of_a_rig_that_is_still_right_go_live_only_by_force(graph):
    stock_rig(graph, stored_rig())
    start_for_pair(graph, "rig_calibration", auto_start=False)
    start_for_pair(graph, "rig_publisher")
    few = [observations_to_message(own) for own in views(3, 6).values()]

    result = graph.finish_goal(CalibrateRig, f"{RIG}/calibrate_rig", observations=few)[1]
    assert (result.live, result.decision) == (False, "less_certain"), result.message
    assert graph.call(GetCalibration, f"{RIG}/publisher/get_calibration").id == stored_rig().id
    assert result.output_folder.endswith("last-attempt") and hc.load_rig(result.output_folder).id == result.rig.id

    result = graph.finish_goal(CalibrateRig, f"{RIG}/calibrate_rig", observations=few, force=True)[1]
    assert (result.live, result.decision) == (True, "forced"), result.message
    assert graph.call(GetCalibration, f"{RIG}/publisher/get_calibration").id == result.rig.id
