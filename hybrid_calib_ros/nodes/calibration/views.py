"""Each camera's views, in the rig's order: those that came with a goal, or capture's."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.nodes.messages.observations import observations_from_message
from hybrid_calib_ros.records.observations import Observations

Views = Mapping[str, Observations]


def given_views(goal: Any, cameras: Collection[str]) -> Views:
    """Empty if the goal leaves them to capture. Only CalibrateRig has a list of observations, and names for them."""
    is_list = hasattr(goal, "camera_names")
    names = list(goal.camera_names) if is_list else []
    messages = goal.observations if is_list else [goal.observations] * (goal.observations != ObservationsMessage())
    if not messages and not names:
        return {}
    if sorted(names or cameras) != sorted(cameras) or len(messages) != len(cameras):
        raise InputError(
            f"the goal needs observations for each of {', '.join(cameras)}, but has "
            f"{len(messages)} for {', '.join(names) or 'no names':.200}"
        )
    by_name = dict(zip(names or cameras, messages, strict=True))
    return views_in({name: by_name[name] for name in cameras})


def views_in(messages: Mapping[str, ObservationsMessage]) -> Views:
    views = {}
    for name, message in messages.items():
        try:
            views[name] = observations_from_message(message)
        except InputError as error:
            raise InputError(f"{name}: {error}" if len(messages) > 1 else str(error)) from None
    return views


def instants_of(views: Views) -> list[str]:
    """Oldest first. No one camera of a rig has seen them all, but capture numbers a rig's."""
    names = list(dict.fromkeys(view.name for own in views.values() for view in own.views))
    return sorted(names, key=lambda name: (len(name), name)) if len(views) > 1 else names
