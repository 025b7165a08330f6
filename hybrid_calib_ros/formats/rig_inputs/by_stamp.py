"""Pairing by time: the stamps of a bag, the frames of videos, or the stamps in files' names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np

from hybrid_calib_ros.basics.stamps import match_stamps, nearest_gap_s, too_far_apart
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing

Stamps = Mapping[str, float]  # seconds, by the image's name

_NOTABLE_GAP_S = 0.005  # a board in a moving hand goes about a pixel in this time
_LEAST_DISTINCT_SHARE = 0.5  # of a camera's stamps; a coarse clock repeats a few

_DATE = re.compile(r"(?<!\d)(20\d\d)" + r"\D?(\d\d)" * 5 + r"\D?(\d{3,9})(?!\d)", re.ASCII)
_SECONDS = re.compile(r"(?<!\d)(\d{10})(?:\.(\d{1,9})|_(\d{9}))(?!\d)", re.ASCII)
_COUNT = re.compile(r"(?<!\d)0*([1-9]\d{8,18})(?!\d)", re.ASCII)
_EPOCH_S = (9e8, 4e9)  # the years 1998 to 2096
_LONGEST_CAPTURE_S = 86_400
_SHORTEST_INTERVAL_S = 0.002  # numbers that lie closer are counters


def pair_by_stamp(stamps: Mapping[str, Stamps], method: str = "by stamp", *, numbered: bool = False) -> Pairing:
    """The instants are `numbered`, or else named by their time."""
    for camera, own in stamps.items():
        if len(set(own.values())) < _LEAST_DISTINCT_SHARE * len(own):
            raise InputError(f"the stamps of {camera} repeat, so they cannot tell which images belong together")
    image_names = {camera: list(own) for camera, own in stamps.items()}
    instants: dict[str, dict[str, str]] = {}
    times_s: dict[str, float] = {}
    gaps_s: dict[str, list[float]] = {}
    for rank, match in enumerate(match_stamps({camera: list(own.values()) for camera, own in stamps.items()})):
        name = f"frame{rank:06d}" if numbered else f"{match.stamp_s:.6f}"
        if name in instants:
            name += f" ({rank})"
        instants[name] = {camera: image_names[camera][index] for camera, index in match.indices.items()}
        times_s[name] = match.stamp_s
        for camera, image in list(instants[name].items())[1:]:
            gaps_s.setdefault(camera, []).append(abs(stamps[camera][image] - match.stamp_s))
    gap_s = max((float(np.median(gaps)) for gaps in gaps_s.values()), default=0.0)
    return Pairing(method, tuple(stamps), instants, times_s, gap_s, warnings=tuple(_on_gaps(gaps_s)))


def never_meet(stamps: Mapping[str, Stamps], apart: Sequence[str]) -> InputError:
    first = next(iter(stamps))
    other = apart[0]
    ours = sorted(stamps[first].values())
    theirs = sorted(stamps[other].values())
    if theirs[0] > ours[-1] or theirs[-1] < ours[0]:
        cause = (
            f"those of {first} run from {ours[0]:.3f} to {ours[-1]:.3f} s, and those of {other} from {theirs[0]:.3f} "
            f"to {theirs[-1]:.3f} s. The cameras use different clocks, or were not recorded together"
        )
    else:
        cause = f"the nearest lie {too_far_apart(nearest_gap_s(ours, theirs))}"
    return InputError(f"the stamps of {first} and {', '.join(apart)} never meet: {cause}")


def _on_gaps(gaps_s: Mapping[str, Sequence[float]]) -> Iterator[str]:
    for camera, gaps in gaps_s.items():
        if (usual_s := np.median(gaps)) >= _NOTABLE_GAP_S:
            yield (
                f"the stamps of {camera} differ from their partners' by {1000 * usual_s:.0f} ms, and by "
                f"{1000 * max(gaps):.0f} ms at most. Unless the cameras were triggered together, only a board "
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
