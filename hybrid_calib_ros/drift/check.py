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
from hybrid_calib_ros.drift.scenes import FAULTS, Scenes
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


def check_rig(rig: AnyRig, instants: Iterable[Mapping[str, Any]], *, simultaneous: bool = False) -> Drift[AnyRig]:
    """Check the mounts against frames of ordinary scenes. An instant maps cameras' names to images taken together.

    The images are grey, BGR or BGRA, of any depth. They are read one instant at a time, and none is kept.
    Give them in the order of time. Unless they are known to be `simultaneous`, as by a trigger, a rig that only ever
    moves one way is not called off: a late camera would look the same.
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
                scenes.see(images, simultaneous)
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
    return overall([judge_pair(rig, scenes) for scenes in evidence], list(rig.cameras))


def overall(pairs: Sequence[PairCheck], cameras: Sequence[str]) -> Drift[Any]:
    """The finding on these cameras. They are right only if judged pairs link them all."""
    pairs = tuple(pair for pair in pairs if pair.first in cameras and pair.second in cameras)
    if not pairs:
        return Drift("unknown", "no_overlap", "No two cameras see the same things, so only the board can check them.")
    decisive = [pair for pair in pairs if pair.status != "unknown" or pair.cause in FAULTS]
    worst = min([*decisive, *_undecided(pairs)], key=_urgency)
    message = worst.message if len(cameras) == 2 else f"{worst.first} and {worst.second}: {worst.message}"
    drift: Drift[Any] = Drift(worst.status, worst.cause, message, worst.row_error_px, worst.row_error_std_px, pairs)
    linked = _linked_to(worst.first, pairs)
    if apart := [name for name in cameras if name not in linked]:
        message += f" Not checked against these, for want of a shared view: {', '.join(apart)}."
        if drift.status == "right":
            drift = replace(drift, status="unknown", cause="no_overlap")
    return replace(drift, message=message)


def _undecided(pairs: Sequence[PairCheck]) -> list[PairCheck]:
    """The unknown pairs whose cameras no chain of judged pairs links. A sliver of overlap need not be judged."""
    judged = [pair for pair in pairs if pair.status != "unknown"]
    return [pair for pair in pairs if pair.second not in _linked_to(pair.first, judged)]


def _linked_to(camera: str, pairs: Sequence[PairCheck]) -> set[str]:
    linked = {camera}
    for _ in pairs:
        linked = linked.union(*({pair.first, pair.second} for pair in pairs if linked & {pair.first, pair.second}))
    return linked


def _urgency(pair: PairCheck) -> tuple[bool, int, bool, float]:
    """A fault of the images comes first, since it also misleads the other pairs of its cameras."""
    return pair.cause not in FAULTS, _WORST_FIRST.index(pair.status), pair.cause != "needs_board", -pair.row_error_px
