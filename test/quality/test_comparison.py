import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.quality.comparison import compare
from hybrid_calib_ros.simulation.lenses import LENSES


@pytest.mark.parametrize("name", ["pinhole", "ultra220"])
def test_a_turned_frame_is_found_and_explains_the_whole_difference(name):
    lens, turn = LENSES[name], Rotation.from_rotvec([0.004, -0.007, 0.002])
    turned = GenericModel.resample(
        lambda pixels: lens.unproject(pixels) @ turn.as_matrix(), lens.image_size, np.ones((32, 32), bool)
    )
    result = compare(lens, turned)
    assert result.rotation_vector_rad == pytest.approx(turn.as_rotvec(), abs=3e-5)
    assert result.rms_px > 2
    assert result.aligned_rms_px < 0.02 * result.rms_px


def test_a_change_of_focal_length_is_no_rotation():
    lens = LENSES["wide"]
    result = compare(lens, lens.zoomed(1.005))
    pixels = cell_centres(lens.image_size, result.difference_px.shape)
    expected = (1 - 1 / 1.005) * np.linalg.norm(pixels - lens.centre_px, axis=1)
    assert result.difference_px.ravel() == pytest.approx(expected, rel=0.01)
    assert (result.max_px, result.aligned_rms_px) == pytest.approx((expected.max(), result.rms_px), rel=0.01)


def test_a_circular_fisheye_equals_itself_inside_its_circle():
    result = compare(LENSES["ultra"], LENSES["ultra"])
    assert result.max_px < 1e-9
    assert 0.6 < result.image_share < np.pi / 4


def test_different_sizes_are_refused():
    with pytest.raises(InputError, match="1920x1080 and 960x540"):
        compare(LENSES["wide"], LENSES["wide"].scaled(0.5))
