from dataclasses import dataclass, replace

import cv2
import numpy as np
import pytest
from grid_scenes import photographs, shot

from hybrid_calib_ros.targets.circles import AsymmetricCircleGrid, CircleGrid
from hybrid_calib_ros.targets.lattices.lattice import Lattice, grid_nodes
from hybrid_calib_ros.targets.subpixel.discs import centre_and_outline, centroid_offsets

ASYMMETRIC = AsymmetricCircleGrid(4, 11, 0.02)


def test_the_asymmetric_grid_has_opencvs_geometry():
    np.testing.assert_allclose(ASYMMETRIC.board_points()[[0, 1, 4, 43]] / 0.02, [[0, 0], [2, 0], [1, 1], [6, 10]])


@pytest.mark.parametrize("turn_deg", [0, 45, 90, 180, 270])
def test_the_asymmetric_grid_has_the_same_ids_when_turned(turn_deg):
    view = shot(ASYMMETRIC, turn_deg=turn_deg, width_px=300)
    np.testing.assert_allclose(ASYMMETRIC.detect(view.image).pixels, view.truth, atol=0.05)


@dataclass(frozen=True)
class OtherCircles(CircleGrid):
    radius: float = 0.3

    def artwork(self):
        discs = super().artwork().discs
        return replace(super().artwork(), discs=np.c_[discs[:, :2], np.full(len(discs), self.radius * self.spacing_m)])


@pytest.mark.parametrize("radius", [0.08, 0.2, 0.42])
def test_circles_of_any_size_are_found(radius):
    view = shot(OtherCircles(7, 5, 0.03, radius))
    np.testing.assert_allclose(CircleGrid(7, 5, 0.03).detect(view.image).pixels, view.truth, atol=0.06)


def test_centres_are_corrected_for_perspective_without_a_pose():
    view = shot(OtherCircles(5, 4, 0.03, 0.35), tilt_deg=45, width_px=380)
    outlines = view.project((view.target.board_points()[:, None] + centre_and_outline(0.35 * 0.03)).reshape(-1, 2))
    assert np.linalg.norm(centroid_offsets(outlines.reshape(20, -1, 2)), axis=1).mean() > 0.5
    np.testing.assert_allclose(view.target.detect(view.image).pixels, view.truth, atol=0.1)


def test_a_grid_that_differs_from_its_mirror_image_says_when_it_is_mirrored():
    board = AsymmetricCircleGrid(4, 10, 0.02)
    image = shot(board, width_px=300).image
    assert board.detect(image).note == ""
    assert "mirrored" in board.detect(image[::-1]).note


def etched(view, seed):
    """The discs get a blotchy inside, as an endoscope sees it on etched metal."""
    blotches = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=view.image.shape), (0, 0), 2)
    inside = cv2.GaussianBlur(cv2.erode((view.image < 70).astype(np.float32), np.ones((3, 3))), (0, 0), 0.7)
    return (view.image + inside * np.clip(50 + 35 * blotches / blotches.std(), 0, 150)).astype(np.uint8)


@pytest.mark.parametrize("seed", range(2))
def test_every_mottled_circle_is_found(seed):
    view = shot(ASYMMETRIC, width_px=300)
    errors = np.linalg.norm(ASYMMETRIC.detect(etched(view, seed)).pixels - view.truth, axis=1)
    assert np.median(errors) < 0.15
    assert errors.max() < 1  # where a blotch as light as the paper meets the rim


def test_every_shared_etched_circle_is_found(shared):
    board = AsymmetricCircleGrid(3, 11, 0.0015)
    assert [len(board.detect(image).ids) for image in photographs(shared / "faults" / "etched-circles")] == 11 * [33]


def test_a_link_that_skipped_a_mark_is_seen():
    nodes = grid_nodes(7, 6)
    pixels = 20.0 * nodes / (1 + 0.05 * nodes[:, :1])
    kept = np.delete(np.arange(42), 37)
    nodes[35:37, 0] += 1
    strays = set(kept[Lattice(nodes[kept], pixels[kept]).strays()])
    assert {35, 36} <= strays <= {28, 29, 35, 36}  # a neighbour that is doubted too is found again
