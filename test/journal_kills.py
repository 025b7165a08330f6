"""Kills a process that is writing a journal, again and again."""

import itertools
import os
import signal
import time

import numpy as np

from hybrid_calib_ros.formats.journal import Journal, Setup
from hybrid_calib_ros.observations import Observations, View

SETUP = Setup("camera", (640, 480), "--pattern chessboard --size 3x2 --square 0.025")
LIT = np.array([[0, 1, 1, 0], [1, 1, 1, 1], [0, 1, 1, 1]], bool)
_BOARD = np.indices((2, 3))[::-1].reshape(2, -1).T * 0.025


def numbered_view(number):
    return View(str(number), np.arange(6), _BOARD, 100 + 1000 * _BOARD + np.sqrt(number))


def ending_with(number):
    return Observations(SETUP.image_size, (numbered_view(number),), LIT)


def _write_until_killed(root, pipe):
    journal = Journal(root, "camera")
    found = journal.resume(SETUP)
    for number in itertools.count(len(found.observations.views) if found else 0):
        journal.append("id", SETUP, ending_with(number), 0.0)
        os.write(pipe, b"%d\n" % number)


def kill_while_journalling(root, kills, seed=0):
    """Returns how many views were acknowledged, and how many of those a restart did not find intact."""
    rng, acknowledged, lost = np.random.default_rng(seed), set(), set()
    for _ in range(kills):
        reader, writer = os.pipe()
        if not (child := os.fork()):
            try:
                _write_until_killed(root, writer)
            finally:
                os._exit(1)
        os.close(writer)
        with open(reader, "rb") as acknowledgements:
            acknowledged.add(int(acknowledgements.readline()))
            time.sleep(rng.uniform(0, 0.002))
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            acknowledged.update(map(int, acknowledgements))
        journal = Journal(root, "camera")
        views = journal.resume(SETUP).observations.views
        journal.close()
        lost |= acknowledged - {
            int(v.name) for v in views if np.array_equal(v.pixels, numbered_view(int(v.name)).pixels)
        }
    return len(acknowledged), len(lost)
