from dataclasses import replace

import pytest

from hybrid_calib_ros.capture.solving.attempt import LOCKED, ROLLED_BACK, UNAVAILABLE, Attempt
from hybrid_calib_ros.capture.solving.auto_start import FIRST_PAUSE_S, PAUSE_S, STALL_S, TRICKLE_S, AutoStart, Standing

CAPTURE = Standing("a", 10, 0.5, open=True)


def solves(standing_at, seconds, decision="first", auto_start=None):
    """When, and from how many views."""
    auto_start, found = auto_start or AutoStart(), []
    for now_s in range(seconds):
        auto_start.follow(standing := standing_at(now_s), now_s)
        if auto_start.cause(now_s):
            found.append((now_s, standing.view_count))
            auto_start.started(now_s)
            attempt = Attempt(standing.capture_id, standing.view_count, decision=decision, saved=True)
            auto_start.ended(attempt, now_s, automatic=True)
    return found


@pytest.mark.parametrize(
    ("capture", "expected"),
    [
        (replace(CAPTURE, ready=True), [(0, 10)]),
        (CAPTURE, [(PAUSE_S, 10)]),
        (replace(CAPTURE, view_count=3), [(FIRST_PAUSE_S, 3)]),
        (replace(CAPTURE, view_count=0), []),
        (replace(CAPTURE, open=False), []),
    ],
)
def test_views_that_stay_as_they_are_get_solved_once(capture, expected):
    assert solves(lambda _: capture, 1000) == expected


def test_a_capture_that_advances_is_left_alone_for_longer_than_one_that_only_grows():
    advancing = solves(lambda s: replace(CAPTURE, view_count=s // 4, progress=s / 200), 150)
    assert [when for when, _ in advancing] == [4 + TRICKLE_S, 4 + 2 * TRICKLE_S]
    assert solves(lambda s: replace(CAPTURE, view_count=5 + s // 4), 40)[0][0] == STALL_S


def test_a_long_capture_costs_a_few_solves_and_its_last_view_is_in_the_last():
    found = solves(lambda s: replace(CAPTURE, view_count=min(10 + s, 200), ready=True), 300)
    assert len(found) < 15 and found[-1][1] == 200 and found[-1][0] <= 190 + PAUSE_S


def test_a_silent_node_is_tried_ever_more_slowly():
    assert [when for when, _ in solves(lambda _: replace(CAPTURE, ready=True), 60, UNAVAILABLE)] == [0, 5, 15, 35]


@pytest.mark.parametrize("refusal", [LOCKED, ROLLED_BACK])
def test_a_refusal_that_cannot_succeed_is_not_retried_with_more_views(refusal):
    auto_start = AutoStart()
    assert solves(lambda s: replace(CAPTURE, view_count=10 + s, ready=True), 900, refusal, auto_start) == [(0, 10)]
    auto_start.unlocked(900)
    assert bool(auto_start.cause(900)) == (refusal == LOCKED)
    auto_start.follow(replace(CAPTURE, capture_id="b", ready=True), 901)
    assert auto_start.cause(901)
