"""The camera file of VINS-Fusion and CamOdoCal. VINS-Mono takes the same keys in its main file.
A pair also gets VINS-Fusion's main file, for stereo with no IMU.

Its camera classes reach past 90 degrees from the axis, but its feature tracker divides every ray by z.
"""

from __future__ import annotations

from collections.abc import Iterator

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat, provenance
from hybrid_calib_ros.formats.exports.opencv import matrix_entry
from hybrid_calib_ros.formats.exports.rigs import stereo_pair_for
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.stereo import quarter_turns
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import plain_name, real

_BROWN = {name: name for name in ("k1", "k2", "p1", "p2")}
# For each model type, its sections, and in them its keys with our names.
_SECTIONS = {
    "PINHOLE": {
        "distortion_parameters": _BROWN,
        "projection_parameters": {name: name for name in ("fx", "fy", "cx", "cy")},
    },
    "KANNALA_BRANDT": {
        "projection_parameters": {
            "k2": "k1",
            "k3": "k2",
            "k4": "k3",
            "k5": "k4",
            "mu": "fx",
            "mv": "fy",
            "u0": "cx",
            "v0": "cy",
        },
    },
    "MEI": {
        "mirror_parameters": {"xi": "xi"},
        "distortion_parameters": _BROWN,
        "projection_parameters": {"gamma1": "fx", "gamma2": "fy", "u0": "cx", "v0": "cy"},
    },
}
# VINS-Fusion reads a missing key as zero, and then tracks nothing.
_OTHER_SETTINGS = {
    "output_path": '"."',
    "multiple_thread": 1,
    "max_cnt": 150,
    "min_dist": 30,
    "F_threshold": 1.0,
    "show_track": 0,
    "flow_back": 1,
    "max_solver_time": 0.04,
    "max_num_iterations": 8,
    "keyframe_parallax": 10.0,
}


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    text = (
        f"%YAML:1.0\n---\n{provenance(record)}"
        f"model_type: {form.label}\n"
        f'camera_name: "{plain_name(record.camera_name)}"\n'
        f"image_width: {model.image_size[0]}\n"
        f"image_height: {model.image_size[1]}\n"
    )
    for section, keys in _SECTIONS[form.label].items():
        text += f"{section}:\n" + "".join(f"   {key}: {real(model.named_parameters[keys[key]])}\n" for key in keys)
    return text


def _write_rig(rig: HeldRig) -> dict[str, str]:
    stereo_pair_for("VINS-Fusion", rig.record, rig.names)
    width, height = rig.cameras[0].model.image_size
    files, config = {}, f"%YAML:1.0\n---\n{provenance(rig.record)}imu: 0\nnum_of_cam: 2\nestimate_extrinsic: 0\n"
    config += f"image_width: {width}\nimage_height: {height}\n"
    for index, camera in enumerate(rig.cameras):
        files[f"cam{index}.yaml"] = _write(camera.model, camera.form, camera.record)
        config += (
            f'\nimage{index}_topic: "/{camera.plain_name}/image_raw"\ncam{index}_calib: "cam{index}.yaml"\n'
            + matrix_entry(f"body_T_cam{index}", camera.first_from_camera)
        )
    config += "\n# Starting values, not calibrated.\n" + "".join(f"{k}: {v}\n" for k, v in _OTHER_SETTINGS.items())
    return {"config.yaml": config} | files


def _rig_objections(rig: HeldRig) -> Iterator[str]:
    if len(set(quarter_turns(rig.cameras[1].camera_from_first))) > 1:
        yield (
            "one camera is turned against the other, and VINS-Fusion's optical flow cannot match such images: "
            "give it those of `hybrid-calib rectify`."
        )


FORMAT = ExportFormat(
    "vins",
    (
        Form("PINHOLE", "plumb_bob", missing=("k3",), inverse=inverses.vins),
        Form("KANNALA_BRANDT", "equidistant"),
        Form("MEI", "mei", inverse=inverses.vins),
    ),
    _write,
    rig=RigFormat(
        _write_rig,
        "The topics in config.yaml are guesses: set them, and output_path. The body is the first camera, with no IMU.",
        _rig_objections,
        only_pairs=True,
    ),
)
