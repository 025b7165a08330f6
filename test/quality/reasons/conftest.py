import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, simulate
from hybrid_calib_ros.solver.pipeline import solve
from hybrid_calib_ros.solver.problem import no_checkpoint


@pytest.fixture(scope="session")
def sound():
    """The measures of a good capture of a wide lens, whose tolerance is 1 px. Tests change them one by one."""
    scene = simulate(LENSES["wide"].scaled(0.5), 0, 14, noise_px=0.05, board_points=grid_points(9, 6), min_visible=0.5)
    with np.errstate(all="ignore"):
        solution = solve(scene.observations)
        uncertainty = Uncertainty.of(solution.fit, solution.regions.centres(solution.regions.covered))
    return Measures.of(solution, hc.calibrate(scene.observations), uncertainty, None, None, no_checkpoint)
