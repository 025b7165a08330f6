"""Views and corners that can be ruled out before any solve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.records.camera import Dropped
from hybrid_calib_ros.records.observations import View

MIN_CORNERS, MIN_VIEWS = 6, 3
ONE_LINE = 0.01  # points no wider than this share of their length fix no tilt about it
SAME_PIXEL_PX = 0.005  # far below any detector's noise, and above a file's rounding


def unusable_reason(view: View) -> str | None:
    """Why the view cannot fix a pose, if it cannot."""
    if len(view) < MIN_CORNERS:
        return f"it has {len(view)} usable corners, and a pose needs {MIN_CORNERS}"
    for points, where in ((view.board_points, "on the board"), (view.pixels, "in the image")):
        centred = points - points.mean(axis=0)
        narrow, wide = np.linalg.eigvalsh(centred.T @ centred)
        if narrow <= ONE_LINE**2 * wide:
            return f"its corners lie on one line {where}"
    return None


def require_enough_views(count: int, dropped: Sequence[Dropped]) -> None:
    if count < MIN_VIEWS:
        gone = [f"; {entry.view} was dropped because {entry.reason}" for entry in dropped if not entry.corner_ids]
        more = f"; and {len(gone) - 3} more" if len(gone) > 3 else ""
        raise CalibrationError(
            f"too few views: {count} can be used, and a calibration needs at least {MIN_VIEWS}, better 15 or more"
            f"{''.join(gone[:3])}{more}"
        )


def without_repeated_ids(view: View) -> tuple[View, tuple[int, ...]]:
    """The view without the ids that stand twice in it, and those ids."""
    ids, counts = np.unique(view.ids, return_counts=True)
    repeated = ids[counts > 1]
    return view.select(~np.isin(view.ids, repeated)) if len(repeated) else view, tuple(repeated.tolist())


def screen(views: Sequence[View]) -> tuple[list[View], list[Dropped]]:
    """Drop ids that stand twice in a view, views that cannot fix a pose, and copies of another view."""
    usable, dropped = [], []
    for view in views:
        view, repeated = without_repeated_ids(view)
        if repeated:
            dropped.append(Dropped(view.name, "these ids stand twice in the view", repeated))
        if reason := unusable_reason(view):
            dropped.append(Dropped(view.name, reason))
        else:
            usable.append(view)
    originals = _originals(usable)
    dropped += [
        Dropped(view.name, f"it is a copy of {originals[view.name]}") for view in usable if view.name in originals
    ]
    return [view for view in usable if view.name not in originals], dropped


def _originals(views: Sequence[View]) -> dict[str, str]:
    """For each copy, the name of the first view with the same pixels."""
    if not views:
        return {}
    ordered = [np.sort(view.pixels, axis=0) for view in views]
    outlines = cKDTree([np.r_[pixels[0], pixels[-1], pixels.mean(axis=0), len(pixels)] for pixels in ordered])
    originals: dict[str, str] = {}
    for index, view in enumerate(views):
        if view.name not in originals:
            for other in outlines.query_ball_point(outlines.data[index], SAME_PIXEL_PX, p=np.inf):
                if other > index and np.abs(ordered[other] - ordered[index]).max() <= SAME_PIXEL_PX:
                    originals.setdefault(views[other].name, view.name)
    return originals
