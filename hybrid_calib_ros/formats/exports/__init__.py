"""Other tools' formats, one module each. `export` is the way in."""

from __future__ import annotations

from collections.abc import Sequence

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.exports import (
    basalt,
    colmap,
    kalibr,
    ocamcalib,
    opencv,
    openvins,
    orbslam3,
    ros,
    schoeps,
    vins,
)
from hybrid_calib_ros.formats.exports.exporting import Export, export_camera, export_rig
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord

FORMATS = {
    module.FORMAT.name: module.FORMAT
    for module in (ros, opencv, kalibr, openvins, orbslam3, vins, basalt, colmap, ocamcalib, schoeps)
}
RIG_FORMATS = tuple(name for name, target in FORMATS.items() if target.rig)


def export(
    record: CalibrationRecord | RigRecord,
    format_name: str,
    model: str | None = None,
    cameras: Sequence[str] | None = None,
) -> Export:
    """`cameras` picks some of a rig's, and their order.

    Raises InputError for what the format cannot hold, and CalibrationError for a result that failed.
    """
    if format_name not in FORMATS:
        raise InputError(f"there is no format {format_name!r}; choose from {', '.join(FORMATS)}")
    if not isinstance(record, RigRecord):
        if cameras is not None:
            raise InputError("--cameras picks from a rig, and this is one camera's calibration")
        return export_camera(record, FORMATS[format_name], model)
    names = list(record.cameras if cameras is None else cameras)
    if not names or len(set(names) & set(record.cameras)) != len(names):
        raise InputError(f"--cameras takes each of {', '.join(record.cameras)} at most once, not {','.join(names)!r}")
    if len(names) == 1:
        return export_camera(record.cameras[names[0]], FORMATS[format_name], model)
    return export_rig(record, FORMATS[format_name], model, names)
