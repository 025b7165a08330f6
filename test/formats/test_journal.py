import resource
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.journal import Journal, Setup, read_journal
from hybrid_calib_ros.records.observations import Observations, View

SAMPLE = Path(__file__).parent.parent / "samples" / "capture-v1.journal"
SETUP = Setup("camera", (640, 480), "--pattern chessboard --size 3x2 --square 0.025")
LIT = np.array([[0, 1, 1, 0], [1, 1, 1, 1], [0, 1, 1, 1]], bool)
_BOARD = np.indices((2, 3))[::-1].reshape(2, -1).T * 0.025


def numbered_view(number):
    return View(str(number), np.arange(6), _BOARD, 100 + 1000 * _BOARD + np.sqrt(number))


def ending_with(number):
    return Observations(SETUP.image_size, (numbered_view(number),), LIT)


def filled(root, count, setup=SETUP):
    journal = Journal(root, "/camera/image")
    for number in range(count):
        journal.append("id", setup, ending_with(number), 1000.0 + number)
    return journal


def names(journal):
    return [view.name for view in journal.resume(SETUP).observations.views]


def test_the_sample_of_version_1_is_read():
    found = read_journal(SAMPLE)
    assert (found.capture_id, found.setup, found.last_view_time_s) == ("id", SETUP, 1001.0)
    assert np.array_equal(found.observations.lit, LIT)
    for number in range(2):
        assert np.allclose(found.observations.views[number].pixels, numbered_view(number).pixels, atol=1e-9)


@given(st.floats(0, 1))
def test_a_journal_cut_anywhere_keeps_its_whole_views_and_takes_more(tmp_path_factory, share):
    root = tmp_path_factory.mktemp("cut")
    journal = filled(root, 4)
    (path,) = journal.folder.iterdir()
    content = path.read_bytes()
    header = content.index(b"\n") + 1
    cut = header + round(share * (len(content) - header))
    path.write_bytes(content[:cut])
    whole = [str(number) for number in range(content[: cut + 1].count(b"\n") - 1)]
    assert names(journal) == whole
    journal.append("id", SETUP, ending_with(9), 0.0)
    assert names(journal) == [*whole, "9"]
    assert np.array_equal(journal.resume(SETUP).observations.views[-1].pixels, numbered_view(9).pixels)


def test_a_flipped_digit_costs_only_its_own_view(tmp_path):
    journal = filled(tmp_path, 3)
    (path,) = journal.folder.iterdir()
    path.write_bytes(path.read_bytes().replace(b"1001.0", b"1007.0"))
    assert names(journal) == ["0", "2"]


def test_a_file_that_is_no_journal_is_named_and_replaced(tmp_path, caplog):
    journal = filled(tmp_path, 1)
    (path,) = journal.folder.iterdir()
    path.write_bytes(bytes(500))
    with pytest.raises(InputError, match="not a capture journal"):
        read_journal(path)
    assert journal.resume(SETUP) is None
    assert str(path) in caplog.text
    journal.append("id", SETUP, ending_with(5), 0.0)
    assert names(journal) == ["5"]


def test_a_write_that_runs_out_of_room_leaves_the_journal_as_it_was(tmp_path):
    journal = filled(tmp_path, 2)
    (path,) = journal.folder.iterdir()
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 100, limits[1]))
    try:
        with pytest.raises(OSError, match=path.name):
            journal.append("id", SETUP, ending_with(2), 0.0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    journal.append("id", SETUP, ending_with(3), 0.0)
    assert names(journal) == ["0", "1", "3"]


def test_other_setups_have_journals_of_their_own_up_to_a_bound(tmp_path):
    journal = filled(tmp_path, 2)
    others = [Setup("camera", (700 + step, 500), "other flags") for step in range(6)]
    journal.append("other", others[0], ending_with(0), 0.0)
    assert names(journal) == ["0", "1"]
    assert journal.newest_setup(SETUP.target) == SETUP
    for setup in others:
        journal.append(str(setup), setup, ending_with(0), 0.0)
    assert len(list(journal.folder.iterdir())) == 4
    assert journal.resume(others[-1]) is not None


def test_one_process_at_a_time_and_no_name_leaves_the_folder(tmp_path):
    first = Journal(tmp_path, "../../escape")
    assert first.folder.parent == tmp_path
    with pytest.raises(OSError, match="another capture node"):
        Journal(tmp_path, "../../escape")
    assert Journal(tmp_path, "escape").folder != first.folder
    first.close()
    Journal(tmp_path, "../../escape").close()
