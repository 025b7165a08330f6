"""`calibrate` from end to end, against simulated truth and published results."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.calibration import STAGES
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, observe, simulate
from hybrid_calib_ros.simulation.truth import pose_errors, probe_pixels, ray_error_px


@cache
def solved(lens):
    scene = simulate(LENSES[lens], 0, 24)
    return scene, hc.calibrate(scene.observations)


def error_px(scene, model, **options):
    return ray_error_px(model, scene.lens, probe_pixels(scene.lens, scene.observations), **options)


def stated_px(scene, result):
    return np.sqrt(np.mean(result.uncertainty(probe_pixels(scene.lens, scene.observations)) ** 2))


def codes(result):
    return {reason.code: reason.level for reason in result.verdict.reasons}


@pytest.mark.parametrize(
    ("lens", "limit_px", "model"),
    [
        ("pinhole", 0.8, "plumb_bob"),
        ("wide", 0.6, "equidistant"),
        ("fisheye", 0.4, "equidistant"),
        ("ultra250", 0.15, "equidistant"),
        ("decentred", 1.0, "rational_polynomial"),
    ],
)
def test_any_lens_is_recovered_in_its_own_frame(lens, limit_px, model):
    scene, result = solved(lens)
    assert (result.verdict.level, result.parametric.name, result.dropped) == ("good", model, ())
    assert error_px(scene, result.generic) < 3 * stated_px(scene, result) < 3 * limit_px
    assert error_px(scene, result.parametric) < 2 * limit_px
    assert pose_errors(result.poses, scene.poses)[0] < 1.2e-3
    assert result.rms_px == pytest.approx(0.2 * np.sqrt(2), rel=0.05)
    assert result.board_bend is None


@pytest.mark.slow
def test_a_windscreen_is_followed_and_its_limits_are_stated():
    scene, result = solved("windscreen")
    assert error_px(scene, result.generic, aligned=True) < 0.2
    assert error_px(scene, result.generic) < 3 * stated_px(scene, result)
    assert {"camera_info_misfit", "asymmetric_lens"} <= set(codes(result))


def test_residuals_are_what_the_published_table_and_the_poses_give():
    scene, result = solved("fisheye")
    for view in scene.observations.views:
        pose = result.poses[view.name]
        predicted = result.generic.project(view.board_points @ pose[:3, :2].T + pose[:3, 3])
        assert predicted - view.pixels == pytest.approx(result.residuals_px[view.name], abs=0.01)


def test_every_model_is_fitted_in_the_one_frame_and_states_its_error():
    scene, result = solved("fisheye")
    pixels = probe_pixels(scene.lens)
    pixels = pixels[result.generic.covers(pixels)]
    assert len(result.models) == 10
    for name in ("scaramuzza", "equidistant", "double_sphere", "eucm", "mei"):
        apart = np.linalg.norm(result.models[name].project(result.generic.unproject(pixels)) - pixels, axis=1)
        assert result.scores[name].rms_to_generic_px == pytest.approx(np.sqrt(np.mean(apart**2)), rel=0.3, abs=0.01)
        assert np.median(apart) < 0.5
    assert result.scores["radial2"].rms_to_generic_px > 10


def test_black_corners_get_distinct_rays_and_a_large_uncertainty():
    _, result = solved("ultra250")
    diagonal = np.linspace((640, 640), (0, 0), 200)
    assert (np.diff(result.generic.unproject(diagonal)[3:, 2]) < 0).all()
    assert result.uncertainty(diagonal)[-1] > 20 * result.uncertainty(diagonal)[0]
    assert result.generic.covers(diagonal[[60, -1]]).tolist() == [True, False]


@pytest.mark.parametrize("lens", ["linear", "ultra220"])
@pytest.mark.slow
def test_the_papers_fixed_pose_method_is_selectable(lens):
    scene = simulate(LENSES[lens], 0, 30, span=(0.45, 0.8))
    result = hc.calibrate(scene.observations, method="fixed_poses")
    assert (result.method, len(result.poses)) == ("fixed_poses", 30)
    assert error_px(scene, result.generic) < min(1.5, 3 * stated_px(scene, result))


@pytest.mark.slow
def test_resampling_agrees_with_the_covariance():
    scene = simulate(LENSES["linear"], 0, 20, board_points=grid_points(8, 6))
    plain, resampled = (hc.calibrate(scene.observations, resamples=count) for count in (0, 8))
    assert plain.id == resampled.id
    assert stated_px(scene, resampled) != stated_px(scene, plain)
    assert 0.5 < stated_px(scene, resampled) / stated_px(scene, plain) < 2.5
    assert 0.4 < resampled.scores["plumb_bob"].parameter_std["fx"] / plain.scores["plumb_bob"].parameter_std["fx"] < 2.5


@pytest.mark.slow
def test_outliers_wrong_ids_and_copies_are_named_and_do_no_harm():
    scene, clean = solved("fisheye")
    rng, views, outlying = np.random.default_rng(0), [], {}
    for view in scene.observations.views:
        outlying[view.name] = np.sort(rng.choice(140, 7, replace=False))
        turns, pixels = rng.uniform(0, 2 * np.pi, 7), view.pixels.copy()
        pixels[outlying[view.name]] += 20 * np.column_stack([np.cos(turns), np.sin(turns)])
        views.append(replace(view, pixels=pixels))
    views[3] = replace(scene.observations.views[3], board_points=np.roll(views[3].board_points, 1, axis=0))
    views[5] = replace(views[5], board_points=rng.permutation(views[5].board_points))
    views += [replace(views[0], name="copy"), replace(views[1], name="line").select(np.arange(14))]
    result = hc.calibrate(scene.observations.with_views(views))

    gone = {entry.view: entry.reason for entry in result.dropped if not entry.corner_ids}
    assert set(gone) == {"view003", "view005", "copy", "line"}
    for name, words in {
        "view003": "ids are wrong",
        "view005": "no pose",
        "copy": "view000",
        "line": "one line",
    }.items():
        assert words in gone[name]
    named = {entry.view: list(entry.corner_ids) for entry in result.dropped if entry.corner_ids}
    assert named == {name: outlying[name].tolist() for name in result.poses}
    assert np.isnan(result.residuals_px["view000"][:, 0]).nonzero()[0].tolist() == named["view000"]
    assert error_px(scene, result.generic) < 1.25 * max(error_px(scene, clean.generic), stated_px(scene, clean))
    assert result.verdict.level == "good"


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.slow
def test_the_boards_bend_is_measured_however_the_board_was_turned(turned):
    bend = BoardBend((0, 0, 0.27, 0.27), ((2, 0), (0, 2)), (1e-3, -0.6e-3))
    scene = simulate(LENSES["wide"], 0, 20, board_points=grid_points(10, 10), bend=bend)
    views = list(scene.observations.views)
    for index, view in enumerate(views):
        for _ in range(index % 4 * turned):
            view = replace(view, board_points=view.board_points[:, ::-1] * (-1, 1) + (0.27, 0))
        views[index] = view
    result = hc.calibrate(scene.observations.with_views(views))
    assert result.board_bend.depth_m == pytest.approx(1.6e-3, rel=0.1)
    assert result.rms_px == pytest.approx(0.2 * np.sqrt(2), rel=0.05)
    assert error_px(scene, result.generic) < 0.8


@pytest.mark.slow
def test_small_boards_that_do_not_overlap_still_calibrate():
    scene = simulate(LENSES["wide"], 0, 20, span=(0.12, 0.16))
    result = hc.calibrate(scene.observations)
    assert len(result.poses) == 20
    assert error_px(scene, result.generic) < 3 * stated_px(scene, result) < 30
    assert "between view" in next(reason.advice for reason in result.verdict.reasons if reason.code == "disconnected")


@pytest.mark.parametrize("lens", ["narrow", "pinhole", "fisheye"])
def test_parallel_boards_fail(lens):
    result = hc.calibrate(simulate(LENSES[lens], 0, 12, max_tilt_rad=0.0, face_axis=True).observations)
    assert (result.verdict.level, result.verdict.reasons[0].code) == ("failed", "focal_length_not_fixed")
    assert hc.Calibration.from_json(result.to_json()).id == result.id


def test_weak_tilt_is_named_and_covered_by_the_uncertainty():
    scene = simulate(LENSES["linear"], 0, 20, max_tilt_rad=0.1, face_axis=True)
    result = hc.calibrate(scene.observations)
    assert codes(result)["little_tilt"] == "weak"
    assert error_px(scene, result.generic) < 3 * stated_px(scene, result)


def test_uncovered_regions_are_named_and_the_model_stays_invertible():
    scene = simulate(LENSES["wide"], 0, 15, region=(0.2, 0.3, 0.45, 0.7))
    result = hc.calibrate(scene.observations)
    assert "right" in next(reason.advice for reason in result.verdict.reasons if reason.code == "uncovered")
    assert np.isfinite(result.parametric.unproject(probe_pixels(scene.lens))).all()
    everywhere = probe_pixels(scene.lens)
    assert ray_error_px(result.generic, scene.lens, everywhere) < 3 * np.sqrt(
        np.mean(result.uncertainty(everywhere) ** 2)
    )


def test_a_wrong_image_size_is_questioned():
    views = simulate(LENSES["linear"].scaled(2 / 3), 0, 8).observations.views
    assert "off_centre" in codes(hc.calibrate(hc.Observations((1920, 1080), views)))


@pytest.mark.slow
def test_a_change_of_focus_is_named():
    scene, rng = solved("pinhole")[0], np.random.default_rng(0)
    views = [
        replace(observe(scene.lens.zoomed(1 + 0.01 * (index % 2)), grid_points(), [pose], rng).views[0], name=name)
        for index, (name, pose) in enumerate(scene.poses.items())
    ]
    assert codes(hc.calibrate(scene.observations.with_views(views)))["focus_changed"] == "weak"


def test_a_rolling_shutter_shows_as_structure_and_widens_the_uncertainty():
    (scene, clean), rng = solved("pinhole"), np.random.default_rng(0)
    views = [
        replace(view, pixels=view.pixels + (view.pixels[:, 1:] - view.pixels[:, 1].mean()) * rng.normal(0, 0.01, 2))
        for view in scene.observations.views
    ]
    result = hc.calibrate(scene.observations.with_views(views))
    assert codes(result)["structured_residuals"] == "weak"
    assert "focus_changed" not in codes(result)
    assert stated_px(scene, result) > max(3 * stated_px(scene, clean), error_px(scene, result.generic) / 3)


@pytest.mark.slow
def test_exact_corners_and_other_units_give_the_same_lens():
    scene = simulate(LENSES["linear"], 0, 10, noise_px=0)
    views = [replace(view, board_points=view.board_points * (1000, -1000) + 5000) for view in scene.observations.views]
    assert error_px(scene, hc.calibrate(scene.observations.with_views(views)).generic) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_nonsense_corners_never_give_a_usable_result(seed):
    rng = np.random.default_rng(seed)
    views = [hc.View(str(i), np.arange(24), grid_points(6, 4), rng.uniform(0, 470, (24, 2))) for i in range(6)]
    try:
        level = hc.calibrate(hc.Observations((640, 480), views)).verdict.level
    except hc.CalibrationError:
        level = "failed"
    assert level == "failed"


def test_too_few_views_are_refused_with_the_cause():
    observations = simulate(LENSES["wide"], 0, 3).observations
    views = [*observations.views[:2], observations.views[2].select(np.arange(4))]
    with pytest.raises(hc.CalibrationError, match=r"too few views: 2 .* view002 was dropped because it has 4"):
        hc.calibrate(observations.with_views(views))


@pytest.mark.parametrize("option", [{"model": "mei"}, {"method": "best"}, {"resamples": 1}, {"threads": 0}])
def test_bad_options_are_named(option):
    with pytest.raises(hc.InputError, match=next(iter(option))):
        hc.calibrate(hc.Observations((640, 480), ()), **option)


def test_progress_goes_through_the_stages_and_can_cancel():
    observations, seen = simulate(LENSES["wide"], 0, 6).observations, []
    hc.calibrate(observations, progress=lambda *report: seen.append(report))
    assert list(dict(seen).items()) == list(STAGES.items())

    def cancel(stage, fraction):
        if stage == "refinement":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hc.calibrate(observations, progress=cancel)


@pytest.mark.parametrize("name", ["zhang-1998", "euroc-aprilgrid"])
@pytest.mark.slow
def test_published_focal_lengths(shared, name):
    about = json.loads((shared / "datasets" / name / "set.json").read_text())
    result = hc.calibrate(hc.read_corners(shared / "datasets" / name / "corners.csv", image_size=about["image_size"]))
    published = about["published_result"]
    assert result.parametric.parameters[:2] == pytest.approx([published["fx"], published["fy"]], rel=0.01)
    assert result.parametric.parameters[2:4] == pytest.approx([published["cx"], published["cy"]], abs=6)
