"""What the demo prints at its end: what was published, and how far that is from the truth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.msg import LookupTable, Rig
from hybrid_calib_ros.nodes.demo.watcher import Published
from hybrid_calib_ros.nodes.messages.rigs import camera_from_rig_of
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.rigs import SimulatedRig
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px


def report_lines(published: Published, truth: SimulatedRig | None) -> Iterator[str]:
    outcome = published.outcome
    yield f"Received calibration {outcome['id']}, with the verdict {outcome['verdict']}."
    if "uncertainty_px" in outcome:
        yield f"  Its own estimate of its error: {float(outcome['uncertainty_px']):.3f} px"
    for name, info in published.infos.items():
        if published.rig:
            yield "The camera {}, whose P has fx {:.2f}, cx {:.2f}, cy {:.2f}, Tx {:.3f}:".format(
                name, *info.p[[0, 2, 6, 3]]
            )
        yield from _camera_lines(info, published.tables[name], truth.lenses[name] if truth else None)
    if published.rig and truth:
        yield _extrinsics_line(published.rig, truth)
    if outcome["output_folder"]:
        yield f"The result folder, with report.html, is {outcome['output_folder']}"


def _camera_lines(info: CameraInfo, message: LookupTable, truth: SimulatedLens | None) -> Iterator[str]:
    fx, fy, cx, cy = info.k[[0, 4, 2, 5]]
    yield (
        f"  CameraInfo:    {info.width}x{info.height}, {info.distortion_model}, "
        f"fx {fx:.2f}, fy {fy:.2f}, cx {cx:.2f}, cy {cy:.2f}, D {[round(value, 5) for value in info.d]}"
    )
    yield f"  Lookup table:  {message.columns}x{message.rows} control points"
    if truth:
        table = GenericModel.from_message(message)
        parametric = PARAMETRIC_MODELS[info.distortion_model](table.image_size, np.r_[fx, fy, cx, cy, info.d])
        pixels = probe_pixels(truth)
        errors_px = [ray_error_px(model, truth, pixels[table.covers(pixels)]) for model in (table, parametric)]
        yield "  Error against the true lens:   {:.3f} px (table), {:.3f} px (CameraInfo)".format(*errors_px)


def _extrinsics_line(rig: Rig, truth: SimulatedRig) -> str:
    last = list(truth.lenses)[-1]
    found = camera_from_rig_of(rig)[last]
    true = truth.camera_from_rig[last]
    found_mm, true_mm = (1e3 * np.linalg.norm(mount[:3, 3]) for mount in (found, true))
    error_mrad = 1e3 * Rotation.from_matrix(found[:3, :3] @ true[:3, :3].T).magnitude()
    return f"The baseline is {found_mm:.2f} mm, and truly {true_mm:.2f} mm. The rotation is {error_mrad:.2f} mrad off."
