"""A camera's publisher beside the store of a rig that has a lens for it."""

import pytest
from hybrid_calib_ros.srv import GetCalibration
from ros_rig import stock_rig
from solved_rigs import another_capture, stored_rig

from hybrid_calib_ros.recalibration.store import Store


@pytest.mark.slow
def test_a_rigs_lens_is_weighed_after_the_start_and_one_that_is_no_better_stays_off(graph):
    own = stored_rig().cameras["left"]
    Store(graph.home / "hybrid_calib_ros" / "left" / "history").add(own)
    stock_rig(graph, another_capture(1))
    publisher = graph.start("publisher", camera_name="left")
    graph.wait_for_log(publisher, "does not take its lens from the rig rig_left_right")
    assert "not clearly surer" in publisher.log
    assert graph.call(GetCalibration, "publisher/get_calibration").id == own.id
