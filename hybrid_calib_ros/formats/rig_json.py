"""rig.json: a whole RigRecord, exactly, with its cameras inside. docs/files.md specifies it."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.records.rig import Mount, Overlap, RigRecord
from hybrid_calib_ros.text.json_fields import Field, parse_json
from hybrid_calib_ros.text.unknown_keys import unknown_keys, with_unknown_keys

FORMAT = "hybrid_calib_ros/rig"
FORMAT_VERSION = 1
_ROUNDING = 1e-5  # that a rotation may have, after a program that keeps six digits


def encode(record: RigRecord) -> str:
    """ASCII JSON with no NaN. What people look for comes first, and the cameras' long entries last."""
    document = with_unknown_keys(_own_entries(record), record.unknown_keys)
    document["calibrations"] = [calibration_json.document_of(camera) for camera in record.cameras.values()]
    return calibration_json.text_of(document)


def _own_entries(record: RigRecord) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "id": record.id,
        "created": record.created,
        "mended_from": record.mended_from,
        "verdict": calibration_json.verdict_entry(record.verdict),
        "rms_px": record.rms_px,
        "cameras": [_camera_entry(name, record) for name in record.cameras],
        "overlaps": [asdict(overlap) for overlap in record.overlaps],
        "instants": [{"name": name, "rig_from_board": pose.ravel()} for name, pose in record.poses.items()],
    }


def _camera_entry(name: str, record: RigRecord) -> dict[str, Any]:
    return {
        "name": name,
        "camera_from_rig": np.asarray(record.camera_from_rig[name], dtype=float).ravel(),
        **asdict(record.mounts[name]),
        "kept_intrinsics": name in record.kept_intrinsics,
    }


def decode(text: str, source: str = "the rig") -> RigRecord:
    """Raises InputError, naming `source` and the key, for anything but a whole rig. New keys are kept."""
    return record_of(parse_json(text, source))


def record_of(document: Field) -> RigRecord:
    if isinstance(document.value, dict) and document.value.get("format") == calibration_json.FORMAT:
        raise InputError(f"{document.source}: this is one camera's calibration, not a rig")
    calibration_json.check_format(document, "a rig", FORMAT, FORMAT_VERSION)
    entries = _by_name(document["cameras"])
    calibrations = list(document["calibrations"])
    if not entries or len(calibrations) != len(entries):
        raise document["calibrations"].error(f"must hold one for each of the {len(entries)} cameras, and at least one")
    mended_from = document["mended_from"]
    record = RigRecord(
        id=calibration_json.checked_id(document["id"]),
        created=document["created"].text(),
        cameras=dict(zip(entries, map(calibration_json.record_of, calibrations), strict=True)),
        camera_from_rig={name: _rigid(entry["camera_from_rig"]) for name, entry in entries.items()},
        mounts={
            name: Mount(_deviations(entry["rotation_std_rad"]), _deviations(entry["position_std_m"]))
            for name, entry in entries.items()
        },
        overlaps=tuple(_overlap(entry, list(entries)) for entry in document["overlaps"]),
        poses={name: _rigid(entry["rig_from_board"]) for name, entry in _by_name(document["instants"]).items()},
        rms_px=document["rms_px"].number(0),
        verdict=calibration_json.verdict_of(document["verdict"]),
        kept_intrinsics=tuple(name for name, entry in entries.items() if entry["kept_intrinsics"].flag()),
        mended_from=None if mended_from.value is None else calibration_json.checked_id(mended_from),
    )
    return replace(record, unknown_keys=unknown_keys(document, _own_entries(record) | {"calibrations": None}))


def _by_name(entries: Field) -> dict[str, Field]:
    named: dict[str, Field] = {}
    for entry in entries:
        name = entry["name"].text()
        if name in named or not 0 < len(name) <= limits.MAX_NAME_CHARACTERS:
            raise entry["name"].error(f"must be unique, with 1 to {limits.MAX_NAME_CHARACTERS} characters")
        named[name] = entry
    return named


def _rigid(field: Field) -> Floats:
    matrix = field.numbers(4, 4)
    rotation = matrix[:3, :3]
    bounded = np.abs(matrix).max() < 1e50 and matrix[3].tolist() == [0, 0, 0, 1]
    if not bounded or np.abs(rotation @ rotation.T - np.eye(3)).max() > _ROUNDING or np.linalg.det(rotation) < 0:
        raise field.error("must be a rotation and a translation, as a 4x4 matrix row by row")
    return matrix


def _deviations(field: Field) -> tuple[float, float, float]:
    x, y, z = field.numbers(3).tolist()
    if min(x, y, z) < 0:
        raise field.error("must not be negative")
    return x, y, z


def _overlap(entry: Field, names: list[str]) -> Overlap:
    first, rows = entry["first"].text(names), entry["row_error_px"]
    return Overlap(
        first=first,
        second=entry["second"].text([name for name in names if name != first]),
        instants=entry["instants"].integer(0, limits.MAX_VIEWS),
        row_error_px=None if rows.value is None else rows.number(0),
        turn_std_rad=_deviations(entry["turn_std_rad"]),
        baseline_std_m=entry["baseline_std_m"].number(0),
    )
