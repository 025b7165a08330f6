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
from hybrid_calib_ros.records.rig import Result, as_rig, lone_camera

FORMATS = {
    module.FORMAT.name: module.FORMAT
    for module in (ros, opencv, kalibr, openvins, orbslam3, vins, basalt, colmap, ocamcalib, schoeps)
}
RIG_FORMATS = tuple(name for name, target in FORMATS.items() if target.rig)


def export(
    record: Result,
    format_name: str,
    model: str | None = None,
    cameras: Sequence[str] | None = None,
) -> Export:
    """`cameras` picks some of a rig's, and their order.

    Raises InputError for what the format cannot hold, and CalibrationError for a result that failed.
    """
    if format_name not in FORMATS:
        raise InputError(f"there is no format {format_name!r}; choose from {', '.join(FORMATS)}")
    if cameras is not None and lone_camera(record):
        raise InputError("--cameras picks from a rig, and this is one camera's calibration")
    rig = as_rig(record)
    names = list(rig.cameras if cameras is None else cameras)
    if not names or len(set(names) & set(rig.cameras)) != len(names):
        raise InputError(f"--cameras takes each of {', '.join(rig.cameras)} at most once, not {','.join(names)!r}")
    if len(names) == 1:
        return export_camera(rig.cameras[names[0]], FORMATS[format_name], model)
    return export_rig(rig, FORMATS[format_name], model, names)
