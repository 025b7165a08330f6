import multiprocessing
import time
from dataclasses import replace

import numpy as np
import pytest
from solved_rigs import PAIR, another_capture, changed, mended, stored_rig

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.recalibration.gate.admission import Gate, check_mend_follows
from hybrid_calib_ros.recalibration.gate.rig_lenses import RigLenses
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store, camera_folder
from hybrid_calib_ros.recalibration.store.renaming import named_as
from hybrid_calib_ros.recalibration.store.result_copies import replace_withdrawn_result
from hybrid_calib_ros.records.camera import Verdict
from hybrid_calib_ros.rig import load_rig


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    return Store(camera_folder("rig") / RIG_HISTORY, capacity=2)


def served_alone(name="left"):
    """The id that a single camera's publisher has live after it starts."""
    own = Store(camera_folder(name) / "history")
    RigLenses(Gate(own), name).take_in()
    return record.id if (record := own.load().record) else None


def test_the_first_format_is_read():
    assert np.allclose(stored_rig().camera_from_rig["right"], PAIR.camera_from_rig["right"], atol=1e-3)


def test_mends_never_push_out_their_board_calibration_and_are_withdrawn_apart_from_it(store):
    board = stored_rig()
    mends = [mended(board, (0, 0, 1e-3 * step)) for step in (1, 2, 3)]
    for each in (board, *mends):
        stored = store.add_or_extend(each)
    assert stored.earlier_ids == (mends[1].id, board.id) and store.board_calibration(mends[2]).record.id == board.id
    store.roll_back(mends[2].id)
    assert store.roll_back(mends[1].id).record.id == board.id
    assert store.extends_rolled_back(mends[0]) and not store.extends_rolled_back(board)


def test_a_mend_must_follow_the_live_board_calibration():
    board, other = stored_rig(), another_capture(1)
    mend = mended(board, (1e-3, 0, 0))
    check_mend_follows(mended(mend, (1e-3, 0, 0)), mend)
    for live in (None, other):
        with pytest.raises(CalibrationError, match="not the live board"):
            check_mend_follows(mend, live)
    with pytest.raises(CalibrationError, match="keep the lenses"):
        check_mend_follows(replace(mend, cameras=other.cameras), board)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (("right", "left"), ["left", "right"]),
        (("stereo_right", "stereo_Left"), ["stereo_Left", "stereo_right"]),
        (("left", "top"), ["left", "top"]),
        (("cam_r", "cam_l"), ["cam_l", "cam_r"]),
        (("b", "a"), ["b", "a"]),
    ],
)
def test_a_rig_from_files_gets_the_robots_names(store, given, expected):
    rig = named_as(stored_rig(), given)
    assert [camera.camera_name for camera in rig.cameras.values()] == expected == list(rig.mounts)
    assert rig.baseline_m(*given) == pytest.approx(0.12, rel=0.01) and rig.overlaps[0].first == expected[0]
    with pytest.raises(InputError, match="but 3 topics"):
        named_as(rig, "abc")


@pytest.mark.parametrize(
    ("stored", "given"),
    [
        (("cam1", "cam2"), ("cam0", "cam1")),
        (("cam0", "cam1"), ("camera1", "camera2")),
        (("left", "right"), ("top", "left")),
    ],
)
def test_names_that_contradict_the_order_and_do_not_tell_every_camera_are_refused(stored, given):
    with pytest.raises(InputError, match="no name tells which is which"):
        named_as(named_as(stored_rig(), stored), given)


def test_a_camera_alone_has_whichever_lens_went_live_last_and_follows_the_rigs_rollback(store):
    first, second, own = stored_rig(), another_capture(1), another_capture(2).cameras["left"]
    assert served_alone() is None
    store.add(first)
    assert served_alone() == first.cameras["left"].id and served_alone("front") is None
    store.add(second)
    assert served_alone() == served_alone("left") == second.cameras["left"].id
    assert served_alone("right") == second.cameras["right"].id
    store.roll_back(second.id)
    assert (served_alone(), served_alone("right")) == tuple(camera.id for camera in first.cameras.values())
    Store(camera_folder("left") / "history").add(own)
    store.add(mended(first, (1e-3, 0, 0)))
    assert served_alone() == own.id


def test_a_weak_lens_does_not_replace_a_cameras_good_calibration_that_is_still_right(store):
    own, rig = stored_rig().cameras["left"], another_capture(1)
    Store(camera_folder("left") / "history").add(own)
    store.add(changed(rig, cameras={name: replace(c, verdict=Verdict("weak", ())) for name, c in rig.cameras.items()}))
    assert (served_alone(), served_alone("right")) == (own.id, rig.cameras["right"].id)


def test_a_rolled_back_rigs_folder_is_moved_aside_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("hybrid_calib_ros.formats.result_folder._report", lambda record: "")  # only for speed
    old, new = stored_rig(), another_capture(1)
    new.save(tmp_path)
    assert replace_withdrawn_result(tmp_path, [new.id], old)
    aside = tmp_path / "rolled-back" / new.id
    assert (load_rig(tmp_path).id, load_rig(aside).id) == (old.id, new.id)
    assert new.cameras["right"].id in (aside / "right" / "calibration.json").read_text()


def _change_for_ever(store, rigs, pipe):
    texts = {rig.id: result_json.encode(rig) for rig in rigs}
    result_json.encode = lambda rig: texts[rig.id]  # so that the time goes into writing
    pipe.send("")
    while True:
        for rig in rigs:
            store.add(rig)
        store.roll_back(rigs[-1].id)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_no_kill_leaves_one_camera_new_and_the_other_old(store):
    rigs, context = [another_capture(number) for number in (1, 2)], multiprocessing.get_context("fork")
    lenses = {rig.id: tuple(camera.id for camera in rig.cameras.values()) for rig in rigs}
    store.add(rigs[0])
    for delay_s in np.random.default_rng(0).uniform(0, 0.02, 5):
        reader, writer = context.Pipe(duplex=False)
        child = context.Process(target=_change_for_ever, args=(store, rigs, writer))
        child.start()
        reader.recv()
        time.sleep(delay_s)
        child.kill()
        child.join()
        stored = store.load()
        assert not stored.problems and (served_alone("left"), served_alone("right")) == lenses[stored.record.id]


def test_not_even_force_makes_a_stored_rig_of_one_camera_twice_live(store):
    twice = changed(stored_rig(), camera_from_rig={"left": np.eye(4), "right": np.eye(4)})
    gate = Gate(store, ("left", "right"))
    with pytest.raises(CalibrationError, match="the same camera"):
        gate.offer(twice, None, replaces_id="", force=True)
    with pytest.raises(CalibrationError, match="the same camera"):
        gate.adopt(twice)
    assert store.load().record is None
