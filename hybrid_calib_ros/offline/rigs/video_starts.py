"""When each of a rig's videos was started, from the board's motion. Videos have no clock in common.

The board's velocity in one image is nearly a linear function of that in another, but only at the right delay.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.offline.one_size import BoardFrame

_LONGEST_DELAY_S = 60.0
_LEAST_SAMPLES, _MOST_SAMPLES = 20, 1500
_LEAST_CORNERS = 4
_LEAST_EXPLAINED = 0.6  # of the velocities' variance
_CLEARLY_BETTER = 0.7  # of what is left unexplained with no delay
_FINE_STEPS = 12  # to a searched frame, which is several of the video's
_ROBUST_PERCENTILE = 90  # faster steps are shortened to this, so that no single jump decides


def late_starts(recorded: Mapping[str, Sequence[BoardFrame]]) -> dict[str, float]:
    """The seconds to add to each camera's times to give the first's. Cameras whose motion cannot tell are missing."""
    motions = {camera: _motion(frames) for camera, frames in recorded.items()}
    late_s = {next(iter(recorded)): 0.0}
    for known in (timed := list(late_s)):
        for camera in recorded:
            if camera not in late_s and (delay_s := _delay_s(motions[known], motions[camera])) is not None:
                late_s[camera] = late_s[known] + delay_s
                timed.append(camera)
    return late_s


def _motion(frames: Sequence[BoardFrame]) -> Floats:
    """(N, 4): the time, then how fast the board moves across and down, and grows, in its own radii."""
    rows = []
    for one, other in pairwise(frames):
        _, here, there = np.intersect1d(one.view.ids, other.view.ids, return_indices=True)
        if len(here) >= _LEAST_CORNERS and (gap_s := other.time_s - one.time_s) > 0:
            before, after = one.view.pixels[here], other.view.pixels[there]
            radii = [np.linalg.norm(each.std(axis=0)) for each in (before, after)]
            step = np.r_[(after - before).mean(axis=0), radii[1] - radii[0]] / np.mean(radii)
            rows.append([one.time_s + gap_s / 2, *(step / gap_s)])
    motion = np.array(rows).reshape(-1, 4)
    if len(motion):
        speeds = np.linalg.norm(motion[:, 1:], axis=1, keepdims=True) + 1e-12
        motion[:, 1:] *= np.minimum(np.percentile(speeds, _ROBUST_PERCENTILE) / speeds, 1)
    return motion


def _delay_s(first: Floats, second: Floats) -> float | None:
    if min(len(first), len(second)) < _LEAST_SAMPLES:
        return None
    step_s = float(np.median(np.diff(first[:, 0])))
    second = second[:: len(second) // _MOST_SAMPLES + 1]

    def unexplained(delay_s: float) -> tuple[float, int]:
        times_s = second[:, 0] + delay_s
        after = np.searchsorted(first[:, 0], times_s).clip(1, len(first) - 1)
        both = np.maximum(np.abs(first[after, 0] - times_s), np.abs(times_s - first[after - 1, 0])) < 1.5 * step_s
        if both.sum() < _LEAST_SAMPLES:
            return 1.0, 0
        ours = np.column_stack([np.interp(times_s[both], first[:, 0], column) for column in first[:, 1:].T])
        theirs = second[both, 1:]
        left = theirs - ours @ np.linalg.lstsq(ours, theirs, rcond=None)[0]
        return float((np.sum(left**2) + 1e-12) / (np.sum(theirs**2) + 1e-12)), int(both.sum())

    def cost(delay_s: float) -> float:
        share, samples = unexplained(delay_s)
        return samples * np.log(share)

    steps = int(min(_LONGEST_DELAY_S, max(first[-1, 0], second[-1, 0])) / step_s)
    rough_s = min(step_s * np.arange(-steps, steps + 1), key=cost)
    best_s = min(rough_s + step_s * np.linspace(-1, 1, 2 * _FINE_STEPS + 1), key=lambda each: unexplained(each)[0])
    if (share := unexplained(best_s)[0]) > 1 - _LEAST_EXPLAINED:
        return None
    return float(best_s) if share < _CLEARLY_BETTER * unexplained(0.0)[0] else 0.0
