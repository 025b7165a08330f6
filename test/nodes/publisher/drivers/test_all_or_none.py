"""Whatever cuts a hand-over to a pair short, both drivers end with their old values or both with their new ones."""

import pytest
from ros_driver import factory_info

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.nodes.publisher.drivers.all_or_none import AllOrNone
from hybrid_calib_ros.nodes.publisher.drivers.recipient import Delivery
from hybrid_calib_ros.nodes.publisher.drivers.service import Refused

OLD, NEW, FOREIGN = 400.0, 500.0, 600.0  # focal lengths


class Killed(BaseException):
    pass


class Driver:
    """It stands for a Recipient. `failures` are raised by its next calls; None is a call that succeeds."""

    def __init__(self, name):
        self.name = name
        self.focal = OLD
        self.failures = []

    def read(self):
        return self.focal and factory_info(self.focal)

    def service(self):
        return f"/{self.name}/set_camera_info"

    def give(self, _, info):
        if self.failures and (failure := self.failures.pop(0)):
            raise failure
        self.focal = info.k[0]


@pytest.fixture
def pair():
    return Driver("left"), Driver("right")


def deliver(folder, pair):
    AllOrNone(folder).deliver([Delivery(each, each.service(), factory_info(NEW), each.read(), None) for each in pair])


@pytest.fixture
def cut_short(tmp_path, pair):
    """What the next start finds after a kill between the two drivers."""
    pair[1].failures = [Killed()]
    with pytest.raises(Killed):
        deliver(tmp_path, pair)
    assert [each.focal for each in pair] == [NEW, OLD]
    return AllOrNone(tmp_path)


@pytest.mark.parametrize(
    ("right", "after"),
    [(OLD, [OLD, OLD]), (NEW, [NEW, NEW]), (FOREIGN, [OLD, FOREIGN])],
    ids=["half", "whole", "other"],
)
def test_half_a_change_is_undone_and_values_from_elsewhere_are_left_alone(cut_short, pair, right, after):
    pair[1].focal = right
    assert cut_short.is_unfinished
    cut_short.undo(pair)
    assert [each.focal for each in pair] == after and not cut_short.is_unfinished


def test_undoing_waits_for_a_driver_that_is_down(cut_short, pair):
    pair[1].focal = None
    with pytest.raises(CalibrationError, match="once they all run"):
        cut_short.undo(pair)
    assert cut_short.is_unfinished and pair[0].focal == NEW


def test_a_driver_that_keeps_the_new_values_is_named_and_asked_again(cut_short, pair):
    pair[0].failures = [Refused("read-only")]
    with pytest.raises(CalibrationError, match="left"):
        cut_short.undo(pair)
    assert cut_short.is_unfinished
    cut_short.undo(pair)
    assert pair[0].focal == OLD and not cut_short.is_unfinished


def test_a_driver_that_refuses_everything_holds_nothing_up(cut_short, pair):
    pair[1].failures = [Refused("read-only")]
    cut_short.undo(pair)
    assert pair[0].focal == OLD and not cut_short.is_unfinished


def test_a_damaged_note_is_named_once_and_changes_no_driver(cut_short, pair, tmp_path):
    (tmp_path / "under-way" / "left-old.yaml").write_text("image_width: 3")
    with pytest.raises(CalibrationError, match=r"left-old\.yaml is damaged"):
        cut_short.undo(pair)
    assert pair[0].focal == NEW and not cut_short.is_unfinished


def test_a_second_attempt_that_fails_goes_back_to_before_the_first(cut_short, pair, tmp_path):
    pair[1].failures = [Refused("read-only")] * 2
    with pytest.raises(CalibrationError, match="read-only"):
        deliver(tmp_path, pair)
    assert [each.focal for each in pair] == [OLD, OLD]


def test_a_driver_that_crashes_after_saving_the_new_values_gets_the_old_ones_when_it_is_back(tmp_path, pair):
    pair[1].failures = [CalibrationError("no answer"), CalibrationError("nothing serves it")]
    with pytest.raises(CalibrationError, match="no answer"):
        deliver(tmp_path, pair)
    pair[1].focal = NEW
    assert AllOrNone(tmp_path).is_unfinished
    AllOrNone(tmp_path).undo(pair)
    assert [each.focal for each in pair] == [OLD, OLD]
