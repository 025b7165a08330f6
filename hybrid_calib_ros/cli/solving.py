"""What the verbs calibrate and rig do around their solve: keep the corners before it, and conclude after it."""

from __future__ import annotations

import logging
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats.result_folder import keep_corners
from hybrid_calib_ros.offline.names import summarise
from hybrid_calib_ros.offline.search import FoundViews
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import RigRecord

_log = logging.getLogger(__name__)


@contextmanager
def corners_kept(by_folder: Mapping[Path, Observations]) -> Iterator[None]:
    """Saves the corners that a slow search has found, and says where they are if no result comes of them."""
    try:
        paths = [str(keep_corners(observations, folder)) for folder, observations in by_folder.items()]
    except OSError as error:
        _log.warning("cannot save the corners to %s: %s", error.filename, error.strerror)
        paths = []
    try:
        yield
    except (CalibrationError, OSError, KeyboardInterrupt):
        if paths:
            sizes = ",".join("{}x{}".format(*each.image_size) for each in by_folder.values())
            _log.warning(
                "the corners are kept in %s; give that as INPUT, with --image-size %s", shlex.join(paths), sizes
            )
        raise


def conclude(rig: RigRecord, searches: Mapping[str, FoundViews], asked_folder: Path, folder: Path) -> None:
    """Raises CalibrationError for a failed result. Of another, it warns of lost views and of what makes it weak."""
    is_alone = len(rig.cameras) == 1
    reasons = rig.verdict.reasons
    if rig.verdict.level == "failed":  # which views its lenses fit says nothing
        causes = " ".join(f"{each.message} {each.advice}" for each in reasons if each.level != "good")
        kept = f" The earlier result in {asked_folder} is untouched." if folder != asked_folder else ""
        raise CalibrationError(f"these views give no usable {'calibration' if is_alone else 'rig'}. {causes}{kept}")
    for name, camera in rig.cameras.items():
        told = set(searches[name].skipped if searches else ())
        for line in summarise(each for each in camera.dropped if not each.corner_ids and each not in told):
            _log.warning("%s", line if is_alone else f"{name}: {line}")
    for reason in reasons:
        if reason.level == "weak":
            _log.warning("%s %s", reason.message, reason.advice)
