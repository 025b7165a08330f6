"""The stored pair in a rendered room. Each film is drawn, and matched, once."""

from functools import cache

from solved_rigs import PAIR, stored_rig

from benchmarks.knocks.knocked_rigs import REST, Subject, room_film

SCENES = 14
KNOCK = (3, 0, -2)  # mrad, of the right camera


@cache
def subject():
    return Subject(stored_rig(), stored_rig().camera_from_rig, room_film(PAIR, SCENES))


def instants(turn=REST):
    return subject().instants("right", turn)


@cache
def matches(turn=REST):
    return subject().matches(instants(turn))
