"""Which messages get a CameraInfo, over 10 s of a 30 Hz camera that is sampled as the publisher samples it."""

import numpy as np
import pytest

from hybrid_calib_ros.nodes.publisher.cameras.stamps import Stamps

FRAMES = range(1, 301)


def play(info_stamp, arrives=lambda frame: True, info_first=False, layout=lambda frame: 0):
    """Returns the stamps that were published, and the frames that had to be received."""
    stamps, published, received, listening = Stamps(), [], [], True
    for frame in FRAMES:
        now_s = frame / 30
        for kind in ("info", "image") if info_first else ("image", "info"):
            if kind == "image" and (listening or frame % 31 == 0) and arrives(frame):
                received.append(frame)
                published += [frame] * stamps.on_image(frame, now_s)
            elif kind == "info" and (stamp := info_stamp(frame)) is not None:
                published += [stamp] * stamps.on_info(stamp, layout(frame), now_s)
        if frame % 15 == 0:
            stamps.look(now_s)
            listening = not stamps.keeps_pace
    return published, received


either_order = pytest.mark.parametrize("info_first", [False, True])


@either_order
def test_a_driver_that_keeps_pace_spares_the_images(info_first):
    published, received = play(lambda frame: frame, info_first=info_first)
    assert published == list(FRAMES) and len(received) < 30


@either_order
@pytest.mark.parametrize(
    "info_stamp",
    [
        lambda frame: None,
        lambda frame: 0,
        lambda frame: 1,
        lambda frame: frame + 10**6,
        lambda frame: None if frame % 2 else frame,
        lambda frame: None if frame % 30 else frame,
        lambda frame: frame if frame % 8 else None,
    ],
    ids=["none", "unstamped", "stuck", "another clock", "half the rate", "once a second", "skips some"],
)
def test_any_other_driver_leaves_it_to_the_images(info_stamp, info_first):
    assert play(info_stamp, info_first=info_first) == (list(FRAMES), list(FRAMES))


@either_order
def test_frames_that_are_lost_still_get_one_each(info_first):
    survives = np.random.default_rng(0).random(len(FRAMES) + 1) < 0.2
    published, received = play(lambda frame: frame, survives.__getitem__, info_first)
    assert published == list(range(received[0], FRAMES.stop))


@either_order
def test_a_lost_camera_info_costs_no_other_stamp(info_first):
    published, _ = play(lambda frame: None if frame == 93 else frame, lambda frame: frame % 3 != 2, info_first)
    assert published == list(FRAMES)


def test_with_no_whole_image_at_all_the_driver_is_believed_after_a_while():
    published, _ = play(lambda frame: frame, lambda frame: False)
    assert 30 < published[0] < 90 and published == list(range(published[0], FRAMES.stop))


def test_the_images_take_over_within_a_second_when_the_driver_stops():
    published, _ = play(lambda frame: frame if frame < 100 else None)
    assert set(FRAMES) - set(published) < set(range(100, 130)) and len(set(published)) == len(published)


def test_a_new_layout_gets_none_until_an_image_has_shown_its_size():
    published, received = play(lambda frame: frame, layout=lambda frame: frame >= 100, info_first=True)
    shown = next(frame for frame in received if frame >= 100)
    assert published == [*range(1, 100), *range(shown, FRAMES.stop)] and shown < 120
