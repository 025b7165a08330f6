"""The points that both frames of an instant show.

Corners are matched by their patches anywhere in the view, not only along their row. So the rig that is being checked
cannot pull the matches its way, and a pattern that repeats has no match that stands out.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image, Ints
from hybrid_calib_ros.drift.common_view import CommonView, Side

LEAST_MATCHES = 25  # a frame with fewer is blank, dark, blurred or all repeats
STILL = np.zeros(8)  # the direction of a rig at rest; see motion.py

_CORNERS, _CORNER_GAP_PX, _FAINTEST_CORNER = 1000, 7, 0.001  # the last is a share of the strongest
_MOST_MATCHES = 200
_SMOOTHING_PX = 1.0  # with less, interpolation draws a match towards whole pixels
_DESCRIPTOR = np.mgrid[-10:11:2, -10:11:2][::-1].reshape(2, -1)
_WINDOW = np.mgrid[-7:8, -7:8][::-1].reshape(2, -1)
_ALIKE, _ALIGNED = 0.8, 0.9  # the least correlation of two patches, before and after they are aligned
_LEAD, _RATIO = 0.04, 0.5  # a match beats the next best by this correlation, and by this ratio of squared distances
_STEPS, _SETTLED_PX, _MOST_SHIFT_PX = 5, 0.03, 3.0
_BEST_PX = 0.04  # no match is trusted further, however sharp its patch


@dataclass(frozen=True, eq=False)
class Matches:
    """Rays (N, 3), each in its own camera's frame, so they hold for any mounts."""

    first: Floats
    second: Floats
    noise_rad: Floats  # (N,), across the epipolar plane
    landmarks: Floats  # (2, M, 2): all that was recognised, in both maps' pixels. By these a scene is known again
    looks: Floats  # (M, D): their unit descriptors
    direction: Floats = field(default_factory=lambda: STILL)  # of the rig's motion between the two frames

    def __len__(self) -> int:
        return len(self.first)


def match(view: CommonView, first_image: Image, second_image: Image) -> Matches:
    """The images are 8-bit grey, of the calibrated sizes."""
    first_side, second_side = view.sides
    first, first_corners, first_looks = _features(first_side, first_image)
    second, second_corners, second_looks = _features(second_side, second_image)
    ours, theirs = unmistakable(first_looks, second_looks)
    some = np.linspace(0, len(ours) - 1, min(len(ours), _MOST_MATCHES)).astype(int)
    starts, guesses = first_corners[ours[some]], second_corners[theirs[some]]
    ends, noise_px = _align(first, second, starts, guesses) if len(some) else (starts, np.empty(0))
    kept = np.isfinite(noise_px)
    first_rays = view.rays(starts[kept])
    return Matches(
        first_rays @ first_side.pair_from_camera,
        view.rays(ends[kept]) @ second_side.pair_from_camera,
        np.hypot(noise_px[kept] * np.hypot(*first_rays[:, 1:].T), _BEST_PX) / view.scale_px,
        np.array([first_corners[ours], second_corners[theirs]], np.float32),
        first_looks[ours].astype(np.float16),
    )


def _features(side: Side, image: Image) -> tuple[Floats, Ints, Floats]:
    """The smoothed map, its corners (N, 2) from the strongest down, and their descriptors."""
    smooth = cv2.GaussianBlur(side.remap(image), (0, 0), _SMOOTHING_PX)
    found = cv2.goodFeaturesToTrack(smooth, _CORNERS, _FAINTEST_CORNER, _CORNER_GAP_PX, mask=side.usable, blockSize=5)
    corners = np.empty((0, 2), int) if found is None else found.reshape(-1, 2).astype(int)
    return smooth, corners, _unit(_patches(cv2.GaussianBlur(smooth, (0, 0), _SMOOTHING_PX), corners, _DESCRIPTOR))


def _patches(image: Floats, centres: Ints, offsets: Ints) -> Floats:
    width = image.shape[1]
    return image.ravel()[(centres @ [1, width])[:, None] + offsets[0] + offsets[1] * width]


def _unit(patches: Floats) -> Floats:
    centred = patches - patches.mean(axis=1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + np.float32(1e-3))


def unmistakable(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """The indices of the descriptors that are each other's best, with no close rival on either side."""
    if not len(first) or not len(second):
        return np.empty(0, int), np.empty(0, int)
    likeness = first @ second.T
    ours, theirs = np.arange(len(first)), likeness.argmax(axis=1)
    best = likeness[ours, theirs]
    mutual = best >= likeness.max(axis=0)[theirs]
    likeness[ours[mutual], theirs[mutual]] = -1
    rival = np.maximum(likeness.max(axis=1), likeness.max(axis=0)[theirs])
    clear = mutual & (best > _ALIKE) & (best - rival > _LEAD) & (1 - best < _RATIO * (1 - rival))
    return ours[clear], theirs[clear]


def _align(first: Floats, second: Floats, starts: Ints, guesses: Ints) -> tuple[Floats, Floats]:
    """Lucas-Kanade: where each patch of `first` lies in `second` (N, 2), and its row's noise (N,), NaN if it is lost.

    A slanted surface stretches and shears a patch along the row, so both are fitted with the shift.
    """
    x, y = _WINDOW.astype(np.float32)
    raw = _patches(first, starts, _WINDOW)
    template, contrast = _unit(raw), raw.std(axis=1, keepdims=True) * np.float32(np.sqrt(len(x))) + np.float32(1e-3)
    across, down = (
        (_patches(first, starts + step, _WINDOW) - _patches(first, starts - step, _WINDOW)) / (2 * contrast)
        for step in np.eye(2, dtype=int)
    )
    slopes = np.stack([across, down, across * x, across * y], axis=1)
    slopes -= slopes.mean(axis=2, keepdims=True)  # brightness and contrast are free
    slopes -= (slopes @ template[:, :, None]) * template[:, None, :]
    inverse = np.linalg.inv((slopes @ slopes.transpose(0, 2, 1)).astype(float) + 1e-9 * np.eye(4))
    solver = inverse.astype(np.float32) @ slopes
    warp = np.column_stack([guesses, np.zeros((len(starts), 2))]).astype(np.float32)
    for _ in range(_STEPS):
        u, v, stretch, shear = warp.T[:, :, None]
        seen = _unit(cv2.remap(second, u + x + stretch * x + shear * y, v + y, cv2.INTER_LINEAR))
        step = (solver @ (seen - template)[:, :, None])[:, :, 0]
        warp -= step.clip(-1, 1)
    likeness = (seen * template).sum(axis=1)
    found = (likeness > _ALIGNED) & (np.abs(step[:, 1]) < _SETTLED_PX)
    found &= np.abs(warp[:, :2] - guesses).max(axis=1) < _MOST_SHIFT_PX
    independent_pixels = len(x) / (4 * np.pi * _SMOOTHING_PX**2)
    variance = 2 * (1 - likeness).clip(0) / independent_pixels * inverse[:, 1, 1].clip(0)
    return warp[:, :2].astype(float), np.where(found, np.sqrt(variance), np.nan)
