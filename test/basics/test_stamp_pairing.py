import numpy as np
import pytest

from hybrid_calib_ros.basics.stamps import MAX_GAP_S, SAME_STAMP_S, StampPairer, match_stamps
from hybrid_calib_ros.cli import main
from hybrid_calib_ros.formats.rig_inputs.by_stamp import never_meet


def play(cameras, seconds=5.0, loss=0.0, sampled=False):
    """`cameras` holds (rate, offset of the stamps, delay of their arrival). Returns the pairer and what it gave."""
    rng, now_s = np.random.default_rng(0), 0.0
    pairer = StampPairer(list(cameras), lambda: now_s)
    arrivals = sorted(
        (taken_s + offset_s % (1 / rate) + delay_s, name, 1e9 + taken_s + offset_s)
        for name, (rate, offset_s, delay_s) in cameras.items()
        for taken_s in np.arange(0, seconds, 1 / rate)
        if rng.random() >= loss
    )
    given = []
    for arrival in arrivals:
        now_s, name, stamp_s = arrival
        given.append(pairer.add(name, stamp_s, stamp_s, sampled=sampled))
    return pairer, list(filter(None, given))


def gaps_ms(given):
    return [1e3 * np.ptp(list(each.frames.values())) for each in given if each.together]


def test_a_triggered_rig_is_paired_exactly_though_frames_are_late_or_lost():
    pairer, given = play({"a": (30, 0, 0), "b": (30, 0, 0.2), "c": (30, 0, 0.05)}, loss=0.2)
    assert max(gaps_ms(given)[3:]) == 0 and len(gaps_ms(given)) > 0.8 * 0.8**3 * 150
    assert not pairer.note and not pairer.problem


@pytest.mark.parametrize(("rate", "offset_ms", "nearest_ms"), [(30, 10, 10), (30, 25, 8.3), (8, 50, 50), (8, -30, 30)])
def test_stamps_that_differ_are_paired_with_the_nearest_and_it_says_so(rate, offset_ms, nearest_ms):
    pairer, given = play({"a": (rate, 0, 0), "b": (rate, offset_ms / 1e3, 0)})
    assert gaps_ms(given)[2:] == pytest.approx([nearest_ms] * (len(given) - 2), abs=0.1) and len(given) >= 5 * rate - 3
    assert f"{nearest_ms:.0f} ms apart" in pairer.note and not pairer.problem


def test_a_slow_camera_meets_a_fast_one_and_no_frame_serves_twice():
    _, given = play({"slow": (5, 0, 0), "fast": (30, 0, 0.04)})
    stamps = [each.frames["slow"] for each in given if each.together]
    assert len(stamps) == len(set(stamps)) >= 24 and max(gaps_ms(given)[3:]) < 0.01


@pytest.mark.parametrize(
    ("second", "cause"),
    [((5, 0.08, 0), "the nearest are 80 ms apart"), ((5, -7.0, 0), "those of b are 7.0 s behind those of a")],
)
def test_stamps_that_never_meet_are_named_and_the_frames_still_shown(second, cause):
    pairer, given = play({"a": (5, 0, 0), "b": second})
    assert cause in pairer.problem and not gaps_ms(given)
    assert len(given) > 15 and all(set(each.frames) == {"a", "b"} for each in given)
    assert not play({"a": (5, 0, 0), "b": second}, sampled=True)[0].problem


def test_a_silent_camera_is_not_blamed_on_the_stamps_and_hides_no_other():
    pairer, given = play({"a": (30, 0, 0), "b": (1e-3, 0, 0)}, seconds=15)
    assert not pairer.problem and set(given[-1].frames) == {"a"} and not given[-1].together


def test_a_bag_that_begins_again_is_paired_again():
    pairer = StampPairer(["a", "b"])
    given = [pairer.add(name, stamp_s, stamp_s) for stamp_s in (5.0, 6.0, 5.0, 6.0) for name in "ab"]
    assert [each.frames for each in given if each and each.together] == [{"a": s, "b": s} for s in (5, 6, 5, 6)]


@pytest.mark.parametrize(("offset_s", "meet"), [(MAX_GAP_S - 0.001, True), (MAX_GAP_S + 0.001, False)])
def test_a_recording_and_a_stream_have_one_limit_and_state_it(offset_s, meet):
    pairer, given = play({"a": (5, 0, 0), "b": (5, offset_s, 0)})
    stamps = {name: {str(i): i / 5 + late_s for i in range(25)} for name, late_s in (("a", 0), ("b", offset_s))}
    matches = match_stamps({name: list(own.values()) for name, own in stamps.items()})
    assert bool(gaps_ms(given)) == any(len(match.indices) == 2 for match in matches) == meet
    if not meet:
        cause = "56 ms apart, and up to 55 ms count as one instant"
        assert cause in pairer.problem and cause in str(never_meet(stamps, ["b"]))


def test_one_camera_s_frames_are_all_instants_whatever_their_stamps():
    pairer = StampPairer(["a"])
    given = [pairer.add("a", stamp_s, index) for index, stamp_s in enumerate((5.0, 5.0, 5.0, 5.000001, 4.0, 0.0, 9.0))]
    assert [each.frames["a"] for each in given if each.together] == list(range(7))


def test_the_command_s_help_states_the_skew_that_it_allows(capsys):
    with pytest.raises(SystemExit):
        main(["check", "--help"])
    assert f"differ (default: {SAME_STAMP_S:g})" in " ".join(capsys.readouterr().out.split())
