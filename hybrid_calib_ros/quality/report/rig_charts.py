"""The pictures of a rig: its cameras in three dimensions, and from above among the boards."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.poses import transformed
from hybrid_calib_ros.quality.report.charts import plan_of_boards
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.svg import Chart, round_values
from hybrid_calib_ros.records.rig import RigRecord

_VIEW_FROM_RIG = Rotation.from_euler("yx", (40, 28), degrees=True).as_matrix()  # from behind, the right and above
_ASPECT = 0.68
_WIDEST_DRAWN_RAD = np.radians(35)  # from the axis; a fisheye's own angle would make no pyramid
_HUES = 6  # in report.css
_LONGEST_LABEL = 18
_ROOM_FOR_NAMES = 0.15  # of the plan's size: cameras that lie closer are told apart by colour alone


def draw_rig(rig: RigRecord, facts: Mapping[str, Facts]) -> dict[str, str]:
    poses = {name: np.linalg.inv(mount) for name, mount in rig.camera_from_rig.items()}
    return {"rig": _in_space(poses, facts).svg(), "plan": _from_above(poses, facts).svg()}


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[:8]}…{name[-9:]}"


def _pyramid(facts: Facts, depth_m: float) -> Floats:
    """(8, 3) in the camera's frame: its centre, its image's corners from the top left, and a tab on the top edge."""
    size = np.array(facts.record.image_size)
    x, y = size / size.max() * np.tan(min(size.max() / 2 / facts.focal_px, _WIDEST_DRAWN_RAD))
    outline = [(-x, -y), (x, -y), (x, y), (-x, y), (-x / 3, -y), (0, -y - x / 2), (x / 3, -y)]
    return depth_m * np.vstack([np.zeros(3), np.column_stack([outline, np.ones(len(outline))])])


def _in_space(poses: Mapping[str, Floats], facts: Mapping[str, Facts]) -> Chart:
    places = np.array([pose[:3, 3] for pose in poses.values()])
    distances = pdist(places)
    depth_m = max(0.45 * distances.min(), 0.12 * distances.max(), 1e-4) if len(distances) else 0.1
    pyramids = np.array([transformed(pose, _pyramid(facts[name], depth_m)) for name, pose in poses.items()])

    # A floor with a grid, and a post down to it from each camera, show what is near and what is high.
    low, high = pyramids.min(axis=(0, 1)) - depth_m / 3, pyramids.max(axis=(0, 1)) + depth_m / 3
    step_m = np.diff(round_values(0, float((high - low)[::2].max())))[0] / 2
    first, last, floor = np.floor(low / step_m), np.ceil(high / step_m), high[1]
    xs, zs = (np.arange(first[axis], last[axis] + 1) * step_m for axis in (0, 2))
    grid = np.array(
        [[(x, floor, zs[0]), (x, floor, zs[-1])] for x in xs] + [[(xs[0], floor, z), (xs[-1], floor, z)] for z in zs]
    )
    posts = np.stack([places, places * [1, 0, 1] + [0, floor, 0]], axis=1)
    grid, posts, pyramids = (points @ _VIEW_FROM_RIG.T for points in (grid, posts, pyramids))

    drawn = np.vstack([grid.reshape(-1, 3), pyramids.reshape(-1, 3)])[:, :2]
    middle = (drawn.min(axis=0) + drawn.max(axis=0)) / 2
    half = 0.56 * (np.ptp(drawn, axis=0) / (1, _ASPECT)).max() * np.array([1, _ASPECT])
    (left, top), (right, bottom) = middle - half, middle + half
    chart = Chart.map((left, right), (top, bottom))
    chart.lines(grid[..., :2], "floor")
    chart.lines(posts[..., :2], "dotted")
    for index in np.argsort(-pyramids[:, :, 2].mean(axis=1)):
        points, hue = pyramids[index, :, :2], f"hue{index % _HUES}"
        chart.lines(points[None, 1:5], f"camera pane {hue}", closed=True)
        chart.lines(points[np.array([(0, 1), (0, 2), (0, 3), (0, 4)])], f"camera {hue}")
        chart.lines(points[None, 5:], f"tab {hue}", closed=True)
        chart.dots(points[:1], f"centre {hue}")
    for index, name in enumerate(poses):
        chart.label(pyramids[index, 0, :2], _short(name), f"middle halo hue{index % _HUES}", (0, 15))
    chart.label((left, bottom), f"squares of {1000 * step_m:g} mm", "", (8, -12))
    return chart


def _from_above(poses: Mapping[str, Floats], facts: Mapping[str, Facts]) -> Chart:
    outlines: dict[str, Floats] = {}
    for name, pose in poses.items():
        if len(facts[name].poses):
            outlines |= zip(facts[name].used_views, transformed(pose, facts[name].board_outlines), strict=True)
    boards = np.array(list(outlines.values())).reshape(-1, 4, 3)
    places = np.array([pose[:3, 3] for pose in poses.values()])
    chart, size_m = plan_of_boards(boards, places), np.ptp(np.vstack([*boards, places]), axis=0).max()
    spread_out = pdist(places[:, ::2]).min(initial=np.inf) > _ROOM_FOR_NAMES * size_m
    for index, (name, pose) in enumerate(poses.items()):
        hue, sight = f"hue{index % _HUES}", transformed(pose, np.array([[0, 0, 0], [0, 0, 0.07 * size_m]]))[:, ::2]
        chart.lines(sight[None], f"camera {hue}")
        chart.dots(sight[:1], f"centre {hue}")
        if spread_out:
            chart.label(sight[0], _short(name), f"middle halo {hue}", (0, 11))
    return chart
