import shutil

import numpy as np
import pytest
from board_frames import BOARD, LENS, frame

from hybrid_calib_ros.capture.camera_views import SWITCH_AFTER_S
from hybrid_calib_ros.capture.session import END_AFTER_S, FRESH_AFTER_S, CaptureSession
from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.capture.state import Exposure
from hybrid_calib_ros.formats.journal import Journal


class Pair:
    """A rig's sessions on one journal folder, with a clock that the test moves."""

    def __init__(self, root):
        self.root, self.now_s, self.journals = root, 0.0, {}
        self.restart()

    def restart(self):
        for journal in self.journals.values():
            journal.close()
        self.journals = {name: Journal(self.root, name) for name in ("left", "right")}
        self.session = CaptureSession(BOARD, self.journals, clock=lambda: self.now_s)

    def show(self, left, right, gap_s=0.0, **options):
        self.now_s += 0.1
        exposures = {"left": Exposure(left, "l", self.now_s), "right": Exposure(right, "r", self.now_s + gap_s)}
        return self.session.examine(exposures, **options)

    def hold(self, left, right, **options):
        """The poses of `board_frames` in the two cameras, as from a board at rest."""
        outcomes = [self.show(frame(left), frame(right), **options).outcome for _ in range(2)]
        return "kept" if "kept" in outcomes else outcomes[-1]

    @property
    def instants(self):
        """Each camera's, by their numbers."""
        return [[int(view.name.split("_")[1]) for view in each.views] for each in self.session.state.views.values()]


@pytest.fixture
def pair(tmp_path):
    return Pair(tmp_path)


def test_an_instant_is_kept_wherever_it_is_seen_if_it_is_new_for_a_camera_or_the_overlap(pair):
    assert [pair.hold(0, None), pair.hold(None, 1)] == ["kept", "kept"]
    assert pair.hold(0, 1) == "kept"  # old for each lens, but not for the two together
    assert pair.hold(0, 2) == "kept"
    assert [pair.hold(0, 1), pair.hold(0, None)] == ["seen_before", "seen_before"]
    assert pair.instants == [[1, 3, 4], [2, 3, 4]] and pair.session.state.view_count == 4


def test_nothing_is_kept_while_one_camera_sees_the_board_move_or_the_frames_are_apart(pair):
    assert [pair.show(frame(0), frame(index)).outcome for index in (1, 2, 3)] == ["moving"] * 3
    assert pair.hold(0, 1, together=False) == "moving" and pair.instants == [[], []]


@pytest.mark.parametrize(("gap_s", "outcome"), [(0.0, "kept"), (0.04, "moving")])
def test_a_drift_that_one_camera_would_bear_is_too_much_for_unequal_stamps(pair, gap_s, outcome):
    pair.show(frame(0), frame(1), gap_s)
    drifted = [np.roll(frame(index), 1, axis=1) for index in (0, 1)]
    assert pair.show(*drifted, gap_s).outcome == outcome
    pair.show(*drifted, gap_s)
    assert pair.instants == [[1], [1]]


def test_a_restart_loses_nothing_and_keeps_nothing_twice(pair):
    pair.hold(0, 1), pair.hold(2, None)
    before = pair.session.state
    pair.restart()
    assert (pair.session.state.capture_id, pair.session.state.confirmed) == (before.capture_id, False)
    assert [pair.hold(0, 1), pair.hold(3, 4)] == ["seen_before", "kept"] and pair.instants == [[1, 2, 3], [1, 3]]
    pair.session.reset()
    pair.restart()
    assert pair.session.state.view_count == 0


def test_views_from_two_captures_never_pass_for_one_instant(pair):
    pair.hold(0, 1)
    shutil.rmtree(pair.journals["right"].folder)
    pair.restart()
    other_mode = frame(2, LENS.scaled(1.1))  # which sets the left journal aside, until the mode comes back
    pair.show(other_mode, frame(3)), pair.show(other_mode, frame(3))
    pair.restart()
    pair.show(frame(None), frame(None))
    left, right = (each.views for each in pair.session.state.views.values())
    assert len(left) == len(right) == 1 and left[0].name != right[0].name


def test_a_journal_that_cannot_be_written_is_named_and_does_not_flood_the_other(pair):
    shutil.rmtree(pair.journals["right"].folder)
    pair.journals["right"].folder.touch()
    *_, examined = (pair.show(frame(0), frame(1)) for _ in range(4))
    assert examined.outcome == "unsaved" and examined.problem.startswith("right: ") and pair.instants == [[1], []]


def test_a_solved_capture_ends_and_the_next_begins_in_all_cameras_at_once(pair):
    pair.hold(0, 1)
    solved = pair.session.state.capture_id
    pair.session.hear(SolveState(capture_id=solved, view_count=1, live=True, done=True))
    assert not list(pair.root.rglob("*.journal")) and not pair.session.finish_if_over()
    pair.now_s += END_AFTER_S
    assert pair.session.finish_if_over()
    for left, right in ((2, None), (3, None), (None, 4)):  # the board is never away from the rig for long
        pair.now_s += 0.5 * FRESH_AFTER_S
        assert pair.hold(left, right) == "finished"
    pair.now_s += FRESH_AFTER_S
    assert pair.hold(2, None) == "kept" and pair.instants == [[1], []] and pair.session.state.capture_id != solved


def test_a_new_mode_of_one_camera_after_a_finished_capture_begins_the_next_in_both(pair):
    pair.hold(0, 1)
    pair.session.finish()
    pair.now_s += SWITCH_AFTER_S + 1
    larger = LENS.scaled(1.1)
    outcomes = [pair.show(frame(2, larger), frame(3)).outcome for _ in range(2)]
    assert outcomes == ["moving", "kept"] and pair.instants == [[1], [1]]
    assert pair.session.state.views["left"].image_size == larger.image_size
