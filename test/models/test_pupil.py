from dataclasses import replace

import numpy as np
import pytest

from hybrid_calib_ros.models.pupil import NearModel, from_pupil, toward_distance
from hybrid_calib_ros.simulation.lenses import LENSES

LENS = replace(LENSES["ultra220"], pupil_m=0.006)


def points_at(distances_m):
    rng = np.random.default_rng(0)
    angle, around = rng.uniform(0, 1.7, 200), rng.uniform(0, 2 * np.pi, 200)
    angle[0] = 0
    rays = np.column_stack([np.sin(angle) * np.cos(around), np.sin(angle) * np.sin(around), np.cos(angle)])
    return rays * rng.choice(distances_m, (200, 1))


def test_near_points_land_where_the_lens_puts_them():
    points = points_at([0.08, 0.3, 1e4])
    assert np.abs(LENS.project(points) - LENS.project_near(points)).max() > 10
    assert NearModel(LENS, LENS.pupil_m).project(points) == pytest.approx(LENS.project_near(points), abs=1e-6)


def test_a_point_at_the_working_distance_is_its_own_central_point():
    points = points_at([0.2])
    central = toward_distance(from_pupil(points, 0.006)[0], 0.006, 0.2)
    assert 0.2 * central / np.linalg.norm(central, axis=1, keepdims=True) == pytest.approx(points, abs=1e-10)


@pytest.mark.parametrize("distance_m", [None, 0.15])
def test_the_jacobian_is_the_slope_of_the_projection(distance_m):
    model, points = NearModel(LENS, -0.004 if distance_m else 0.006, distance_m), points_at([0.08, 0.5])
    slopes = [(model.project(points + 1e-7 * axis) - model.project(points - 1e-7 * axis)) / 2e-7 for axis in np.eye(3)]
    assert model.project_with_jacobian(points)[1] == pytest.approx(np.stack(slopes, axis=2), abs=0.02)


def test_points_with_no_direction_have_no_pixel():
    model = NearModel(LENS, 0.006, 0.3)
    assert np.isnan(model.project([[np.nan, 0, 1], [0, 0, -1]])).all()
    assert model.project([]).shape == (0, 2)
