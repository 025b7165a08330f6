"""Is a rig still right? The answer from frames of any scene, and the mended rig if a camera has turned."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Generic, TypeVar

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.drift.bound import check_bound
from hybrid_calib_ros.drift.common_view import CommonView
from hybrid_calib_ros.drift.judgement import PairCheck, Status, judge_pair
from hybrid_calib_ros.drift.mending import mend
from hybrid_calib_ros.drift.scenes import Scenes
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_rig import ForeignRig
from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.quality.rig.comparison import Mounted
from hybrid_calib_ros.records.rig import RigRecord

AnyRig = TypeVar("AnyRig", bound=Mounted)

MOST_SCENES = 100  # more would only cost time and memory
_WORST_FIRST = ("off", "unknown", "right")


@dataclass(frozen=True)
class Drift(Generic[AnyRig]):
    """The finding on the worst of `pairs`. `rig` is the mended rig: None unless it is off, and a turn explains it."""

    status: Status
    cause: str
    message: str
    row_error_px: float = float("nan")
    row_error_std_px: float = float("nan")
    pairs: tuple[PairCheck, ...] = ()
    rig: AnyRig | None = None


def check_rig(rig: AnyRig, instants: Iterable[Mapping[str, Any]]) -> Drift[AnyRig]:
    """Check the mounts against frames of ordinary scenes. An instant maps cameras' names to images taken together.

    The images are grey, BGR or BGRA, of any depth. They are read one instant at a time, and none is kept.
    """
    if not isinstance(rig, RigRecord | ForeignRig):
        raise InputError(f"check_rig needs a rig, as from load_rig or calibrate_rig, not a {type(rig).__name__}")
    if isinstance(instants, Mapping) or not isinstance(instants, Iterable):
        raise InputError("check_rig takes many instants, as in [{'left': image, 'right': image}, ...]")
    with thread_limit(None):
        evidence = [Scenes(view, MOST_SCENES) for view in common_views(rig)]
        for instant in instants:
            images = grey_images(rig, instant)
            for scenes in evidence:
                scenes.see(images)
        return judge(rig, evidence)


def common_views(rig: Mounted) -> list[CommonView]:
    views = (CommonView(rig, first, second) for first, second in combinations(rig.cameras, 2))
    return [view for view in views if view.exists]


def grey_images(rig: Mounted, instant: Mapping[str, Any]) -> dict[str, Image]:
    if not isinstance(instant, Mapping):
        raise InputError(f"an instant must map cameras' names to images, and not be a {type(instant).__name__}")
    images = {}
    for name, pixels in instant.items():
        if name not in rig.cameras:
            raise InputError(f"the rig has no camera {name!r:.80}; its cameras are {', '.join(rig.cameras)}")
        images[name] = to_grey8(pixels)
        (height, width), size = images[name].shape, rig.cameras[name].image_size
        if (width, height) != size:
            raise InputError(f"an image of {name} is {width}x{height}, but its calibration is for {size[0]}x{size[1]}")
    return images


def judge(rig: AnyRig, evidence: Sequence[Scenes], board: AnyRig | None = None) -> Drift[AnyRig]:
    """A mend starts from `board`, and is bounded from there. By default that is `rig`."""
    drift, start = findings(rig, evidence), board or rig

    def unmended(why: str, cause: str = "turned") -> Drift[AnyRig]:
        return replace(drift, cause=cause, message=f"{drift.message} {why}")

    if drift.cause != "turned":
        return drift
    if not isinstance(start, RigRecord):
        return unmended("Another tool's rig cannot be mended; `hybrid-calib rig` makes one that can.")
    if start.mended_from:  # mends of mends could creep
        return unmended(f"It is a mend already. Another must start from its board calibration, {start.mended_from}.")
    if open_pairs := _undecided(drift.pairs):  # or a camera that was right could be put wrong
        return unmended(f"A mend needs scenes of {open_pairs[0].first} and {open_pairs[0].second} too.")
    judged = [scenes for scenes, pair in zip(evidence, drift.pairs, strict=True) if pair.status != "unknown"]
    mended = mend(start, judged)
    try:
        check_bound(start, mended)
    except CalibrationError as error:
        return unmended(f"The board is needed: {error}.", "needs_board")
    if findings(mended, judged).status == "off":
        return unmended("But no turn of the cameras puts all rows right: the board is needed.", "needs_board")
    return replace(drift, rig=mended)


def findings(rig: AnyRig, evidence: Sequence[Scenes]) -> Drift[AnyRig]:
    """`judge` without the mend."""
    if not evidence:
        return Drift("unknown", "no_overlap", "No two cameras see the same things, so only the board can check them.")
    pairs = tuple(judge_pair(rig, scenes) for scenes in evidence)
    shown = [pair for pair, scenes in zip(pairs, evidence, strict=True) if scenes.instants] or list(pairs)
    worst = min([*(pair for pair in shown if pair.status != "unknown"), *_undecided(shown)], key=_urgency)
    message = worst.message if len(rig.cameras) == 2 else f"{worst.first} and {worst.second}: {worst.message}"
    if alone := [name for name in rig.cameras if not any(name in (pair.first, pair.second) for pair in shown)]:
        message += f" Not checked, for want of a view shared with another camera: {', '.join(alone)}."
    return Drift(worst.status, worst.cause, message, worst.row_error_px, worst.row_error_std_px, pairs)


def _undecided(pairs: Sequence[PairCheck]) -> list[PairCheck]:
    """The unknown pairs whose cameras no chain of judged pairs links. A sliver of overlap need not be judged."""
    linked = {name: {name} for pair in pairs for name in (pair.first, pair.second)}
    for pair in pairs:
        if pair.status != "unknown":
            group = linked[pair.first] | linked[pair.second]
            linked |= dict.fromkeys(group, group)
    return [pair for pair in pairs if pair.second not in linked[pair.first]]


def _urgency(pair: PairCheck) -> tuple[int, bool, float]:
    return _WORST_FIRST.index(pair.status), pair.cause != "needs_board", -pair.row_error_px
