"""hybrid-calib rig: from the images or corners of several cameras to a rig's folder."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.calibration import check_options
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.rig_inputs import RigInput
from hybrid_calib_ros.cli.solving import conclude, corners_kept
from hybrid_calib_ros.formats import result_folder, rig_folder
from hybrid_calib_ros.formats.any_rig import read_lenses
from hybrid_calib_ros.offline.rigs.two_passes import calibrate_rig_found
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.quality.rig.given_lenses import require_lens_sizes
from hybrid_calib_ros.quality.rig.stated_error import error_sentences
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.records.rig import Overlap, RigRecord
from hybrid_calib_ros.rig import calibrate_rig
from hybrid_calib_ros.text.files import naming

_OPTIONS = ("model", "working_distance_m", "threads")
_DEPTHS_M = (1, 5, 20)
_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in _OPTIONS}
    check_options(camera_name="rig", **options)
    rig_folder.check_rig_writable(args.output, ())
    given = RigInput(args)
    rig_folder.check_rig_writable(args.output, given.cameras)
    lenses = _kept_lenses(args.intrinsics or (), given)
    if rig_folder.is_rig(args.output):
        _log.warning("%s holds a rig already, which a usable new one will replace", args.output)
    cameras, found = given.views({name: lens.image_size for name, lens in lenses.items()})
    subfolders = rig_folder.camera_folders(cameras)
    with corners_kept({args.output / subfolders[name]: cameras[name] for name in cameras} if found else {}):
        with shown_progress() as progress:
            options |= {"intrinsics": lenses, "progress": progress}
            rig = calibrate_rig_found(found, **options) if found else calibrate_rig(cameras, **options)
        try:
            print(*_summary(rig), sep="\n", flush=True)
        finally:  # a reader that has seen enough, such as `head`, must not cost the result
            folder = rig_folder.write_rig_folder(rig, args.output, found.images.image if found else None)
    saved = [name for name in (result_folder.RIG, result_folder.REPORT) if (folder / name).exists()]
    saved += [f"{name}/" for name in rig_folder.camera_folders(rig.cameras).values()]
    print(f"Saved        {folder}: {', '.join(saved)}", flush=True)
    conclude(rig, found.cameras if found else {}, args.output, folder)
    return 0


def _kept_lenses(flags: Sequence[str], given: RigInput) -> dict[str, Camera]:
    if not flags:
        return {}
    named = (flag.split("=", 1) if "=" in flag and not Path(flag).exists() else (None, flag) for flag in flags)
    sizes = given.sizes()
    lenses = read_lenses([(camera, Path(path).expanduser()) for camera, path in named], given.cameras, sizes)
    for camera, (lens, source) in lenses.items():
        with naming(source):
            require_lens_sizes({camera: lens}, sizes)
        print(f"{camera} keeps the lens of {source}", file=sys.stderr)
    return {camera: lens for camera, (lens, _) in lenses.items()}


def _summary(rig: RigRecord) -> Iterator[str]:
    """A failed rig gets no line that rests on its lenses or mounts."""
    usable = rig.verdict.level != "failed"
    yield f"Verdict      {rig.verdict.level}"
    yield from (f"             {sentence}" for sentence in error_sentences(rig))
    yield f"Residual     {rig.rms_px:.3f} px RMS at {len(rig.poses)} instants"
    for name, camera in rig.cameras.items():
        used = f"{len(camera.poses)} of {len(camera.observations.views)} views used"
        yield "Camera       {}: {}x{}, {}, {:.3f} px RMS".format(name, *camera.image_size, used, camera.rms_px)
        if usable:
            numbers = "fx {:.2f}  fy {:.2f}  cx {:.2f}  cy {:.2f}".format(*camera.parametric.parameters[:4])
            yield f"             {camera.parametric_name}  {numbers}" + ", kept" * (name in rig.kept_intrinsics)
    for overlap in rig.overlaps if usable else ():
        yield from _pair_summary(rig, overlap)
    for reason in rig.verdict.reasons:
        if reason.level == "good":
            yield f"Note         {reason.message} {reason.advice}".rstrip()


def _pair_summary(rig: RigRecord, overlap: Overlap) -> Iterator[str]:
    pair = overlap.first, overlap.second
    degrees = np.degrees(Rotation.from_matrix(rig.second_from_first(*pair)[:3, :3]).magnitude())
    error_mm = 1000 * overlap.baseline_std_m
    yield (
        f"Pair         {' and '.join(pair)}: {overlap.instants} instants, baseline {1000 * rig.baseline_m(*pair):.2f} "
        f"+- {rough(error_mm)} mm, turned by {degrees:.2f} degrees"
    )
    if overlap.row_error_px is not None:
        depths = ", ".join(f"{rough(100 * rig.depth_error_m(overlap, each) / each)}% at {each} m" for each in _DEPTHS_M)
        yield f"             rows agree to {overlap.row_error_px:.3f} px RMS; depth to {depths}"
