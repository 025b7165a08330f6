"""Views and observations to and from their messages."""

from __future__ import annotations

from array import array

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.msg import View as ViewMessage
from hybrid_calib_ros.records.observations import Observations, View


def rig_views_service(camera_name: str) -> str:
    """Where a rig's capture node serves one camera's views."""
    return f"capture/get_observations/{camera_name}"


def view_to_message(view: View) -> ViewMessage:
    return ViewMessage(
        name=view.name,
        ids=array("q", view.ids.tobytes()),
        board_points=array("d", view.board_points.tobytes()),
        pixels=array("d", view.pixels.tobytes()),
    )


def view_from_message(message: ViewMessage) -> View:
    count = len(message.ids)
    if len(message.board_points) != 2 * count or len(message.pixels) != 2 * count:
        raise InputError(
            f"view {message.name[:80]!r} has {count} ids, so it needs {2 * count} values each of board_points and "
            f"pixels, not {len(message.board_points)} and {len(message.pixels)}"
        )
    board_points, pixels = (np.reshape(values, (count, 2)) for values in (message.board_points, message.pixels))
    return View(message.name, np.asarray(message.ids), board_points, pixels)


def observations_to_message(observations: Observations, capture_id: str = "", target: str = "") -> ObservationsMessage:
    width, height = observations.image_size
    message = ObservationsMessage(capture_id=capture_id, target=target, width=width, height=height)
    message.views = [view_to_message(view) for view in observations.views]
    if observations.lit is not None:
        message.lit_rows, message.lit_columns = observations.lit.shape
        message.lit = observations.lit.ravel().tolist()
    return message


def observations_from_message(message: ObservationsMessage) -> Observations:
    """Raises InputError, naming the cause, for a message that is malformed or past a limit."""
    if not message.views and not message.width and not message.height:
        raise InputError("there are no views: capture has not received an image yet")
    if len(message.views) > limits.MAX_VIEWS:
        raise InputError(f"there are {len(message.views)} views; the limit is {limits.MAX_VIEWS}")
    rows, columns = message.lit_rows, message.lit_columns
    if len(message.lit) != rows * columns:
        raise InputError(f"a lit mask of {rows} rows and {columns} columns cannot have {len(message.lit)} cells")
    lit = np.reshape(message.lit, (rows, columns)) if len(message.lit) else None
    return Observations((message.width, message.height), tuple(view_from_message(view) for view in message.views), lit)
