"""Fills the template of a rig's report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats, Photograph
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.page import template
from hybrid_calib_ros.quality.report.rectified_pair import draw_rectified
from hybrid_calib_ros.quality.report.rig_charts import draw_rig
from hybrid_calib_ros.quality.rig.stated_error import error_sentences
from hybrid_calib_ros.records.rig import Overlap, RigRecord
from hybrid_calib_ros.solver.standards import LEAST_SHARED_INSTANTS

_DEPTHS_M = (1, 5, 20)
_MATCHING_PX = 0.25
_MOST_PICTURES = 6  # of rectified pairs: a ring of six


@dataclass(frozen=True)
class _Pair:
    """The errors are at `_DEPTHS_M`: the calibration's, and that of a match which is `_MATCHING_PX` off."""

    overlap: Overlap
    baseline_m: float
    depth_errors_m: list[float]
    matching_errors_m: list[float]


def render_rig_report(
    rig: RigRecord, links: Mapping[str, str] | None = None, photograph: Photograph | None = None
) -> str:
    """The whole page. It raises ImportError without Jinja2.

    `links` are the relative paths of the cameras' own reports. `photograph(camera, view)` gives a grey or BGR image or
    None, and is asked for one instant of each pair that is drawn.
    """
    page, usable = template("rig.html"), rig.verdict.level != "failed"
    facts = {name: Facts(camera) for name, camera in rig.cameras.items()} if usable else {}
    stereo = [
        overlap
        for overlap in rig.overlaps
        if usable and overlap.row_error_px is not None and rig.baseline_m(overlap.first, overlap.second) > 1e-6
    ]
    busiest = sorted(stereo, key=lambda overlap: -overlap.instants)[:_MOST_PICTURES]
    pictures = (draw_rectified(rig, overlap, facts, photograph) for overlap in stereo if overlap in busiest)
    seen = Counter(view for camera in rig.cameras.values() for view in camera.poses)
    instants = {(overlap.first, overlap.second): overlap.instants for overlap in rig.overlaps}
    return page.render(
        rig=rig,
        errors=error_sentences(rig),
        links=links or {},
        pictures=draw_rig(rig, facts) if usable else {},
        mounts={name: _mount(rig, name) for name in list(rig.cameras)[1:]},
        pairs=[_pair(rig, overlap, facts) for overlap in stereo],
        rectified=list(filter(None, pictures)),
        instants=instants | {names[::-1]: count for names, count in instants.items()},
        shared_instants=sum(count > 1 for count in seen.values()),
        least_instants=LEAST_SHARED_INSTANTS,
        depths_m=_DEPTHS_M,
        matching_px=_MATCHING_PX,
    )


def _mount(rig: RigRecord, name: str) -> tuple[Floats, Floats]:
    """The camera's position in millimetres and its turn in degrees, and their RMS errors, all in the rig's axes."""
    pose, mount = np.linalg.inv(rig.camera_from_rig[name]), rig.mounts[name]
    units = np.repeat([1000, np.degrees(1)], 3)
    values = np.r_[pose[:3, 3], Rotation.from_matrix(pose[:3, :3]).as_rotvec()]
    variances = np.square([mount.position_std_m, mount.rotation_std_rad]) @ np.square(pose[:3, :3]).T
    return units * values, units * np.sqrt(variances).ravel()


def _pair(rig: RigRecord, overlap: Overlap, facts: Mapping[str, Facts]) -> _Pair:
    baseline_m = rig.baseline_m(overlap.first, overlap.second)
    focal_px = min(facts[overlap.first].focal_px, facts[overlap.second].focal_px)
    return _Pair(
        overlap,
        baseline_m,
        [rig.depth_error_m(overlap, depth_m) for depth_m in _DEPTHS_M],
        [depth_m**2 * _MATCHING_PX / (focal_px * baseline_m) for depth_m in _DEPTHS_M],
    )
