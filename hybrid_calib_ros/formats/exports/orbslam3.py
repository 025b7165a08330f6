"""ORB-SLAM3's settings file, version 1.0, whole enough for its monocular or stereo mode to start."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldCamera, HeldRig, RigFormat, provenance
from hybrid_calib_ros.formats.exports.opencv import matrix_entry
from hybrid_calib_ros.formats.exports.rigs import stereo_pair_for
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.rectification import shown
from hybrid_calib_ros.models.stereo import quarter_turns
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.model_choice import FITTING_PX
from hybrid_calib_ros.readout import WHOLE_FRAME
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord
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
_CLOSE_BASELINES = 40.0  # Stereo.ThDepth: nearer points are trusted from one pair of images
_SAMPLE_CELLS = (48, 64)
_PINHOLE = Form("PinHole", "plumb_bob", inverse=inverses.opencv)
_FISHEYE = Form("KannalaBrandt8", "equidistant", inverse=inverses.opencv)  # its own copy of the steps of cv::fisheye


def _settings(models: Sequence[ParametricModel], form: Form, record: CalibrationRecord | RigRecord, more: str) -> str:
    return (
        f'%YAML:1.0\n{provenance(record)}File.version: "1.0"\n\nCamera.type: "{form.label}"\n'
        + "".join(
            f"Camera{number}.{name}: {real(value)}\n"
            for number, model in enumerate(models, 1)
            for name, value in model.named_parameters.items()
        )
        + "Camera.width: {}\nCamera.height: {}\n".format(*models[0].image_size)
        + f"{more}\n# Starting values, not calibrated.\n"
        + "".join(f"{key}: {value}\n" for key, value in _OTHER_SETTINGS.items())
    )


def _stereo_forms(rig: RigRecord, names: Sequence[str]) -> tuple[Form, ...]:
    """A PinHole pair is remapped, not inverted, and then searched leftwards along rows. Fisheyes may lie any way."""
    pair = stereo_pair_for("ORB-SLAM3", rig, names)
    ordinary = pair.turns == (0, 0) and np.array_equal(pair.models[0].parameters, pair.models[1].parameters)
    return (replace(_PINHOLE, inverse=None), _FISHEYE) if ordinary else (_FISHEYE,)


def _overlapping_columns(camera: HeldCamera, other: HeldCamera) -> tuple[int, int]:
    """The first and the last in which `camera` shows something that `other` does, nearby or far away."""
    width, mount = camera.model.image_size[0], other.camera_from_first @ camera.first_from_camera
    pixels = cell_centres(camera.model.image_size, _SAMPLE_CELLS)
    turned, step = camera.record.generic.unproject(pixels) @ mount[:3, :3].T, mount[:3, 3]
    nearness = np.linspace(0, 0.5, 6) / np.linalg.norm(step)  # from infinity to two baselines
    seen = [shown(other.record.generic, turned + each * step, other.record.lit, WHOLE_FRAME) for each in nearness]
    columns, cell = pixels[np.any(seen, axis=0), 0], width / _SAMPLE_CELLS[1]
    if not len(columns):
        return 0, width - 1
    return max(0, int(columns.min() - cell)), min(width - 1, int(columns.max() + cell))


def _write_rig(rig: HeldRig) -> dict[str, str]:
    first, second = rig.cameras
    stereo = "\n" + matrix_entry("Stereo.T_c1_c2", second.first_from_camera, "f")  # it reads doubles as floats
    if first.form.label == _FISHEYE.label:
        for number, (camera, other) in enumerate(((first, second), (second, first)), 1):
            begin, end = _overlapping_columns(camera, other)
            stereo += f"Camera{number}.overlappingBegin: {begin}\nCamera{number}.overlappingEnd: {end}\n"
    settings = _settings([first.model, second.model], first.form, rig.record, stereo)
    return {"stereo.yaml": f"{settings}Stereo.ThDepth: {_CLOSE_BASELINES}\n"}


def _rig_objections(rig: HeldRig) -> Iterator[str]:
    first, second = (camera.model for camera in rig.cameras)
    if quarter_turns(rig.cameras[1].camera_from_first) == (2, 2):
        one, other = rig.names
        yield f"{one} is the right camera, which rules out PinHole. Give --cameras {other},{one}."
    if rig.cameras[0].form.label == _FISHEYE.label:
        covered = rig.cameras[1].record.generic.coverage
        pixels = cell_centres(second.image_size, covered.shape)[covered.ravel()]
        misread = replace(second, parameters=np.r_[second.parameters[:4], first.parameters[4:]])
        errors_px = np.hypot(*(misread.bare_project(second.unproject(pixels)) - pixels).T)
        if (error_px := np.nan_to_num(errors_px).max(initial=0)) > FITTING_PX:
            yield (
                "some versions of ORB-SLAM3 read the second fisheye's k1 to k4 from the keys of Camera1, which here "
                f"is up to {error_px:.1f} px off. Look at the 'Camera 2 parameters' that it prints, and if need be "
                "mend readCamera2 in its Settings.cc."
            )


_STILL_NEEDED = "Camera.fps and Camera.RGB are placeholders: set them for your camera."
FORMAT = ExportFormat(
    "orbslam3",
    (_PINHOLE, _FISHEYE),
    lambda model, form, record: _settings([model], form, record, ""),
    still_needed=_STILL_NEEDED,
    rig=RigFormat(_write_rig, _STILL_NEEDED, _rig_objections, only_pairs=True, shared_forms=_stereo_forms),
)
