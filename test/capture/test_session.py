import shutil
import threading

import numpy as np
import pytest
from board_frames import BOARD, LENS, frame

from hybrid_calib_ros.capture.camera_views import SWITCH_AFTER_S
from hybrid_calib_ros.capture.guide import GIVE_UP_AFTER_S, PATIENCE_S, Guide
from hybrid_calib_ros.capture.session import END_AFTER_S, END_WEAK_AFTER_S, FRESH_AFTER_S, CaptureSession
from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.capture.state import Examined, Exposure
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.formats.journal import Journal
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.targets import make_target

LARGER = LENS.scaled(1.1)
NO_JOURNAL = {"camera": None}


def examine(session, *exposure):
    return session.examine({"camera": Exposure(*exposure)})


class Rig:
    """Sessions on one journal folder, with a clock that the test moves."""

    def __init__(self, root):
        self.root, self.now_s, self.journal, self.session = root, 0.0, None, None

    def start(self, target=BOARD, camera="camera", **options):
        if self.journal:
            self.journal.close()
        self.journal = Journal(self.root, camera)
        self.session = CaptureSession(target, {"camera": self.journal}, clock=lambda: self.now_s, **options)
        return self.session

    def hold(self, *images, frame_id="optical"):
        """Each image twice, as from a board at rest. Returns what became of the last."""
        return [examine(self.session, image, frame_id) for image in images for _ in range(2)][-1]


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    rig.start(stale_after_s=3600)
    rig.hold(frame(0), frame(1))
    assert rig.session.state.view_count == 2
    return rig


def test_a_restart_resumes_and_does_not_keep_the_same_views_again(rig):
    before = rig.session.state
    session = rig.start()
    assert (session.state.capture_id, session.state.view_count, session.state.confirmed) == (
        before.capture_id,
        2,
        False,
    )
    assert rig.hold(frame(1)).outcome == "seen_before"
    assert rig.hold(frame(2)).outcome == "kept"
    assert session.state.confirmed
    assert [view.name for view in rig.start().state.observations.views] == ["view_001", "view_002", "view_003"]


@pytest.mark.parametrize("change", ["camera", "board", "size", "frame_id"])
def test_nothing_is_resumed_after_a_change_and_nothing_is_lost_by_it(rig, change):
    board = make_target("chessboard", "8x6", 0.03 if change == "board" else 0.025)
    session = rig.start(board, "other" if change == "camera" else "camera")
    rig.hold(frame(2, LARGER if change == "size" else LENS), frame_id="other" if change == "frame_id" else "optical")
    assert session.state.view_count == 1
    session = rig.start()
    rig.hold(frame(None))
    assert session.state.view_count == 2


def test_sizes_are_never_mixed_and_a_lasting_change_starts_afresh(rig):
    examined = rig.hold(frame(2, LARGER))
    assert examined.outcome == "other_camera"
    assert "704x396" in examined.problem and "640x360" in examined.problem
    rig.now_s += SWITCH_AFTER_S + 1
    assert rig.hold(frame(None, LARGER)).outcome == "other_camera"
    assert rig.hold(frame(2, LARGER)).outcome == "kept"
    assert (rig.session.state.observations.image_size, rig.session.state.view_count) == (LARGER.image_size, 1)


def test_a_finished_capture_keeps_its_views_until_the_board_comes_back(rig):
    rig.session.finish()
    finished = rig.session.state
    for _ in range(3):
        rig.now_s += FRESH_AFTER_S / 2
        assert rig.hold(frame(2)).outcome == "finished"
    rig.now_s += FRESH_AFTER_S + 1
    rig.hold(frame(None))
    assert (rig.session.state.finished, rig.session.state.view_count) == (True, 2)
    assert rig.hold(frame(0)).outcome == "kept"
    assert (rig.session.state.finished, rig.session.state.view_count) == (False, 1)
    assert rig.session.state.capture_id != finished.capture_id


@pytest.mark.parametrize("end", ["finish", "reset"])
def test_a_restart_after_the_end_begins_empty(rig, end):
    getattr(rig.session, end)()
    assert rig.start().state.view_count == 0


def test_a_capture_that_needs_no_more_views_takes_them_until_none_comes(rig):
    session = rig.session
    session.hear(SolveState(capture_id=session.state.capture_id, view_count=2, live=True, done=True))
    assert not session.finish_if_over() and rig.hold(frame(2)).outcome == "kept"
    rig.now_s += END_AFTER_S
    assert not session.finish_if_over()  # the third view has not been solved
    assert rig.start().state.view_count == 0
    session.hear(SolveState(capture_id=session.state.capture_id, view_count=3, live=True, done=True))
    assert session.finish_if_over() and session.state.finished


@pytest.mark.parametrize("live", [True, False])
def test_a_capture_that_wants_views_keeps_its_journal_and_ends_only_with_a_live_result(rig, live):
    session = rig.session
    session.hear(SolveState(capture_id="another", view_count=2, done=True))
    session.hear(SolveState(capture_id=session.state.capture_id, view_count=2, live=live, wants_views=True))
    rig.now_s += END_WEAK_AFTER_S - 1
    assert not session.finish_if_over() and rig.start().state.view_count == 2
    rig.now_s += 1
    assert session.finish_if_over() == live


def nudged(index, shift_px):
    return np.roll(frame(index), shift_px, axis=1)


@pytest.mark.parametrize(
    ("code", "live", "views"), [("uncertain", True, 4), ("uncertain", False, 2), ("uncovered", True, 2)]
)
def test_views_like_the_kept_ones_count_once_a_live_result_is_too_uncertain(rig, code, live, views):
    session, reasons = rig.session, (Reason(code, "weak", "", ""),)
    assert rig.hold(nudged(0, 1), nudged(0, 10), nudged(0, 11)).outcome == "seen_before"
    assert session.state.view_count == 2
    weak = SolveState(capture_id=session.state.capture_id, verdict="weak", reasons=reasons, live=live, wants_views=True)
    session.hear(weak)
    assert session.state.view_count == min(views, 3)  # a tremble makes no view
    rig.hold(nudged(1, 10), nudged(0, -10))  # nor do they outnumber the others
    assert session.state.view_count == rig.start().state.view_count == views


def test_stale_views_are_dropped(rig, caplog):
    rig.now_s += 3601
    rig.hold(frame(2))
    assert rig.session.state.view_count == rig.start().state.view_count == 1
    assert "stale_after" in caplog.text


def test_stale_views_go_without_waiting_for_a_board(rig):
    blank = np.full_like(frame(0), 120)
    rig.hold(blank)
    assert rig.session.state.view_count == 2
    rig.now_s += 3601
    rig.hold(blank)
    assert rig.session.state.view_count == 0


def test_a_view_that_cannot_be_journalled_is_not_acknowledged_until_it_can(tmp_path):
    rig = Rig(tmp_path)
    rig.start()
    rig.journal.folder.rmdir()
    rig.journal.folder.write_text("a file where the folder was")
    examined = rig.hold(frame(0))
    assert (examined.outcome, rig.session.state.view_count) == ("unsaved", 0)
    assert str(rig.journal.folder) in examined.problem
    rig.journal.folder.unlink()
    assert examine(rig.session, frame(0), "optical").outcome == "kept"


def test_a_journal_that_was_deleted_is_written_again_whole(rig):
    shutil.rmtree(rig.journal.folder)
    assert rig.hold(frame(2)).outcome == "kept"
    assert rig.start().state.view_count == 3


def test_a_driver_that_counts_its_frames_in_the_frame_id():
    session = CaptureSession(BOARD, NO_JOURNAL)
    assert [examine(session, frame(0), str(number)).outcome for number in range(2)] == ["moving", "kept"]


def test_a_slow_detector_judges_stillness_by_the_frame_that_it_skipped():
    session = CaptureSession(BOARD, NO_JOURNAL)
    assert examine(session, frame(0), "optical", 1.0, Exposure(frame(0), stamp_s=0.9)).outcome == "kept"
    assert examine(session, frame(1), "optical", 2.0, Exposure(frame(2), stamp_s=1.9)).outcome == "moving"
    assert examine(session, frame(2), "optical", 3.0, Exposure(nudged(2, 4), stamp_s=2.9)).outcome == "moving"
    assert examine(session, frame(3), "optical", 4.0, Exposure(nudged(3, 1), stamp_s=3.9)).outcome == "kept"


@pytest.mark.parametrize(
    ("lost", "gap_s", "outcome"), [(True, 1.0, "kept"), (True, 0.1, "moving"), (False, 1.0, "moving")]
)
def test_a_frame_whose_neighbours_were_lost_needs_only_to_be_sharp(lost, gap_s, outcome):
    session = CaptureSession(BOARD, NO_JOURNAL)
    session.frames_are_lost = lost
    examine(session, frame(0), "optical", 1.0)
    assert examine(session, frame(1), "optical", 1.0 + gap_s).outcome == outcome


def test_a_board_on_the_wall_gives_way_to_the_held_one():
    session, wall = CaptureSession(BOARD, NO_JOURNAL), frame(5)[::2, ::2]
    wall = np.vstack([wall, np.full_like(wall, 120)])
    for held in (None, 0, 1, 2, 3):
        examined = [examine(session, np.hstack([frame(held), wall]), "optical") for _ in range(2)][-1]
        assert examined.outcome == "kept"
    assert [view.pixels[:, 0].max() < 640 for view in session.state.observations.views] == [True] * 4
    assert "another board" in examined.note


def test_side_by_side_frames_are_named_and_not_kept():
    session = CaptureSession(BOARD, NO_JOURNAL)
    for index in range(5):
        examined = [examine(session, np.hstack([frame(index)] * 2), "optical") for _ in range(2)][-1]
    assert examined.outcome == "unusable" and "side by side" in examined.problem
    assert session.state.view_count < 3


def test_the_views_are_bounded(rig):
    rig.start(max_views=3)
    assert rig.hold(frame(2), frame(3)).outcome == "full"
    assert rig.session.state.view_count == 3


def test_every_photograph_with_a_board_is_kept_once():
    session = CaptureSession(BOARD, NO_JOURNAL, photographs=True, max_views=1)
    photographs = [("a", frame(0)), ("a", frame(0)), ("b", frame(None)), ("c", frame(0, blur_px=1.5)), ("c", frame(1))]
    outcomes = [examine(session, image, name).outcome for name, image in photographs]
    assert outcomes == ["kept", "seen_before", "no_board", "kept", "kept"]
    assert [view.name for view in session.state.observations.views] == ["a", "c", "view_003"]


def test_the_guide_explains_only_lasting_trouble_and_gives_up_on_a_place(rig):
    changed, state = threading.Semaphore(0), rig.session.state
    guide = Guide(make_target("chessboard", "9x7"), changed.release, lambda: rig.now_s)

    def watch(examined, seconds):
        for _ in range(round(2 * seconds)):
            rig.now_s += 0.5
            guide.watch(frame(0), examined, state)
        return guide.guidance(state)

    guide.follow(state)
    assert changed.acquire(timeout=60)
    first, moving = guide.guidance(state), Examined("moving", BOARD.detect(frame(0)))
    assert watch(moving, 1).advice == first.advice
    assert "still" in watch(moving, PATIENCE_S).advice
    watch(Examined("seen_before", moving.detection), GIVE_UP_AFTER_S - PATIENCE_S)
    assert changed.acquire(timeout=60)
    assert guide.guidance(state).assessment.suggestion.place != first.assessment.suggestion.place
    watch(Examined("no_board"), PATIENCE_S + 1)
    assert changed.acquire(timeout=60)
    assert "8x6" in guide.guidance(state).problem
    guide.stop()


def test_a_busy_worker_takes_only_the_newest_item_and_outlives_an_error(caplog):
    done, started, proceed = [], threading.Semaphore(0), threading.Event()

    def work(item):
        started.release()
        proceed.wait()
        done.append(1 / item)

    worker = NewestWorker("Division", work)
    worker.submit(0)
    assert started.acquire(timeout=60)
    for item in (1, 2, 4):
        worker.submit(item)
    proceed.set()
    assert started.acquire(timeout=60)
    worker.stop()
    assert done == [0.25]
    assert "Division failed" in caplog.text
