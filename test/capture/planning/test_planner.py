import itertools
from functools import cache

import numpy as np
import pytest
from board_frames import BOARD, LENS, frame

from hybrid_calib_ros.basics.image_grid import cell_of
from hybrid_calib_ros.basics.poses import transformed
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.capture.display.overlay import draw_overlay
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.planning.advice import READY
from hybrid_calib_ros.capture.planning.planner import ViewPlanner
from hybrid_calib_ros.capture.planning.prediction import ErrorPrediction
from hybrid_calib_ros.capture.planning.rehearsal import rehearse
from hybrid_calib_ros.capture.state import Examined
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import random_poses, simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.solver.quick_fit import quick_fit
from hybrid_calib_ros.targets import make_target

FISHEYE = LENSES["fisheye"]


@cache
def guided(lens, noise_px=0.1):
    steps = []
    for step in itertools.islice(rehearse(lens, BOARD, 0, noise_px), 40):
        steps.append(step)
        if step[1].ready:
            break
    return steps


def scene(lens, views, seed=0, **placement):
    return simulate(lens, seed, views, board_points=BOARD.board_points(), **placement)


def assess(observations, target=BOARD):
    return ViewPlanner(target, observations.image_size).assess(observations)


@pytest.mark.parametrize("lens", [LENSES["narrow"], LENS, LENSES["ultra250"]], ids=["narrow", "small", "250"])
@pytest.mark.slow
def test_following_the_advice_leads_to_ready_and_to_a_good_calibration(lens):
    observations, assessment = guided(lens)[-1]
    assert assessment.ready
    assert assessment.advice == READY
    result = calibrate(observations)
    assert result.verdict.level == "good"
    assert ray_error_px(result.generic, lens, probe_pixels(lens, observations)) < 2.5 * assessment.predicted_error_px


def test_a_circular_fisheyes_corners_do_not_count():
    coverage = guided(LENSES["ultra250"])[-1][1].coverage
    assert not coverage.lit[0, 0]
    assert coverage.covered.mean() < 0.7 < coverage.covered_fraction


def test_the_sentence_names_the_place_and_the_tilt_of_the_suggested_pose():
    for _, assessment in guided(LENS)[:-1]:
        suggestion = assessment.suggestion
        place, _, tilt = suggestion.sentence.partition(" of the image")
        offset = suggestion.view.pixels.mean(axis=0) / LENS.image_size - 0.5
        corners = transformed(suggestion.camera_from_board, BOARD.board_points())
        distances = np.linalg.norm(corners, axis=1).reshape(6, 8)
        edges = {"left": distances[:, 0], "right": distances[:, -1], "top": distances[0], "bottom": distances[-1]}
        for side, reach in {"left": -offset[0], "right": offset[0], "top": -offset[1], "bottom": offset[1]}.items():
            assert reach > 0.05 if side in place else reach < 0.12
            assert side not in tilt or side == min(edges, key=lambda edge: edges[edge].mean())


@pytest.mark.parametrize(
    "placement",
    [{"max_tilt_rad": 0.01, "face_axis": True}, {"region": (0, 0, 0.4, 0.5)}],
    ids=["no tilt", "one corner"],
)
def test_many_poor_views_are_not_ready(placement):
    assessment = assess(scene(LENSES["pinhole"], 80, **placement).observations)
    assert not assessment.ready
    if "region" in placement:
        assert "right" in assessment.advice.partition(" of the image")[0]
    else:
        assert assessment.coverage.tilt_spread_rad < 0.05
        assert "tilt its" in assessment.advice


def test_the_same_poses_are_ready_with_good_corners_and_not_with_noisy_ones():
    observations, rng = guided(LENS)[-1][0], np.random.default_rng(0)
    noisy = [
        View(v.name, v.ids, v.board_points, v.pixels + rng.normal(0, 0.7, (len(v), 2))) for v in observations.views
    ]
    assert not assess(observations.with_views(noisy)).ready


@pytest.mark.slow
def test_the_predicted_error_is_that_of_repeated_fits():
    lens, errors, predictions = LENSES["wide"], [], []
    for seed in range(8):
        observations = scene(lens, 12, seed).observations
        fit, probes = quick_fit(observations), probe_pixels(lens, observations)
        boards = [transformed(fit.poses[view.name], view.board_points) for view in observations.views]
        predictions.append(np.mean(ErrorPrediction(fit.model, boards, fit.noise_px, probes).total_px ** 2))
        errors.append(ray_error_px(fit.model, lens, probes) ** 2)
    assert 0.7 < np.sqrt(np.mean(predictions) / np.mean(errors)) < 2  # it also allows for a field that this lens lacks


def test_a_views_gain_is_the_variance_that_adding_it_removes():
    model, probes = Equidistant(FISHEYE.image_size, np.array([740, 740, 960, 540, 0, 0, 0, 0])), probe_pixels(FISHEYE)
    poses = random_poses(FISHEYE, BOARD.board_points(), 7, np.random.default_rng(0))
    boards = transformed(np.array(poses), BOARD.board_points())
    before, after = (ErrorPrediction(model, views, 0.2, probes) for views in (boards[:-1], boards))
    left = [np.sum(getattr(after, kind) ** 2) / np.sum(getattr(before, kind) ** 2) for kind in ("total_px", "shape_px")]
    assert before.gains(boards[-1:], 48)[0] == pytest.approx(1 - np.mean(left), rel=1e-6)


def test_the_advice_outlasts_a_view_elsewhere_and_moves_on_when_given_up():
    observations = scene(FISHEYE, 7, region=(0, 0, 0.4, 1)).observations
    planner = ViewPlanner(BOARD, FISHEYE.image_size)
    first = planner.assess(observations.with_views(observations.views[:-1]))
    assert planner.assess(observations).advice == first.advice
    planner.give_up()
    assert planner.assess(observations).suggestion.place != first.suggestion.place


@pytest.mark.slow
def test_a_place_that_was_given_up_is_never_asked_for_again():
    observations = scene(FISHEYE, 7, region=(0.4, 0.4, 0.6, 0.6)).observations
    planner, places = ViewPlanner(BOARD, FISHEYE.image_size), []
    while suggestion := planner.assess(observations, {"uncovered"}).suggestion:
        assert suggestion.place_name not in places and f"the {suggestion.place_name} of" in suggestion.sentence
        places.append(suggestion.place_name)
        planner.give_up()
    assert {"top left", "bottom right"} <= set(places)


def test_the_verdicts_reasons_choose_the_kind_of_view():
    observations = guided(LENS)[-1][0]
    planner = ViewPlanner(BOARD, LENS.image_size)
    assert "tilt its" in planner.assess(observations, {"little_tilt"}).suggestion.sentence
    assessment = planner.assess(observations, {"uncovered"})
    coverage = assessment.coverage
    assert not coverage.covered[cell_of(assessment.suggestion.view.pixels, LENS.image_size, coverage.lit.shape)].all()


def test_ready_does_not_come_on_the_fewest_views_however_large_and_sharp():
    large = scene(LENSES["wide"], 6, span=(1.2, 1.6), noise_px=0.03, min_visible=0.6).observations
    assessment = assess(large)
    assert assessment.coverage.covered_fraction > 0.77 and assessment.predicted_error_px < 0.85
    assert not assessment.ready


def test_advice_that_was_followed_is_not_given_again():
    keys = [assessment.suggestion.key for _, assessment in guided(LENS)]
    assert all(earlier != later for earlier, later in itertools.pairwise(keys))


def test_two_groups_name_the_views_to_join():
    left, right = (scene(FISHEYE, 3, region=(x, 0.4, x + 0.05, 0.6), span=(0.25, 0.3)) for x in (0.15, 0.8))
    renamed = [View(f"right {v.name}", v.ids, v.board_points, v.pixels) for v in right.observations.views]
    coverage = assess(left.observations.with_views([*left.observations.views, *renamed])).coverage
    assert not coverage.connected
    assert sorted(view.name.startswith("right") for view in coverage.views_to_join) == [False, True]
    true = [
        np.linalg.norm(transformed(p, BOARD.board_points()).mean(axis=0))
        for s in (left, right)
        for p in s.poses.values()
    ]
    assert (coverage.nearest_m, coverage.farthest_m) == pytest.approx((min(true), max(true)), rel=0.05)


@pytest.mark.parametrize("size", [(16, 16), (4000, 40), (480, 752)])
def test_odd_images_and_useless_views_still_get_advice_and_an_overlay(size):
    on_a_line = View("line", np.arange(8), BOARD.board_points()[:8], np.column_stack([np.arange(8), np.ones(8)]))
    assessment = assess(Observations(size, (on_a_line,)))
    assert (assessment.ready, assessment.predicted_error_px) == (False, None)
    picture = draw_overlay(
        {"camera": np.zeros(size[::-1], np.uint8)}, Examined("no_board"), Guidance(assessment, False, assessment.advice)
    )
    assert 640 <= max(picture.shape) < 1100


def test_an_aprilgrid_is_suggested_with_its_front_to_the_camera():
    grid = make_target("aprilgrid", "6x6", 0.03, tag_spacing=0.3)
    pose = assess(Observations((752, 480), ()), grid).suggestion.camera_from_board
    assert pose[:3, 2] @ pose[:3, 3] < 0  # its y runs up, so its z points at the viewer


def test_the_overlay_marks_the_corners_the_covered_cells_and_the_outline():
    assessment, detection = guided(LENS)[3][1], BOARD.detect(frame(0))
    picture = draw_overlay(
        {"camera": frame(0)}, Examined("kept", detection), Guidance(assessment, False, assessment.advice)
    ).astype(int)
    blue, green, red = picture[:360].transpose(2, 0, 1)
    assert ((green - red)[tuple(np.rint(detection.pixels).astype(int).T[::-1])] > 80).all()
    assert np.mean((blue - red > 40)[3::20, 3::20] == assessment.coverage.covered) > 0.9
    u, v = np.rint(assessment.suggestion.outline).astype(int).T
    inside = (u >= 0) & (u < 640) & (v >= 0) & (v < 360)
    assert np.mean((red - blue)[v[inside], u[inside]] > 100) > 0.8
    assert (picture[366:] > 200).all(axis=2).sum() > 300  # the sentence
