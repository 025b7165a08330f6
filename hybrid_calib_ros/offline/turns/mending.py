"""Turn photographs back as they are read, and say so."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.image_sources.base import Frame, ImageSource, natural_order
from hybrid_calib_ros.offline.names import some_names
from hybrid_calib_ros.offline.turns.evidence import Turns, find_turns, turned_view
from hybrid_calib_ros.quality.reshaped_board import explains_turn
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.screening import screen
from hybrid_calib_ros.solver.pipeline import Start

_MOST_CORNERS = 64  # of a view; more would only take longer
_ADVICE = "If they were not turned, they come from a second camera of the same make: calibrate each on its own."
_UNTOLD = "it seems to have been turned after it was taken, and its corners cannot tell which way; use the original"


def turns_of(observations: Observations, sideways: Sequence[View]) -> tuple[Turns, Start | None]:
    """`sideways` are the views of the photographs whose width and height are swapped.

    The rough lens comes from the solve's first stage, which is returned too, so that it need not run twice.
    """
    views, size = observations.views, observations.image_size
    try:
        with thread_limit(1), np.errstate(all="ignore"):
            start = Start.of(observations)
            turns = find_turns(start.estimate.lens, views, sideways)
            if turns.back:  # that lens was a compromise
                told = (view for view in (*views, *sideways) if view.name not in turns.untold)
                upright = observations.with_views(
                    turned_view(view, turns.back.get(view.name, 0), size) for view in told
                )
                turns = find_turns(Start.of(upright).estimate.lens, views, sideways)
            if _is_the_board(observations, turns):
                turns = Turns(untold=tuple(view.name for view in sideways))
    except (CalibrationError, InputError, np.linalg.LinAlgError):  # no lens fits, and the solve will say why
        return Turns(untold=tuple(view.name for view in sideways)), None
    return turns, start


def _is_the_board(observations: Observations, turns: Turns) -> bool:
    """Whether the views of the common size that seem turned may rather show a board that changed its shape."""
    size, (views, _) = observations.image_size, screen(observations.views)
    quarters = [turns.back.get(view.name, 2 * (view.name in turns.untold)) for view in views]
    if not any(quarters):
        return False
    back = [turned_view(view, turn, size) for view, turn in zip(views, quarters, strict=True)]
    given, turned = (Corners.of(each).thinned(_MOST_CORNERS) for each in (views, back))
    return explains_turn(given, turned, np.array(quarters) > 0, size)


def turned_back(source: ImageSource, turns: Turns) -> ImageSource:
    """The photographs whose direction is untold cannot be read from it."""

    def turned(frame: Frame) -> Frame:
        if frame.name in turns.untold:
            return replace(frame, load=_refuse)
        return replace(frame, load=partial(_load_turned, frame.load, turns.back.get(frame.name, 0)))

    return source.mapped(turned)


def _refuse() -> Image:
    raise InputError(_UNTOLD)


def _load_turned(load: Callable[[], Image], turn: int) -> Image:
    return np.ascontiguousarray(np.rot90(load(), turn))


def remarks_on(turns: Turns) -> Iterator[Reason]:
    if turns.back:
        names = some_names(sorted(turns.back, key=natural_order))
        message = (
            f"Photographs that were turned after they were taken have been turned back: {names}. "
            "The calibration is for images that lie as the others do."
        )
        yield Reason("turned_back", "good", message, _ADVICE)
    if turns.suspected:
        message = (
            f"The board is upside down in {some_names(turns.suspected)}. Their corners cannot tell whether the "
            "photographs were turned after they were taken, so they are used as they are."
        )
        yield Reason("perhaps_turned", "good", message, "If a phone or an editor turned them, use the originals.")
