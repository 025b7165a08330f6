import numpy as np
import pytest
from known_cameras import sphere
from known_rigs import RIGHT, mounted, moved

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.models.latlon import LatLon
from hybrid_calib_ros.models.pinhole import PlumbBob
from hybrid_calib_ros.models.stereo import StereoPair
from hybrid_calib_ros.readout import Readout

NORMAL = PlumbBob((320, 240), [280, 281, 163, 117, -0.2, 0.06, 1e-3, -2e-3, 0.01])
NARROW = PlumbBob((256, 200), [900, 900, 125, 103, 0.1, 0, 0, 0, 0])
FISHEYE = Equidistant((300, 300), [68, 68, 152, 147, 0.01, -0.002, 0, 0])  # 250 degrees
# The two lenses, the second's mount, and the quarter turns.
PAIRS = {
    "ordinary": (NORMAL, NORMAL, RIGHT, (0, 0)),
    "mixed": (FISHEYE, NARROW, mounted((0.1, 0, 0), (8, 20, 0)), (0, 0)),
    "fisheyes": (FISHEYE, FISHEYE, RIGHT, (0, 0)),
    "fisheyes on a corner": (FISHEYE, FISHEYE, mounted((0.1, 0, -0.1), (0, 90, 0)), (0, 0)),
    "second below": (NORMAL, NORMAL, mounted((0.003, 0.1, 0), (1, 1, 1)), (1, 1)),
    "second above": (NORMAL, NORMAL, mounted((0.003, -0.1, 0), (1, 1, 1)), (3, 3)),
    "swapped": (NORMAL, NORMAL, np.linalg.inv(RIGHT), (2, 2)),
    "second upside down": (NORMAL, NORMAL, mounted((0.1, 0, 0), (0, 0, 179)), (0, 2)),
    "first upside down": (NORMAL, NORMAL, mounted((-0.1, 0, 0), (0, 0, 179)), (2, 0)),
    "converging": (NARROW, NARROW, mounted((1.0, 0, 0.27), (1, -30, 0)), (0, 0)),
}


def inside(model, pixels):
    return ((pixels >= 0) & (pixels <= np.array(model.image_size) - 1)).all(axis=1)


def seen_by_both(first, second, mount):
    points = first.unproject(np.random.default_rng(0).uniform(0, first.image_size, (3000, 2)))
    points = points[points[:, 2] > np.cos(np.radians(110))]  # a real fisheye's corners are dark
    points *= np.random.default_rng(1).uniform(1.5, 2.5, (len(points), 1))
    pixels = first.project(points), second.project(moved(mount, points))
    both = inside(first, pixels[0]) & inside(second, pixels[1])
    return points[both], pixels[0][both], pixels[1][both]


@pytest.mark.parametrize("projection", ["pinhole", "latlon"])
@pytest.mark.parametrize("name", PAIRS)
def test_a_point_has_one_row_and_its_disparity_gives_its_place(name, projection):
    first, second, mount, turns = PAIRS[name]
    pair = StereoPair.of(first, second, mount, projection)
    assert (pair.turns, pair.vertical, pair.swapped) == (
        turns,
        name in ("second below", "second above"),
        name == "swapped",
    )
    points, *raw = seen_by_both(first, second, mount)
    left, right = (pair.rectify_pixels(side, raw[side]) for side in (0, 1))
    kept = inside(pair.models[0], left) & inside(pair.models[1], right)
    assert kept.mean() > (0.9 if projection == "latlon" else 0.1 if name.startswith("fisheyes") else 0.6)
    assert np.abs(left - right)[kept, 1].max() < 1e-6
    rectified = points[kept] @ pair.rotations[0].T
    if projection == "pinhole":
        for side, pixels in enumerate((left, right)):
            projected = np.column_stack([rectified, np.ones(len(rectified))]) @ pair.projection_matrix(side).T
            assert np.abs(projected[:, :2] / projected[:, 2:] - pixels[kept]).max() < 1e-6
        assert pair.projection_matrix(1)[0, 3] < 0 and not pair.projection_matrix(0)[:, 3].any()
    else:
        a, b = (
            (pixels[kept, 0] - m.parameters[2]) / m.parameters[0]
            for pixels, m in zip((left, right), pair.models, strict=True)
        )
        assert np.allclose(pair.baseline_m * np.cos(b) / np.sin(a - b), np.linalg.norm(rectified, axis=1))
    assert np.array_equal(pair.models[0].parameters, pair.models[1].parameters) == (name != "converging")


@pytest.mark.parametrize("name", PAIRS)
def test_a_pinhole_pair_has_no_empty_pixel_and_the_maps_follow_the_rotations(name):
    pair = StereoPair.of(*PAIRS[name][:3])
    for side, source in enumerate(pair.sources):
        v, u = np.indices(source.image_size[::-1], dtype=np.float32)
        sources = pair.rectifier(side).rectify(np.dstack([u, v]) + 1).reshape(-1, 2) - 1
        assert sources.min() >= 0
        expected = np.indices(pair.models[side].image_size[::-1]).reshape(2, -1)[::-1].T
        rays = pair.models[side].unproject(expected[::37]) @ pair.rotations[side]
        assert np.abs(source.project(rays) - sources[::37]).max() < 1 / 32


def test_latlon_keeps_what_fisheyes_see_behind_them_from_binned_images_too():
    binned = Readout((2, 2))
    pair = StereoPair.of(FISHEYE, FISHEYE, RIGHT, "latlon", readouts=(binned, binned))
    raw = binned.from_full(FISHEYE.project(np.array([[0.1, np.sin(2.0), np.cos(2.0)]])))
    v, u = np.indices((150, 150), dtype=np.float32)
    column, row = pair.rectify_pixels(0, raw)[0].round().astype(int)
    assert np.abs(pair.rectifier(0).rectify(np.dstack([u, v]))[row, column] - raw).max() < 1


def test_latlon_has_an_inverse_and_a_jacobian():
    model, rays = LatLon((200, 200), [50, 51, 100, 99]), sphere(200)
    pixels, slopes = model.project_with_jacobian(rays)
    assert np.allclose(model.unproject(pixels), rays)
    assert np.allclose((model.project(rays + 1e-8) - pixels) / 1e-8, slopes.sum(axis=2), rtol=1e-3, atol=1e-3)


def test_the_size_is_the_smaller_one_after_the_turn_unless_it_is_given():
    assert StereoPair.of(NORMAL, FISHEYE, RIGHT).models[0].image_size == (300, 240)
    assert StereoPair.of(*PAIRS["second below"][:3]).models[1].image_size == (240, 320)
    chosen = StereoPair.of(NORMAL, NORMAL, RIGHT, image_size=(100, 50), field_of_view_deg=90).models[0]
    assert chosen.image_size == (100, 50) and chosen.parameters[0] == pytest.approx(50)


@pytest.mark.parametrize(
    ("mount", "projection", "cause"),
    [
        (np.eye(4), "pinhole", "same place"),
        (np.eye(3), "pinhole", "4x4"),
        (mounted((0.1, 0, -0.1), (0, 90, 0)), "latlon", "share no view"),
        (mounted((0, 0, -0.1), (0, 180, 0)), "pinhole", "share no view"),
        (mounted((0, 0, 0.1)), "pinhole", "along the line between them"),
        (RIGHT, "equidistant", "pinhole or latlon"),
    ],
)
def test_what_is_no_pair_is_refused_with_the_cause(mount, projection, cause):
    with pytest.raises(InputError, match=cause):
        StereoPair.of(NORMAL, NORMAL, mount, projection)
