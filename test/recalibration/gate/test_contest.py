"""How two results' stated errors are compared."""

from dataclasses import replace

import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.recalibration.gate.contest import Contest
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, simulate


@pytest.mark.slow
def test_an_earlier_releases_smaller_figure_is_no_advantage():
    result = hc.calibrate(simulate(LENSES["wide"], 0, 10, board_points=grid_points(8, 6)).observations)
    surer = replace(result, uncertainty_grid_px=result.uncertainty_grid_px / 3)

    def ratio(current):
        (errors,) = Contest(result, current, None, None).stated_errors.values()
        return errors.ratio

    assert ratio(surer) == pytest.approx(3)
    assert ratio(replace(surer, error_revision=1)) == pytest.approx(1)
