"""A candidate beside the current result, and the measures of the two that several rules share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Progress, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats.any_rig import ForeignRig
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.quality.comparison import compare, vouches_for
from hybrid_calib_ros.quality.rig.comparison import Mounted
from hybrid_calib_ros.quality.rig.overlaps import focal_px
from hybrid_calib_ros.quality.stated_error import states_its_whole_error
from hybrid_calib_ros.recalibration.check.change import change_between
from hybrid_calib_ros.recalibration.check.correction import MAX_VIEWS, evenly_chosen, fit_own_views, own_views
from hybrid_calib_ros.recalibration.gate.decision import Decision, doubts
from hybrid_calib_ros.recalibration.gate.reprojection import Errors, errors_on
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Result, RigRecord, as_rig, view_keys
from hybrid_calib_ros.solver.adjustment.screening import MIN_VIEWS

Part = frozenset[str]  # a lens by its camera, or a mount by its two

STAGE = "comparing with the current calibration"
_CELLS_ALONG = 32
_STEP_DEVIATIONS = 4.0  # of the focal length between the two halves of a capture, for a change to count
_LEAST_STEP = 0.003  # of the focal length; a smaller change never counts
_NO_ERROR_PX = 1e-9  # so that a ratio of errors is always finite


class ErrorPair(NamedTuple):
    candidate_px: float
    current_px: float

    @property
    def ratio(self) -> float:
        return max(self.candidate_px, _NO_ERROR_PX) / max(self.current_px, _NO_ERROR_PX)


class Contest:
    """Both sides as rigs. `record` is `current` again, or None for another tool's lens, which has no views."""

    def __init__(
        self, candidate: Result, current: Result | CameraModel, threads: int | None, progress: Progress | None
    ) -> None:
        self.candidate = as_rig(candidate)
        self.threads = threads
        self.progress: Progress = progress or (lambda stage, fraction: None)
        name = next(iter(self.candidate.cameras))  # a camera on its own may have been renamed
        self.record: RigRecord | None = None
        self.current: Mounted
        if isinstance(current, CameraModel):
            self.current = ForeignRig({name: current}, {name: np.eye(4)}, {})
        else:
            self.current = self.record = as_rig(current, name)

    def checkpoint(self, *_: object) -> None:
        self.progress(STAGE, 0.0)

    @cached_property
    def new_instants(self) -> list[str]:
        """Those that the candidate used, and of which the current one has no view."""
        known = view_keys(self.record) if self.record else set()
        views = (view for lens in self.candidate.cameras.values() for view in lens.observations.views)
        old = {view.name for view in views if view.pixels.tobytes() in known}
        return [instant for instant in self.candidate.poses if instant not in old]

    @cached_property
    def errors_on_new_instants(self) -> tuple[Errors, Errors]:
        """The candidate's, which was fitted to them, and the current one's."""
        tested = evenly_chosen(self.new_instants, MAX_VIEWS)
        ours = errors_on(self.candidate, self.candidate, tested, self.checkpoint)
        return ours, errors_on(self.current, self.candidate, tested, self.checkpoint)

    @property
    def new_doubts(self) -> set[str]:
        """Of the whole, or of any one lens."""
        if not self.record:
            return doubts(self.candidate)
        of_lenses = (doubts(lens) - doubts(self.record.cameras[name]) for name, lens in self.candidate.cameras.items())
        return (doubts(self.candidate) - doubts(self.record)).union(*of_lenses)

    @property
    def other_distance(self) -> str:
        """A sentence that gives the two working distances, if they differ. A solve without the pupil has none."""
        for name, lens in self.candidate.cameras.items():
            current_m = self.record.cameras[name].working_distance_m if self.record else None
            if lens.models_board_and_pupil and lens.working_distance_m != current_m:
                ours, theirs = (f"at {m:g} m" if m else "far away" for m in (lens.working_distance_m, current_m))
                return f"It is for points {ours}, and the current one for points {theirs}."
        return ""

    @cached_property
    def stated_errors(self) -> dict[Part, ErrorPair]:
        """Of each lens, and of each mount that both have measured. Another tool's lens states none, which is 0."""
        errors = {}
        for name, lens in self.candidate.cameras.items():
            pixels = self._pixels_at_stake(name)
            current_px = self._lens_error_px(self.record.cameras[name], pixels) if self.record else 0.0
            errors[Part([name])] = ErrorPair(self._lens_error_px(lens, pixels), current_px)
        ours = self._mount_errors_px(self.candidate)
        theirs = self._mount_errors_px(self.record) if self.record else {}
        return errors | {part: ErrorPair(ours[part], theirs[part]) for part in ours if part in theirs}

    def refusal_of_any_lens(self, rule: Callable[[str, CalibrationRecord], Decision | None]) -> Decision | None:
        """Among several cameras, it names the one."""
        for name, lens in self.candidate.cameras.items():
            if refusal := rule(name, lens):
                is_alone = len(self.candidate.cameras) == 1
                return refusal if is_alone else replace(refusal, reason=f"{name}: {refusal.reason}")
        return None

    def refusal_by_focal_step(self, name: str, lens: CalibrationRecord) -> Decision | None:
        """From the first half of the views to the second. Their mean would suit the lens neither before nor after."""
        views = own_views(lens)
        half = len(views) // 2
        if half < MIN_VIEWS:
            return None
        before, after = (fit_own_views(lens, part, self.checkpoint) for part in (views[:half], views[half:]))
        step, std = change_between(before, after).focal
        if abs(step) > max(_STEP_DEVIATIONS * std, _LEAST_STEP):
            reason = f"The focal length changed by {step:+.1%} during the capture. Lock the focus, and capture again."
            return Decision(False, "unreliable", reason)
        return None

    def rotation_px(self, mount: Part, rotation_rad: Iterable[float]) -> float:
        """How far a rotation of one camera against the other moves the image."""
        return float(np.linalg.norm([*rotation_rad]) * min(focal_px(self.candidate.cameras[name]) for name in mount))

    def _mount_errors_px(self, rig: RigRecord) -> dict[Part, float]:
        stds_rad = {Part([overlap.first, overlap.second]): overlap.turn_std_rad for overlap in rig.overlaps}
        return {mount: self.rotation_px(mount, std_rad) for mount, std_rad in stds_rad.items()}

    def _pixels_at_stake(self, name: str) -> Floats:
        """Where the candidate saw the board, and where the current one is relied on."""
        lens = self.candidate.cameras[name]
        pixels = cell_centres(lens.image_size, grid_shape(lens.image_size, _CELLS_ALONG))
        relied_on = vouches_for(lens, pixels, whole_image=True) & vouches_for(self.current.cameras[name], pixels)
        return pixels[relied_on | vouches_for(lens, pixels)]

    def _lens_error_px(self, lens: CalibrationRecord, pixels: Floats) -> float:
        """The RMS over `pixels` (N, 2).

        An earlier release stated too little, so its views are solved again. A solve that took the print for exact and
        the pupil for fixed also left their bias out, so its distance from the new result counts as error too.
        """
        stated = rms(lens.uncertainty(pixels))
        if states_its_whole_error(lens):
            return stated
        try:
            renewed = calibrate(lens.observations, threads=self.threads, progress=self.checkpoint)
            apart = compare(renewed, lens, whole_image=True).difference_px
        except CalibrationError:
            return stated
        if renewed.verdict.level == "failed":
            return stated
        apart = np.nan_to_num(apart[cell_of(pixels, lens.image_size, apart.shape)])
        bias = 0.0 if lens.models_board_and_pupil else apart
        return max(stated, rms(np.hypot(bias, renewed.uncertainty(pixels))))


def supersedes(rig: RigRecord, other: RigRecord) -> bool:
    """Whether it models the print's flaws and the pupil's movement for a lens that `other` solved without them."""
    solved = (name for name in rig.cameras if name not in rig.kept_intrinsics + other.kept_intrinsics)
    return any(rig.cameras[name].models_board_and_pupil > other.cameras[name].models_board_and_pupil for name in solved)
