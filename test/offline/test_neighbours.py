import numpy as np
import pytest

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.offline.neighbours import Neighbours
from hybrid_calib_ros.records.observations import View


def view(name, neighbours=()):
    return View(name, [0, 1], np.eye(2), np.eye(2), neighbours)


def test_kept_views_get_the_frames_beside_them_unless_the_clock_stood_or_went_back():
    neighbours, times_s = Neighbours(), {"a": 0.0, "b": 0.5, "c": 1.5, "d": 2.0, "e": 2.0, "f": 1.0}
    for name, time_s in times_s.items():
        neighbours.add(view(name), time_s, kept=name in "ace")
    kept = [each.select([0]) for each in neighbours.given_to(map(view, "ace"))]
    found = [[(gap_s, other.name) for gap_s, other in each.neighbours] for each in kept]
    assert found == [[(0.5, "b")], [(-1.0, "b"), (0.5, "d")], []]


@pytest.mark.parametrize("bad", [None, [view("b")], [(0, view("b"))], [(np.nan, view("b"))], [(0.1, "b")]])
def test_bad_neighbours_are_refused(bad):
    with pytest.raises(InputError, match="each neighbour of view 'a'"):
        view("a", bad)
