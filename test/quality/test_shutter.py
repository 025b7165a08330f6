import pytest

from benchmarks.hard_inputs.rolling_shutter import NAMED, codes, real_corners, unsteady
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.quality.shutter import unexplained_skew
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rolling_shutter import simulate_snapshots
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.solver.pipeline import solve

LENS = LENSES["wide"]


def test_without_times_it_is_named_and_the_error_covers_it():
    observations = simulate_snapshots(LENS, 1, 0.15, views=15)
    result = calibrate(observations)
    assert (result.verdict.level, result.verdict.reasons[0].code) == ("weak", NAMED)
    assert not codes(result) & {"focus_changed", "structured_residuals"}
    assert 1 < ray_error_px(result.generic, LENS, probe_pixels(LENS, observations)) < 2 * result.expected_error_px


@pytest.mark.parametrize("fault", [{"focus": 0.01}, {"flex_m": 0.001}])
def test_other_faults_are_not_mistaken_for_it(fault):
    assert unexplained_skew(solve(unsteady(LENS, 1, 12, **fault)).fit) is None


def test_a_real_global_shutter_is_not_blamed(shared):
    observations = real_corners(shared / "datasets/euroc-aprilgrid")
    assert unexplained_skew(solve(observations.with_views(observations.views[::3])).fit) is None
