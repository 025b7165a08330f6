"""What a camera's slip during the capture means for the verdict, and for the stated error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.quality.rig.uncertainty import RigModes
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.solver.rig.instant_mounts import step_adjoints
from hybrid_calib_ros.solver.rig.pipeline import RigSolution
from hybrid_calib_ros.solver.rig.slips import Slip

SLIPPED, MAY_HAVE_SLIPPED = "camera_slipped", "camera_may_have_slipped"


def slip_reasons(solution: RigSolution) -> Iterator[Reason]:
    """A camera that slipped is loose, so the rig is weak however well its last mount is known."""
    names = list(solution.cameras)
    for slip in solution.slips:
        message = f"A camera slipped during the capture: {_what_moved(slip, names)}. The rig has its last mount."
        yield Reason(SLIPPED, "weak", message, "Fasten the camera and its cable, and capture again.")
    possible = solution.possible_slip
    if possible and possible.probability > 0.5 and possible.stands_out and possible.matters(possible.after):
        message = (
            f"A camera may have slipped, unless the board moved between the exposures: {_what_moved(possible, names)}."
        )
        advice = "Check that the camera is fastened, and add views with the board held still."
        yield Reason(MAY_HAVE_SLIPPED, "weak", message, advice)


def with_possible_slip(modes: RigModes, solution: RigSolution) -> RigModes:
    """One more mode, which leads to the mount that the latest instants ask for, as far as that is likely."""
    slip = solution.possible_slip
    if slip is None:
        return modes
    step = np.sqrt(slip.probability) * slip.after
    steps = np.zeros((len(solution.cameras), 6, 1))
    if slip.camera:
        steps[slip.camera, :, 0] = step
    else:  # the rig's frame went with the first camera, so all the others moved the opposite way
        steps[1:, :, 0] = -step_adjoints(solution.rig.mounts[1:]) @ step
    lenses = [np.pad(own, ((0, 0), (0, 1))) for own in modes.lenses]
    return RigModes(lenses, np.concatenate([modes.mounts, steps], axis=2))


def _what_moved(slip: Slip, names: list[str]) -> str:
    camera = names[slip.camera] + "".join(f" (or {names[rival]})" for rival in slip.rivals)
    return (
        f"{camera} turned by {rough(np.degrees(slip.rotation_rad))} degrees and shifted by {rough(1e3 * slip.shift_m)} "
        f"mm between the instants {slip.earlier[-1]} and {slip.later[0]}, which moves its image by "
        f"{rough(slip.moved_px)} px"
    )
