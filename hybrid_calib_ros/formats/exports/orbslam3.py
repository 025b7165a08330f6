"""ORB-SLAM3's settings file, version 1.0, whole enough for its monocular mode to start."""

from __future__ import annotations

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import real

# ORB-SLAM3 exits if one of these is missing, or is a real where it wants an integer or the reverse.
_OTHER_SETTINGS: dict[str, int | float] = {
    "Camera.fps": 30,
    "Camera.RGB": 1,
    "ORBextractor.nFeatures": 1200,
    "ORBextractor.scaleFactor": 1.2,
    "ORBextractor.nLevels": 8,
    "ORBextractor.iniThFAST": 20,
    "ORBextractor.minThFAST": 7,
    "Viewer.KeyFrameSize": 0.05,
    "Viewer.KeyFrameLineWidth": 1.0,
    "Viewer.GraphLineWidth": 1.0,
    "Viewer.PointSize": 2.0,
    "Viewer.CameraSize": 0.1,
    "Viewer.CameraLineWidth": 3.0,
    "Viewer.ViewpointX": 0.0,
    "Viewer.ViewpointY": -1.0,
    "Viewer.ViewpointZ": -2.0,
    "Viewer.ViewpointF": 500.0,
}


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return (
        f'%YAML:1.0\n{provenance(record)}File.version: "1.0"\n\nCamera.type: "{form.label}"\n'
        + "".join(f"Camera1.{name}: {real(value)}\n" for name, value in model.named_parameters.items())
        + f"Camera.width: {model.image_size[0]}\nCamera.height: {model.image_size[1]}\n"
        + "\n# Starting values, not calibrated.\n"
        + "".join(f"{key}: {value}\n" for key, value in _OTHER_SETTINGS.items())
    )


FORMAT = ExportFormat(
    "orbslam3",
    (
        Form("PinHole", "plumb_bob", inverse=inverses.opencv),
        Form("KannalaBrandt8", "equidistant", inverse=inverses.opencv),  # its own copy of the steps of cv::fisheye
    ),
    _write,
    still_needed="Camera.fps and Camera.RGB are placeholders: set them for your camera.",
)
