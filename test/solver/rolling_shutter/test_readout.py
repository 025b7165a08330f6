from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hard_inputs.rolling_shutter import UNDONE, codes, thinned
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rolling_shutter import simulate_recording
from hybrid_calib_ros.simulation.scenes import grid_points
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.solver.pipeline import solve
from hybrid_calib_ros.solver.rolling_shutter.readout import deskewed
from hybrid_calib_ros.solver.rolling_shutter.velocities import velocities

LENS, BOARD = LENSES["wide"], grid_points(6, 5)


def test_a_moving_board_gives_the_true_lens():
    observations = thinned(simulate_recording(LENS, 1, 8), 14)
    result, pixels = calibrate(observations), probe_pixels(LENS, observations)
    assert UNDONE in codes(result)
    assert ray_error_px(result.generic, LENS, pixels) < 3 * result.expected_error_px < 3
    assert result.rms_px == pytest.approx(0.28, abs=0.02)
    assert np.nanmax(np.abs(result.residuals_px[observations.views[0].name])) < 1  # it has a frame on one side only


@pytest.mark.slow
def test_an_image_on_its_side_is_read_out_by_columns():
    frames = simulate_recording(LENS, 2, 6)
    turned = [
        replace(view, pixels=np.column_stack([1079 - view.pixels[:, 1], view.pixels[:, 0]])).select(view.ids % 3 == 0)
        for view in frames.views
    ]
    solution, readout = deskewed(solve(thinned(Observations((1080, 1920), turned))), solve)
    assert readout.frames == pytest.approx(-0.03 * 20, rel=0.05)
    assert deskewed(solution, solve) == (solution, None)  # nothing is undone twice


def test_a_global_shutter_shows_no_readout_time():
    frames = simulate_recording(LENS, 2, 5, readout_s=0.0)
    first = solve(thinned(frames.with_views(view.select(view.ids % 3 == 0) for view in frames.views)))
    assert deskewed(first, solve) == (first, None)


def drifting(names, times):
    views = (
        View(name, np.arange(30), BOARD, 200 + BOARD * 2000 + t * np.array([3, -2]))
        for name, t in zip(names, times, strict=True)
    )
    return Observations((640, 640), tuple(views))


@pytest.mark.parametrize(
    "form", ["frame{:06d}", "cam0_{}.mp4", "14047334057328{:02d}000.png", "1404733405.7{:02d}.jpg", "2024/{}_0.jpg"]
)
def test_names_give_the_order_and_the_gaps(form):
    times = [10, 8, 12, 9, 13, 30]
    found = velocities(drifting([form.format(t) for t in times], times))
    assert [name for name, each in found.items() if not each.central] == [form.format(8), form.format(13)]
    assert form.format(30) not in found
    assert np.vstack([each.pixels for each in found.values()]) == pytest.approx(np.tile([3, -2], (150, 1)))


def test_names_without_times_give_no_speed():
    assert velocities(drifting(["left", "right", "a1", "b2", "9" * 200], range(5))) == {}


def test_a_frame_numbered_from_the_other_end_and_an_outlier_do_not_count():
    first, second, third = drifting("123", range(3)).views
    first = replace(first, pixels=first.pixels + 20 * (first.ids == 8)[:, None])
    found = velocities(Observations((640, 640), (first, second, replace(third, pixels=third.pixels[::-1]))))
    assert set(found) == {"1", "2"}
    assert found["2"].pixels == pytest.approx(np.tile([3, -2], (30, 1)), abs=1e-6)
