"""What the driver had before a hand-over, and what it was given, on disk."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import yaml
from sensor_msgs.msg import CameraInfo, RegionOfInterest

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.text.safe_yaml import read_yaml
from hybrid_calib_ros.text.yaml_numbers import plain_name

_COPY = re.compile(r"had-([0-9]{4,})\.yaml")
_MATRICES = {
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "r": "rectification_matrix",
    "p": "projection_matrix",
}
_ROI = ("x_offset", "y_offset", "height", "width", "do_rectify")
_REMEMBERED_HAND_OVERS = 20  # twice the store's default history
# A driver that reloads its file may have rounded the values: camera_calibration_parsers' INI keeps five decimals,
# and a float32 seven digits.
_ROUNDING = 1e-5
_RELATIVE_ROUNDING = 1e-6


def same_calibration(one: CameraInfo, other: CameraInfo) -> bool:
    return _same_numbers(_numbers(one), _numbers(other))


@dataclass
class _Given:
    """An entry of given.json."""

    id: str
    numbers: list[float]
    withdrawn: bool = False
    restored: bool = False


class DriverCopies:
    """Copies are camera_info_manager's YAML, and are never deleted. The writing methods raise OSError."""

    def __init__(self, folder: Path, camera_name: str) -> None:
        self._folder = folder
        self._camera_name = camera_name

    def keep(self, held: CameraInfo) -> Path | None:
        """Save what the driver holds unless that came from us, and return the file of its own last values."""
        newest = self.newest()
        if self.came_from_us(held):
            return newest
        text = _yaml_of(held, self._camera_name)
        if newest is not None and newest.read_bytes() == text.encode():
            return newest
        path = self._folder / f"had-{max(self._numbered(), default=0) + 1:04d}.yaml"
        write_atomically(path, text)
        return path

    def newest(self) -> Path | None:
        copies = self._numbered()
        return copies[max(copies)] if copies else None

    def note_given(self, calibration_id: str, info: CameraInfo) -> None:
        entry = _Given(calibration_id, _numbers(info))
        others = [each for each in self._given() if not _same_numbers(each.numbers, entry.numbers)]
        self._write([entry, *others][:_REMEMBERED_HAND_OVERS])

    def note_rollback(self, kept_ids: Collection[str]) -> None:
        """Also withdraws one whose place in the store a larger calibration of the same capture had taken."""
        self._write([replace(each, withdrawn=each.id not in kept_ids) for each in self._given()])

    def note_restored(self) -> None:
        self._write([replace(each, restored=True) for each in self._given()])

    def is_withdrawn(self, held: CameraInfo | None, rolled_back_ids: Collection[str]) -> bool:
        entry = self._entry_of(held)
        return entry is not None and (entry.withdrawn or entry.id in rolled_back_ids)

    def came_from_us(self, held: CameraInfo | None) -> bool:
        return self._entry_of(held) is not None

    def _entry_of(self, held: CameraInfo | None) -> _Given | None:
        """A driver that shows nothing is taken to hold what it was last given."""
        if held is None:
            return next((last for last in self._given()[:1] if not last.restored), None)
        return next((each for each in self._given() if _same_numbers(each.numbers, _numbers(held))), None)

    def _given(self) -> list[_Given]:
        """Newest first. Without the file, our own values pass for the driver's, which costs one copy too many."""
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            return [
                _Given(str(each["id"]), [*map(float, each["numbers"])], each["withdrawn"], each.get("restored", False))
                for each in json.loads((self._folder / "given.json").read_bytes())
            ]
        return []

    def _write(self, entries: list[_Given]) -> None:
        if entries:
            write_atomically(self._folder / "given.json", json.dumps([asdict(each) for each in entries]))

    def _numbered(self) -> dict[int, Path]:
        return {int(match[1]): path for path in self._folder.glob("had-*") if (match := _COPY.fullmatch(path.name))}


def write_copy(path: Path, info: CameraInfo, camera_name: str) -> None:
    write_atomically(path, _yaml_of(info, camera_name))


def read_copy(path: Path) -> CameraInfo:
    document = read_yaml(path)
    try:
        info = CameraInfo(width=int(document["image_width"]), height=int(document["image_height"]))
        info.distortion_model = str(document["distortion_model"] or "")
        for field, key in _MATRICES.items():
            values = [float(value) for value in document[key]["data"]]
            if field != "d" and len(values) != len(getattr(info, field)):
                raise ValueError(f"{key} has {len(values)} numbers")
            setattr(info, field, values)
        info.binning_x = int(document["binning_x"])
        info.binning_y = int(document["binning_y"])
        roi = document["roi"]
        info.roi = RegionOfInterest(**{key: int(roi[key]) for key in _ROI[:4]}, do_rectify=roi["do_rectify"] is True)
    except (AssertionError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r:.100})") from None
    return info


def _yaml_of(info: CameraInfo, camera_name: str) -> str:
    """Every field but the header. Unlike a calibration of ours, it may have any model, or none."""
    document: dict[str, Any] = {"image_width": info.width, "image_height": info.height}
    document |= {"camera_name": plain_name(camera_name), "distortion_model": info.distortion_model}
    for field, key in _MATRICES.items():
        values = [float(value) for value in getattr(info, field)]
        rows = 1 if field == "d" else 3
        document[key] = {"rows": rows, "cols": len(values) // rows, "data": values}
    document |= {"binning_x": info.binning_x, "binning_y": info.binning_y}
    document["roi"] = {key: getattr(info.roi, key) for key in _ROI}
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=1000)


def _numbers(info: CameraInfo) -> list[float]:
    return [float(value) for value in (info.distortion_model == "equidistant", *info.k, *info.r, *info.p, *info.d)]


def _same_numbers(one: list[float], other: list[float]) -> bool:
    """Drivers pad or cut D's trailing zeros as they like."""
    pairs = zip_longest(one, other, fillvalue=0.0)
    return all(math.isclose(*pair, rel_tol=_RELATIVE_ROUNDING, abs_tol=_ROUNDING) for pair in pairs)
