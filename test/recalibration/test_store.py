import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.unattended import power_cuts
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.store import Store, camera_folder

SAMPLE = Path(__file__).parents[1] / "samples" / "store_v1"
A, B, C, D = (letter * 32 for letter in "abcd")


@pytest.fixture(scope="module")
def record():
    return Store(SAMPLE).load().record


@pytest.fixture
def stock(tmp_path, record):
    def stock(*ids, capacity=10):
        store = Store(tmp_path / "history", capacity)
        for each in ids:
            store.add(replace(record, id=each))
        return store

    return stock


def state(store):
    stored = Store(store.folder).load()
    return (stored.record.id, *stored.earlier_ids) if stored.record else ()


def change_a_digit(store, calibration_id):
    (path,) = store.folder.glob(f"*{calibration_id}*")
    head, key, tail = path.read_text().partition('"control_points"')
    path.write_text(head + key + tail.replace("1", "2", 1))
    return path


def test_a_store_of_the_first_release_is_read(record):
    assert record.image_size == (640, 360) and record.parametric.parameters[0] == pytest.approx(450, rel=0.02)


def test_the_history_is_bounded_and_rolls_back_step_by_step(stock):
    assert state(stock()) == ()
    store = stock(A, B, C, D, capacity=3)
    assert state(store) == (D, C, B)
    assert store.roll_back(D).record.id == C and store.roll_back(C).earlier_ids == ()
    with pytest.raises(InputError, match="no earlier"):
        store.roll_back(B)
    assert state(store) == (B,)
    assert state(stock(D)) == (D, B)
    for _ in range(8):
        stock(A, capacity=3).roll_back(A)
    assert len(list(store.folder.iterdir())) <= 6


def test_a_rollback_is_remembered_by_the_views(stock, record):
    store = stock(A, B)
    assert not store.was_rolled_back(record)
    store.roll_back(B)
    assert store.was_rolled_back(replace(record, id=C))
    fewer = record.observations.with_views(record.observations.views[1:])
    assert not store.was_rolled_back(replace(record, observations=fewer))


def test_one_changed_digit_is_noticed_and_the_entry_before_is_used(stock):
    store = stock(A, B, C)
    damaged = change_a_digit(store, C)
    stored = store.load()
    assert stored.record.id == B and damaged.name in stored.problems[0]
    assert store.roll_back(B).record.id == A and store.load().problems == ()


def test_rolling_back_passes_over_damage_even_to_the_live_entry(stock):
    store = stock(A, B, C)
    change_a_digit(store, B)
    change_a_digit(store, C)
    assert store.roll_back(C).record.id == A and state(store) == (A,)


def test_stray_files_are_left_alone(stock):
    store = stock(A, capacity=2)
    (store.folder / "notes.json").write_text("mine")
    assert state(stock(B, C, capacity=2)) == (C, B) and (store.folder / "notes.json").exists()


def test_a_store_that_cannot_be_read_says_so(tmp_path):
    (tmp_path / "history").write_text("")
    assert "cannot read" in Store(tmp_path / "history").load().problems[0]


def test_a_folder_is_adopted_once_and_never_undoes_a_recalibration(stock, record):
    store = stock(A)
    assert Gate(store).adopt(replace(record, id=B)) and state(store) == (B, A)
    stock(C)
    assert not Gate(store).adopt(replace(record, id=B)) and state(store) == (C, B, A)
    assert Gate(store).adopt(replace(record, id=D)) and state(store)[0] == D
    shutil.rmtree(store.folder)
    assert Gate(store).adopt(replace(record, id=D))


def test_adopting_a_folder_never_undoes_a_rollback(stock, record):
    store = stock(A, B)
    store.roll_back(B)
    assert not Gate(store).adopt(replace(record, id=B)) and state(store) == (A,)


@given(st.text() | st.sampled_from(["..", "../x", "/etc", "a/b", "a\n", ".", "", "a" * 300, "left_1"]))
def test_no_camera_name_leaves_its_folder(name):
    try:
        folder = camera_folder(name)
    except InputError as error:
        assert "letters, digits and underscores" in str(error)
    else:
        assert folder.resolve().parent == camera_folder("camera").resolve().parent and folder.name == name


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_kills_and_a_full_disk_lose_nothing(record):
    killed, filled = power_cuts.kills(record, 15), power_cuts.full_disks(record, 2)
    assert (killed["whole"], killed["lost"], filled["whole"], filled["lost"]) == (15, 0, 2, 0)
    assert killed["views"] and killed["cut while saving"] and filled["refused"]


def test_a_capture_that_grows_keeps_one_entry_and_stays_withdrawn(stock, record):
    views = record.observations.views

    def of(calibration_id, some):
        return replace(record, id=calibration_id, observations=record.observations.with_views(some))

    store = stock()
    for each in (of(A, views[:1]), of(B, views[1:2]), of(C, views[1:3])):
        stored = store.add_or_extend(each)
    assert state(store) == (C, A) and stored.earlier_ids == (A,)
    store.roll_back(C)
    assert store.ids() == ((A,), (C,))
    assert store.extends_rolled_back(of(D, views[1:])) and not store.extends_rolled_back(of(D, views[3:]))
    store.add(of(C, views[1:3]))
    assert store.ids() == ((C, A), ())
