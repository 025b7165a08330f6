"""How well a knock is found and mended from ordinary scenes, and what else passes for one.

The knock is in the pixels: euroc-room's frames are turned through the camera's table, and the rendered room is drawn
again. Each knock's frames are matched once, and a trial draws 30 pairs from them. So trials share frames, and are far
from independent: they show the effect of the choice of scenes in one room. Only the groups of 10 share none.
Those and the days count as triggered together. The trials and the videos have no stamps.

The days run the watch without a break. There a knock turns the rays of matches that were made at rest, so that it can
have any size and axis. It comes on a third of the days, to either camera, which then is 3 mrad RMS from its first place
about each axis. A day has 60 samples.
"""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import main, print_table, shared_folder
from benchmarks.knocks.knocked_rigs import (
    FISHEYE_PAIR,
    PAN,
    REST,
    WIDE_PAIR,
    Subject,
    euroc_room,
    rendered,
    room_film,
    video,
)
from hybrid_calib_ros.drift.check import MOST_SCENES, Drift, check_rig, judge
from hybrid_calib_ros.drift.matching import Matches
from hybrid_calib_ros.drift.mending import mend
from hybrid_calib_ros.drift.scenes import Scenes
from hybrid_calib_ros.drift.watch import Watch
from hybrid_calib_ros.simulation.room import Room, tiled_paint

PAIRS, GROUP, SAMPLES_A_DAY = 30, 10, 60
KNOCKS = {  # camera, mrad
    "pitch": ((1, (2, 0, 0)), (0, (-2, 0, 0))),
    "roll": ((1, (0, 0, 2)), (0, (0, 0, -2))),
    "yaw": ((1, (0, 3, 0)), (0, (0, -3, 0))),
}
ALLOWED_MRAD = (0.3, 1.0, 0.3)
Row = list[object]


def scenes_of(subject: Subject, matches: list[Matches], simultaneous: bool = False) -> Scenes:
    scenes = Scenes(subject.view, MOST_SCENES)
    for each in matches:
        scenes.add(each, simultaneous)
    return scenes


def trials(subject: Subject, matches: list[Matches], count: int) -> list[Drift]:
    rng = np.random.default_rng(0)
    draws = (np.sort(rng.choice(len(matches), min(PAIRS, len(matches)), replace=False)) for _ in range(count))
    return [judge(subject.rig, [scenes_of(subject, [matches[index] for index in draw])]) for draw in draws]


def statuses(drifts: list[Drift]) -> list[int]:
    counts = Counter(drift.status for drift in drifts)
    return [len(drifts), counts["off"], counts["unknown"], counts["right"]]


def triple(values: np.ndarray) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def stated_mrad(rig) -> np.ndarray:
    return np.array(rig.overlaps[0].turn_std_rad) * 1e3


def knock_rows(name: str, subject: Subject, rest: list[Matches], count: int) -> Iterator[Row]:
    drifts = trials(subject, rest, count)
    yield [name, "none", *statuses(drifts), np.nanmedian([drift.row_error_px for drift in drifts]), "", "", ""]
    for axis, knocks in KNOCKS.items():
        drifts, errors, stated = [], [], []
        for index, turn in knocks:
            camera = list(subject.rig.cameras)[index]
            found = trials(subject, subject.matches(subject.instants(camera, turn)), count // 2)
            drifts += found
            errors += [subject.error_mrad(drift.rig, {camera: turn}) for drift in found if drift.rig]
            stated += [stated_mrad(drift.rig) for drift in found if drift.rig]
        sizes = np.abs(errors).reshape(-1, 3)
        within = int((sizes <= ALLOWED_MRAD).all(axis=1).sum())
        figures = [triple(sizes.max(axis=0)), triple(np.median(stated, axis=0))] if errors else ["", ""]
        yield [name, axis, *statuses(drifts), np.nanmedian([drift.row_error_px for drift in drifts]), within, *figures]


def group_row(name: str, subject: Subject) -> Row:
    """A knock about all axes, so that each is estimated and none is merely left alone."""
    camera, turn = subject.view.second, (2, 3, -2)
    matches = subject.matches(subject.instants(camera, turn))
    groups = [scenes_of(subject, matches[start : start + GROUP], True) for start in range(0, len(matches), GROUP)]
    rigs = [mend(subject.rig, [group]) for group in groups]
    errors = np.array([subject.error_mrad(rig, {camera: turn}) for rig in rigs])
    stated, found = np.array([stated_mrad(rig) for rig in rigs]), [judge(subject.rig, [group]) for group in groups]
    rows = np.nanstd([drift.row_error_px for drift in found], ddof=1), np.nanmean([d.row_error_std_px for d in found])
    real = np.sqrt(np.mean(errors**2, axis=0))
    return [name, len(groups), triple(real), triple(stated.mean(axis=0)), np.abs(errors / stated).max(), *rows]


def zoomed(image: np.ndarray, factor: float) -> np.ndarray:
    size = image.shape[::-1]
    return cv2.warpAffine(image, cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), 0, factor), size)


def troubles(subject: Subject, pairs: int) -> Iterator[tuple[str, list]]:
    """The mounts are right in all of them."""
    rng = np.random.default_rng(0)
    frames = [tuple(instant.values()) for instant in subject.instants()[-pairs:]]

    def grainy(image: np.ndarray, gain: float = 1, level: float = 0) -> np.ndarray:
        return (image * gain + level + rng.normal(0, 2, image.shape)).clip(0, 255).astype(np.uint8)

    def moved(image: np.ndarray, shift_px: np.ndarray) -> np.ndarray:
        return cv2.warpAffine(image, np.column_stack([np.eye(2), shift_px]), image.shape[::-1])

    yield "a blank wall", [[grainy(image, 0, 150) for image in pair] for pair in frames]
    for gain in (0.01, 0.05):
        yield f"{gain:.0%} of the light", [[grainy(image, gain, 8) for image in pair] for pair in frames]
    for blur in (3, 10):
        yield f"a blur of {blur} px", [[grainy(cv2.GaussianBlur(i, (0, 0), blur)) for i in pair] for pair in frames]
    yield "one camera smeared over 15 px", [(first, grainy(cv2.blur(second, (1, 15)))) for first, second in frames]
    yield "one scene, shaking", [[grainy(moved(i, np.array([n % 5, 0.0]))) for i in frames[0]] for n in range(pairs)]
    yield "one camera a frame late", [(now[0], later[1]) for now, later in pairwise(frames)]
    for spread in (0.3, 1, 5):
        shifted = [(first, moved(second, rng.normal(0, spread, 2))) for first, second in frames]
        yield f"one camera's frames shifted by {spread} px RMS", shifted
    yield "left and right swapped", [pair[::-1] for pair in frames]
    for change in (0.003, 0.01, -0.05):
        yield f"one focal length changed by {change:+.1%}", [(a, zoomed(b, 1 + change)) for a, b in frames]


def rendered_troubles(pairs: int) -> Iterator[tuple[str, list]]:
    def filmed(simulated, room=None):
        film = room_film(simulated, pairs, room)
        return list(zip(*(film(name, (0, 0, 0)) for name in simulated.lenses), strict=True))

    for period_m in (0.19, 0.6):
        yield f"a pattern that repeats every {period_m} m", filmed(WIDE_PAIR, Room(0, tiled_paint(period_m)))
    late = WIDE_PAIR.camera_from_rig["right"].copy()
    late[2, 3] -= 0.02
    steady = replace(WIDE_PAIR, camera_from_rig={"left": np.eye(4), "right": late})
    yield "one camera 20 ms late at a steady 1 m/s", filmed(steady)


def trouble_rows(name: str, subject: Subject, cases: Iterator[tuple[str, list]], count: int) -> Iterator[Row]:
    for trouble, frames in cases:
        drifts = trials(subject, subject.matches([dict(enumerate(pair)) for pair in frames]), count)
        causes = ", ".join(sorted({drift.cause for drift in drifts if drift.cause}))
        yield [name, trouble, *statuses(drifts), sum(drift.rig is not None for drift in drifts), causes]


def wiring_rows(name: str, subject: Subject) -> Iterator[Row]:
    """The fault begins after 20 good instants."""
    first, second = subject.rig.cameras
    instants = subject.instants()
    good, later = instants[:20], instants[20:26]
    faults = {
        "one camera frozen": [each | {second: good[-1][second]} for each in later],
        "the cameras swapped": [{first: each[second], second: each[first]} for each in later],
        "one camera given twice": [each | {second: each[first]} for each in later],
    }
    for fault, faulty in faults.items():
        drift = check_rig(subject.rig, good + faulty)
        yield [name, fault, drift.status, drift.cause]


def video_rows(subject: Subject, full: bool) -> Iterator[Row]:
    knock = (2, 0, 0)
    steady = np.arange(25) * 0.25
    there_and_back = np.r_[0:12, 12:-1:-1] * 0.15
    stops = np.repeat(steady[:10], 4)
    videos = {  # motion, path, frames late, knock
        "a steady pan, 15 mrad late": (PAN, steady, 0.06, REST),
        "a pan there and back, 15 mrad late": (PAN, there_and_back, 0.1, REST),
        "a pan there and back, knocked": (PAN, there_and_back, 0, knock),
    }
    if full:
        videos |= {
            "a smooth full circle": (PAN, np.arange(200) * 2 * np.pi / 200, 0, REST),
            "a smooth pan of 15 mrad a frame, a frame late": (PAN, np.arange(80) * 0.015, 1, REST),
            "a pan in steps of 57 degrees, 15 mrad late": (PAN, np.arange(17.0), 0.015, REST),
            "a steady tilt, 3 mrad late": ((1, 0, 0, 0, 0, 0), steady, 0.012, REST),
            "a steady roll, 3 mrad late": ((0, 0, 1, 0, 0, 0), steady, 0.012, REST),
            "a steady pan, knocked": (PAN, steady, 0, knock),
            "a pan there and back, 3 mrad late": (PAN, there_and_back, 0.02, REST),
            "a pan with stops, 15 mrad late": (PAN, stops, 0.06, REST),
            "a pan with stops, 15 mrad late and knocked": (PAN, stops, 0.06, knock),
        }
    for name, (motion, path, late, turn) in videos.items():
        drift = check_rig(subject.rig, video(WIDE_PAIR, motion, path, late, turn))
        error = triple(np.abs(subject.error_mrad(drift.rig, {"right": turn}))) if drift.rig else ""
        yield [name, drift.pairs[0].scenes, drift.status, drift.cause, error]


def days_row(name: str, subject: Subject, rest: list[Matches], days: int) -> Row:
    rng, watch = np.random.default_rng(0), Watch(subject.rig, subject.rig, mending=True)
    turns = {camera: np.zeros(3) for camera in subject.rig.cameras}
    knocks, worsening, errors, needless = 0, [], [], 0
    for day in range(days + 2):  # the last knock gets time to be mended
        knock_at = rng.integers(SAMPLES_A_DAY) if day < days and rng.random() < 1 / 3 else None
        for sample, index in enumerate(np.resize(rng.permutation(len(rest)), SAMPLES_A_DAY)):
            if sample == knock_at:
                turns[rng.choice(list(turns))], knocks = rng.normal(0, 3, 3), knocks + 1
            first, second = (Rotation.from_rotvec(turn / 1e3).as_matrix() for turn in turns.values())
            seen = rest[index]
            watch.evidence[0].add(replace(seen, first=seen.first @ first, second=seen.second @ second))
            if mended := watch.review():
                before, after = (np.abs(subject.error_mrad(rig, turns)) for rig in (watch.live, mended))
                worsening.append(((after - before) / stated_mrad(mended)).max())
                errors.append(after)
                needless += bool((before <= ALLOWED_MRAD).all())
                watch.follow(mended)
    worst = (
        [sum(each > 1 for each in worsening), max(worsening), triple(np.max(errors, axis=0))] if errors else [""] * 3
    )
    return [name, days, knocks, len(errors), needless, *worst, triple(np.abs(subject.error_mrad(watch.live, turns)))]


def run(full: bool) -> None:
    cv2.setNumThreads(1)
    count, scenes, days = (100, 50, 100) if full else (10, 30, 10)
    subjects = {"euroc-room": euroc_room(shared)} if (shared := shared_folder()) else {}
    subjects |= {"rendered, wide": rendered(WIDE_PAIR, scenes), "rendered, fisheye": rendered(FISHEYE_PAIR, scenes)}
    rests, costs = {}, []
    for name, subject in subjects.items():
        instants, start = subject.instants(), time.process_time()
        rests[name] = subject.matches(instants)
        middle = time.process_time()
        trials(subject, rests[name], 1)
        costs.append([name, (middle - start) / len(instants) * 1e3, (time.process_time() - middle) * 1e3])
    print_table("CPU time, ms", ("frames", "matching a pair", "judging 30"), costs)
    counted = ("trials", "off", "unknown", "right")
    print_table(
        "A knock of 2 mrad, or 3 in yaw, from 30 pairs. Triples are pitch, yaw, roll in mrad",
        ("frames", "knock", *counted, "row error, px", f"mended within {ALLOWED_MRAD}", "worst error", "stated"),
        (row for name, subject in subjects.items() for row in knock_rows(name, subject, rests[name], count)),
    )
    print_table(
        "The stated uncertainty, over groups of 10 consecutive pairs that share no frame",
        ("frames", "groups", "RMS error", "stated", "worst error over stated", "scatter of the row error", "stated"),
        (group_row(name, subject) for name, subject in subjects.items()),
    )
    (name, first), wide, pairs = next(iter(subjects.items())), subjects["rendered, wide"], 36 if full else 12
    cases = [(name, first, troubles(first, pairs)), ("rendered, wide", wide, rendered_troubles(pairs))]
    print_table(
        "No knock, but something else",
        ("frames", "trouble", *counted, "mended", "causes"),
        (row for case in cases for row in trouble_rows(*case, 10 if full else 1)),
    )
    print_table(
        "Faults of the images",
        ("frames", "fault", "status", "cause"),
        (row for name, subject in subjects.items() for row in wiring_rows(name, subject)),
    )
    print_table(
        "Videos with no stamps. A late camera's frames lag by that angle",
        ("video", "scenes", "status", "cause", "the mend's error"),
        video_rows(wide, full),
    )
    print_table(
        "The watch over days with and without knocks",
        (
            *("frames", "days", "knocks", "mends", "needless", "worse by more than stated"),
            *("most worsening over stated", "worst error of a mend", "error at the end"),
        ),
        (days_row(name, subject, rests[name], days) for name, subject in subjects.items()),
    )


if __name__ == "__main__":
    main(run)
