"""What describes an export format."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.quality.inverses import Inverse
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Result, RigRecord, lone_camera


@dataclass(frozen=True)
class Form:
    """One of our models as a consumer holds it, under its own `label` and without the terms in `missing`.

    `past_90_deg` is False where the consumer divides by z first. `inverse` is how it finds a pixel's ray, where that
    is only approximate; the error counts against this form in the choice. It refuses a distortion term that is larger
    than `largest_term`.
    """

    label: str
    model: str
    missing: tuple[str, ...] = ()
    past_90_deg: bool = False
    inverse: Inverse | None = None
    largest_term: float = math.inf


@dataclass(frozen=True, eq=False)
class HeldCamera:
    name: str
    plain_name: str  # unique in the rig, and fit for a file, a topic or a frame
    record: CalibrationRecord
    model: Any
    form: Form
    camera_from_first: Floats  # 4x4, from the first of the exported cameras
    first_from_camera: Floats


@dataclass(frozen=True, eq=False)
class HeldRig:
    record: RigRecord
    cameras: tuple[HeldCamera, ...]

    @property
    def names(self) -> list[str]:
        return [camera.name for camera in self.cameras]


@dataclass(frozen=True)
class RigFormat:
    """How a format holds a rig. `write` gives the files' texts by name, or raises InputError if it cannot."""

    write: Callable[[HeldRig], dict[str, str]]
    still_needed: str = ""
    objections: Callable[[HeldRig], Iterable[str]] = lambda rig: ()
    only_pairs: bool = False
    # Where all cameras must have one model: the forms that suit these cameras of the rig.
    shared_forms: Callable[[RigRecord, Sequence[str]], tuple[Form, ...]] | None = None


@dataclass(frozen=True)
class ExportFormat:
    """`forms` stand in the order of preference on a tie. `write(model, form, record)` gives the file's text."""

    name: str
    forms: tuple[Form, ...]
    write: Callable[[Any, Form, CalibrationRecord], str]
    still_needed: str = ""  # what the user must add before the consumer can run
    # Where the consumer would refuse or misread the model, and no refit can help: a sentence or two for each cause.
    objections: Callable[[Any, CalibrationRecord], Iterable[str]] = lambda model, record: ()
    file_name: str = "camera.yaml"  # for one camera, where the user names none
    rig: RigFormat | None = None


def provenance(record: Result) -> str:
    """A comment line that ties the file to its calibration."""
    what = "calibration" if lone_camera(record) else "rig"
    return f"# From hybrid_calib_ros, {what} {''.join(filter(str.isalnum, record.id))}\n"
