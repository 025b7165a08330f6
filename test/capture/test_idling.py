import time

import numpy as np
from board_frames import frame

from hybrid_calib_ros.capture.idling import SearchBudget


def test_noise_is_no_news_but_a_board_is_and_so_is_the_same_scene_much_later():
    now_s, rng = [0.0], np.random.default_rng(0)
    budget = SearchBudget(0.1, 0.0, 10.0, lambda: now_s[0])
    noisy = np.clip(frame(None) + rng.normal(0, 4, frame(None).shape), 0, 255).astype(np.uint8)
    assert [budget.shows_news(image) for image in (frame(None), noisy, frame(0), frame(0))] == [
        True,
        False,
        True,
        False,
    ]
    now_s[0] = 60.0
    assert budget.shows_news(frame(0))


def test_a_search_is_paid_for_by_waiting_once_the_reserve_is_spent():
    budget = SearchBudget(0.01, 0.03, 10.0, lambda: 0.0)
    waits_s = []
    for _ in range(2):
        with budget.spending():
            start_s = time.thread_time()
            while time.thread_time() - start_s < 0.02:
                pass
        waits_s.append(budget.wait_s)
    assert waits_s[0] == 0 and waits_s[1] >= 1.0


def test_a_change_before_any_camera_of_a_rig_is_news():
    budget = SearchBudget(0.1, 1.0, 8.0, lambda: 0.0)
    smaller = frame(None)[:200, :200]
    news = [budget.shows_news(smaller, second) for second in (frame(None), frame(None), frame(0))]
    assert news == [True, False, True]
