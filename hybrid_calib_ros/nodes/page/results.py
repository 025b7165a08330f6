"""A calibration's or a rig's text, as the nodes hand it out, made into its report and its downloads."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.capture.solving.attempt import Attempt
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats import calibration_json, rig_json
from hybrid_calib_ros.formats.corners import corners_text
from hybrid_calib_ros.formats.exports import FORMATS, RIG_FORMATS, export
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, REPORT, RIG
from hybrid_calib_ros.formats.rig_folder import camera_folders
from hybrid_calib_ros.quality.report import render_report, render_rig_report
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord

_OWN_FILES = {"calibration": "Calibration", "report": "Report", "corners": "Corners"}
_TOOLS = {
    "ros": "ROS",
    "opencv": "OpenCV",
    "openvins": "OpenVINS",
    "orbslam3": "ORB-SLAM3",
    "vins": "VINS",
    "colmap": "COLMAP",
    "ocamcalib": "OCamCalib",
    "schoeps": "Schöps",
}


@dataclass(frozen=True)
class Download:
    name: str
    content: bytes
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Result:
    """Its methods may take seconds. Raises InputError for a text that holds no calibration."""

    def __init__(self, text: str) -> None:
        self._text, self._report = text, ""
        decode = rig_json.decode if _is_rig(text) else calibration_json.decode
        self._record: CalibrationRecord | RigRecord = decode(text, "the calibration")

    @property
    def cameras(self) -> list[CalibrationRecord]:
        return list(self._record.cameras.values()) if isinstance(self._record, RigRecord) else [self._record]

    def overview(self) -> dict[str, Any]:
        record = self._record
        exports = () if record.verdict.level == "failed" else RIG_FORMATS if isinstance(record, RigRecord) else FORMATS
        labels = {name: _TOOLS.get(name, name.capitalize()) for name in exports} | _OWN_FILES
        return {
            "verdict": record.verdict.level,
            "created": record.created,
            "figures": _rig_figures(record) if isinstance(record, RigRecord) else Attempt().giving(record).figures,
            "camera_count": len(self.cameras),
            "formats": [{"format": name, "label": label} for name, label in labels.items()],
        }

    def report(self) -> str:
        record = self._record
        try:
            with thread_limit(1):
                self._report = self._report or (
                    render_rig_report(record) if isinstance(record, RigRecord) else render_report(record)
                )
        except ImportError as error:
            raise CalibrationError(f"the report needs {error.name or error}") from None
        return self._report

    def download(self, name: str) -> Download:
        record = self._record
        if name == "calibration":
            file = RIG if isinstance(record, RigRecord) else CALIBRATION
            return Download(file, self._text.encode(), ("All of it, with the lookup table: hybrid-calib reads it.",))
        if name == "report":
            return Download(REPORT, self.report().encode())
        if name == "corners":
            return Download(*_as_one_file(_corner_files(record), name))
        with thread_limit(1):
            exported = export(record, name)
        notes, warnings = (exported.title, *exported.notes), tuple(map(sentences, exported.warnings))
        return Download(*_as_one_file(exported.files, name), notes, warnings)


def _is_rig(text: str) -> bool:
    with suppress(ValueError, AttributeError, RecursionError):  # decoding says what is wrong with it
        return json.loads(text).get("format") == rig_json.FORMAT
    return False


def _rig_figures(rig: RigRecord) -> str:
    figures = f"{len(rig.cameras)} cameras, {len(rig.poses)} instants"
    if rig.verdict.level == "failed":
        return figures
    baseline = f", a baseline of {1000 * rig.baseline_m(*rig.cameras):.1f} mm" if len(rig.cameras) == 2 else ""
    return f"{figures}, {rig.rms_px:.2f} px RMS{baseline}"


def _corner_files(record: CalibrationRecord | RigRecord) -> dict[str, str]:
    if not isinstance(record, RigRecord):
        return {CORNERS: corners_text(record.observations)}
    folders = camera_folders(list(record.cameras))
    return {f"{folders[name]}/{CORNERS}": corners_text(camera.observations) for name, camera in record.cameras.items()}


def _as_one_file(files: Mapping[str, str], archive_name: str) -> tuple[str, bytes]:
    if len(files) == 1:
        ((name, text),) = files.items()
        return name, text.encode()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return f"{archive_name}.zip", content.getvalue()
