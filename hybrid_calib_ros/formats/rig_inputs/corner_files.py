"""A rig's corners: a file or an earlier result for each camera, or one folder that holds them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.corners import is_corner_file
from hybrid_calib_ros.formats.image_sources.base import visible_entries
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, LAST_ATTEMPT, read_result_folder
from hybrid_calib_ros.formats.rig_folder import is_rig, read_rig_folder
from hybrid_calib_ros.formats.rig_inputs.by_name import pair_by_name
from hybrid_calib_ros.formats.rig_inputs.camera_names import names_of_paths
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing
from hybrid_calib_ros.formats.rig_inputs.photographs import images_under
from hybrid_calib_ros.formats.rig_inputs.words import words_of
from hybrid_calib_ros.records.observations import Observations

CornerSource = Path | Observations  # a corner file waits for its image size


def find_corners(paths: Sequence[Path], *, prefer_images: bool) -> dict[str, CornerSource]:
    """By camera. Empty if the paths hold images instead, or as well and those are preferred."""
    if len(paths) == 1 and is_rig(paths[0]):
        return {name: camera.observations for name, camera in read_rig_folder(paths[0]).cameras.items()}
    if prefer_images and any(path.is_dir() and images_under(path) for path in paths):
        return {}
    if len(paths) == 1 and paths[0].is_dir() and not _corners_at(paths[0]):
        paths = _corners_below(paths[0])
    found = [each for path in paths if (each := _corners_at(path))]
    if 0 < len(found) < len(paths):
        other = next(path for path in paths if not _corners_at(path))
        raise InputError(f"{found[0]} holds corners, but {other} does not: give corners for every camera, or images")
    if len(found) == 1:
        raise InputError(f"{found[0]} holds one camera's corners; give a corner file for each camera")
    if len({path.resolve() for path in found}) < len(found):
        raise InputError("the same INPUT is given twice; each camera needs corners of its own")
    sources = (read_result_folder(path).observations if path.suffix.lower() == ".json" else path for path in found)
    return dict(zip(names_of_paths(found), sources, strict=True)) if found else {}


def _corners_at(path: Path) -> Path | None:
    if path.is_dir():
        return next((path / name for name in (CALIBRATION, CORNERS) if (path / name).is_file()), None)
    return path if path.suffix.lower() == ".json" or is_corner_file(path) else None


def _corners_below(folder: Path) -> list[Path]:
    entries = [path for path in visible_entries(folder) if path.name != LAST_ATTEMPT]
    tables = [path for path in entries if path.suffix.lower() in (".csv", ".tsv") and path.is_file()]
    holds_only_tables = len(tables) > 1 and not images_under(folder)
    return [path for path in entries if path.is_dir() and _corners_at(path)] or tables * holds_only_tables


def pair_corners(cameras: Mapping[str, Observations]) -> tuple[dict[str, Observations], Pairing]:
    """The same views under the names of their instants."""
    names = {camera: [view.name for view in each.views] for camera, each in cameras.items()}
    try:
        pairing = pair_by_name(names)
    except InputError:
        # With names of one form, the cameras just never saw the board together. The solve says where to hold it.
        pairing = _as_named(names)
        forms = {
            frozenset(w.value for name in own for w in words_of(name) if not w.is_number) for own in names.values()
        }
        if not pairing.shared and (len(forms) > 1 or forms == {frozenset()}):
            raise
    renamed = {}
    for camera, observations in cameras.items():
        instants = pairing.instants_of(camera)
        renamed[camera] = observations.with_views(
            replace(view, name=instants[view.name]) for view in observations.views
        )
    return renamed, pairing


def _as_named(names: Mapping[str, Sequence[str]]) -> Pairing:
    instants: dict[str, dict[str, str]] = {}
    for camera, own in names.items():
        for name in own:
            instants.setdefault(name, {})[camera] = name
    return Pairing("by name", tuple(names), instants)
