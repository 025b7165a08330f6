from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from hybrid_calib_ros.calibration import Calibration, calibrate
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.recalibration.gate.same_capture import extends
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

LENS = LENSES["wide"].scaled(0.5)
judged = partial(judge_candidate, unasked=True)


def views(seed, count, lens=LENS, **options):
    made = simulate(lens, seed, count, **{"noise_px": 0.1, **options}).observations.views
    return [replace(view, name=f"{seed} {view.name}") for view in made]


def solved(some):
    return calibrate(simulate(LENS, 0, 1).observations.with_views(some))


@cache
def start(level):
    middle = {"region": (0.35, 0.35, 0.65, 0.65), "span": (0.4, 0.5)}
    record = solved(views(1, 8, **middle) if level == "weak" else views(1, 16, min_visible=0.5))
    assert record.verdict.level == level
    return Calibration.from_json(record.to_json())  # as the publisher gives it back after a restart


def extended(level, more):
    return solved([*start(level).observations.views, *more])


@pytest.mark.parametrize("level", ["weak", "good"])
def test_a_few_more_views_replace_their_own_result_but_not_another_captures(level):
    more = views(2, 4, min_visible=0.5)
    decision = judged(extended(level, more), start(level), has_predecessor=True)
    assert (decision.accept, decision.code) == (True, "more_views")
    other = solved([*views(3, 16, min_visible=0.5), *more])
    assert not extends(other, start(level))
    assert judged(other, start("good"), has_predecessor=False).code == "less_certain"


@pytest.mark.parametrize(("added", "times_the_error", "accepted"), [(8, 1.5, True), (8, 3, False), (2, 1.5, False)])
def test_many_more_views_go_live_although_their_stated_error_wanders_up(added, times_the_error, accepted):
    result = extended("good", views(2, added, min_visible=0.5))
    result = replace(result, uncertainty_grid_px=times_the_error * start("good").uncertainty_grid_px)
    assert judged(result, start("good")).accept == accepted


def test_a_view_lost_from_the_journal_does_not_make_it_another_capture():
    assert extends(solved([*start("weak").observations.views[1:], *views(2, 4)]), start("weak"))
    assert not extends(start("weak"), start("weak"))


@pytest.mark.parametrize(("level", "has_predecessor"), [("good", False), ("weak", True)])
@pytest.mark.parametrize(
    "more",
    [lambda: views(2, 12, LENS.zoomed(1.03)), lambda: views(2, 12, LENSES["linear"].scaled(0.5))],
    ids=["focus changed", "another camera"],
)
def test_later_views_that_disagree_do_not_go_live(level, has_predecessor, more):
    assert not judged(extended(level, more()), start(level), has_predecessor=has_predecessor).accept


def test_very_noisy_later_views_do_not_spoil_a_good_result():
    noisy = [
        replace(view, pixels=view.pixels + np.random.default_rng(0).normal(0, 2.5, view.pixels.shape))
        for view in views(2, 24)
    ]
    assert not judged(extended("good", noisy), start("good"), has_predecessor=False).accept


@pytest.mark.slow
def test_a_pause_after_a_few_views_does_not_replace_a_good_calibration_unless_it_is_plainly_wrong():
    few = solved(views(4, 7, LENS.zoomed(1.03)))
    assert "uncovered" in {reason.code for reason in few.verdict.reasons}
    assert judged(few, start("good"), has_predecessor=False, unasked=False).accept
    assert judged(few, start("good"), has_predecessor=False).code == "untested"
    assert judged(solved(views(4, 7, LENS.zoomed(1.3))), start("good"), has_predecessor=False).accept
