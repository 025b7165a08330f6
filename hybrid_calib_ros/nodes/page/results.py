"""A calibration's or a rig's text, as the nodes hand it out, made into its report and its downloads."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.capture.solving.attempt import Attempt
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.formats.corners import corners_text
from hybrid_calib_ros.formats.exports import FORMATS, RIG_FORMATS, export
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, REPORT, RIG
from hybrid_calib_ros.formats.rig_folder import camera_folders
from hybrid_calib_ros.quality.report import render_report, render_rig_report
from hybrid_calib_ros.records.rig import as_rig, lone_camera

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
        self._text = text
        self._report = ""
        self._rig = as_rig(result_json.decode(text))
        self._camera = lone_camera(self._rig)  # whose files are not a rig's
        self.cameras = list(self._rig.cameras.values())

    def overview(self) -> dict[str, Any]:
        rig = self._rig
        exports = FORMATS if self._camera else RIG_FORMATS
        labels = {name: _TOOLS.get(name, name.capitalize()) for name in exports if rig.verdict.level != "failed"}
        return {
            "verdict": rig.verdict.level,
            "created": rig.created,
            "figures": sentences(Attempt().giving(rig).figures),
            "camera_count": len(self.cameras),
            "formats": [{"format": name, "label": label} for name, label in (labels | _OWN_FILES).items()],
        }

    def report(self) -> str:
        try:
            with thread_limit(1):
                self._report = self._report or (
                    render_report(self._camera) if self._camera else render_rig_report(self._rig)
                )
        except ImportError as error:
            raise CalibrationError(f"the report needs {error.name or error}") from None
        return self._report

    def download(self, name: str) -> Download:
        if name == "calibration":
            file = CALIBRATION if self._camera else RIG
            return Download(file, self._text.encode(), ("All of it, with the lookup table: hybrid-calib reads it.",))
        if name == "report":
            return Download(REPORT, self.report().encode())
        if name == "corners":
            return Download(*_as_one_file(self._corner_files(), name))
        with thread_limit(1):
            exported = export(self._camera or self._rig, name)
        notes = (exported.title, *exported.notes)
        warnings = tuple(map(sentences, exported.warnings))
        return Download(*_as_one_file(exported.files, name), notes, warnings)

    def _corner_files(self) -> dict[str, str]:
        cameras = self._rig.cameras
        folders = camera_folders(list(cameras))
        return {f"{folders[name]}/{CORNERS}": corners_text(camera.observations) for name, camera in cameras.items()}


def _as_one_file(files: Mapping[str, str], archive_name: str) -> tuple[str, bytes]:
    if len(files) == 1:
        ((name, text),) = files.items()
        return name.rpartition("/")[2], text.encode()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return f"{archive_name}.zip", content.getvalue()
