"""Pairing by time: the stamps of a bag, the frames of videos, or the stamps in files' names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing

Stamps = Mapping[str, float]  # seconds, by the image's name

SAME_STAMP_S = 0.001  # triggered cameras' drivers agree this well
_LONGEST_GAP_S = 0.055  # 50 ms, and some jitter
_NOTABLE_GAP_S = 0.005  # a board in a moving hand goes about a pixel in this time
_USUAL_DEVIATIONS = 4  # above the median gap; a longer one is to the neighbour of a lost frame
_LEAST_DISTINCT_SHARE = 0.5

_DATE = re.compile(r"(?<!\d)(20\d\d)" + r"\D?(\d\d)" * 5 + r"\D?(\d{3,9})(?!\d)", re.ASCII)
_SECONDS = re.compile(r"(?<!\d)(\d{10})(?:\.(\d{1,9})|_(\d{9}))(?!\d)", re.ASCII)
_COUNT = re.compile(r"(?<!\d)0*([1-9]\d{8,18})(?!\d)", re.ASCII)
_EPOCH_S = (9e8, 4e9)  # the years 1998 to 2096
_LONGEST_CAPTURE_S = 86_400
_SHORTEST_INTERVAL_S = 0.002  # numbers that lie closer are counters


def pair_by_stamp(stamps: Mapping[str, Stamps], method: str = "by stamp", *, numbered: bool = False) -> Pairing:
    """Each camera's images join the nearest instants so far. These are `numbered`, or named by their time."""
    images: list[dict[str, str]] = []
    times_s: list[float] = []
    gaps_s: dict[str, Floats] = {}
    for camera, own in stamps.items():
        if len(set(own.values())) < _LEAST_DISTINCT_SHARE * len(own):
            raise InputError(f"the stamps of {camera} repeat, so they cannot tell which images belong together")
        partners = _partners(np.array(list(own.values())), np.array(times_s))
        gaps_s[camera] = np.array(
            [time_s - times_s[partners[at]] for at, time_s in enumerate(own.values()) if at in partners]
        )
        for at, (name, time_s) in enumerate(own.items()):
            if at in partners:
                images[partners[at]][camera] = name
            else:
                images.append({camera: name})
                times_s.append(time_s)
    order = np.argsort(times_s, kind="stable")
    names = [f"frame{rank:06d}" if numbered else f"{times_s[at]:.6f}" for rank, at in enumerate(order)]
    names = [name + f" ({rank})" * (rank > 0 and name == names[rank - 1]) for rank, name in enumerate(names)]
    gaps_s = {camera: gaps for camera, gaps in gaps_s.items() if len(gaps)}
    return Pairing(
        method,
        tuple(stamps),
        {name: images[at] for name, at in zip(names, order, strict=True)},
        {name: times_s[at] for name, at in zip(names, order, strict=True)},
        max((float(np.median(np.abs(gaps))) for gaps in gaps_s.values()), default=0.0),
        warnings=tuple(_on_gaps(gaps_s)),
    )


def never_meet(stamps: Mapping[str, Stamps], apart: Sequence[str]) -> InputError:
    first, other = next(iter(stamps)), apart[0]
    ours, theirs = (np.sort(list(stamps[camera].values())) for camera in (first, other))
    if theirs[0] > ours[-1] or theirs[-1] < ours[0]:
        cause = (
            f"those of {first} run from {ours[0]:.3f} to {ours[-1]:.3f} s, and those of {other} from {theirs[0]:.3f} "
            f"to {theirs[-1]:.3f} s. The cameras use different clocks, or were not recorded together"
        )
    else:
        nearest_s = min(gap_s for gap_s, _, _ in _neighbours(theirs, ours))
        cause = f"the nearest lie {1000 * nearest_s:.0f} ms apart, and up to 50 ms count as one instant"
    return InputError(f"the stamps of {first} and {', '.join(apart)} never meet: {cause}")


def _neighbours(times_s: Floats, others_s: Floats) -> list[tuple[float, int, int]]:
    """For each time, the one before and the one after it among the others: their gap, and the places of both."""
    order = np.argsort(others_s, kind="stable")
    after = np.searchsorted(others_s[order], times_s)
    return [
        (abs(float(times_s[at] - others_s[other])), at, int(other))
        for at, place in enumerate(after)
        for other in order[max(place - 1, 0) : place + 1]
    ]


def _partners(times_s: Floats, others_s: Floats) -> dict[int, int]:
    """Places in `others_s` by places in `times_s`. The nearest meet first."""
    partners: dict[int, int] = {}
    gaps_s: dict[int, float] = {}
    # Rounded, so that stamps which lie halfway between two others all go the same way.
    nearest_first = sorted((round(gap_s, 5), at, other) for gap_s, at, other in _neighbours(times_s, others_s))
    for gap_s, at, other in nearest_first:
        if gap_s <= _LONGEST_GAP_S and at not in partners and other not in gaps_s:
            partners[at], gaps_s[other] = other, gap_s
    gaps = np.array(list(gaps_s.values()) or [0.0])
    longest_s = np.median(gaps) + _USUAL_DEVIATIONS * np.median(np.abs(gaps - np.median(gaps))) + SAME_STAMP_S
    return {at: other for at, other in partners.items() if gaps_s[other] <= longest_s}


def _on_gaps(gaps_s: Mapping[str, Floats]) -> Iterator[str]:
    for camera, gaps in gaps_s.items():
        if (usual_s := np.median(np.abs(gaps))) >= _NOTABLE_GAP_S:
            yield (
                f"the stamps of {camera} differ from their partners' by {1000 * usual_s:.0f} ms, and by "
                f"{1000 * np.abs(gaps).max():.0f} ms at most. Unless the cameras were triggered together, only a board "
                "that was held still gives exact mounts"
            )


def stamps_in(names: Sequence[str]) -> Stamps | None:
    """The times in one camera's names: seconds or a smaller unit since 1970, nanoseconds since a start, or dates."""
    for read in (_counted_times, _decimal_times, _dates):
        with suppress(ValueError):
            times_s = read(names)
            if len(names) < 2 or np.median(np.diff(np.sort(times_s))) >= _SHORTEST_INTERVAL_S:
                return dict(zip(names, times_s, strict=True))
    return None


def _only(pattern: re.Pattern[str], name: str) -> re.Match[str]:
    """Raises ValueError if there is none, or more than one."""
    (found,) = pattern.finditer(name)
    return found


def _decimal_times(names: Sequence[str]) -> list[float]:
    return [float(f"{found[1]}.{found[2] or found[3]}") for found in (_only(_SECONDS, name) for name in names)]


def _counted_times(names: Sequence[str]) -> list[float]:
    if any(_SECONDS.search(name) or _DATE.search(name) for name in names):
        raise ValueError
    counts = [int(_only(_COUNT, name)[1]) for name in names]
    first, span = min(counts), max(counts) - min(counts)
    units = (unit for unit in (1, 10**3, 10**6) if _EPOCH_S[0] < first / unit < _EPOCH_S[1])
    per_second = next((unit for unit in units if span / unit < _LONGEST_CAPTURE_S), 10**9)
    return [count / per_second for count in counts]


def _dates(names: Sequence[str]) -> list[float]:
    return [
        datetime.strptime("".join(parts[:-1]), "%Y%m%d%H%M%S").replace(tzinfo=timezone.utc).timestamp()
        + float(f"0.{parts[-1]}")
        for parts in (_only(_DATE, name).groups() for name in names)
    ]
