"""Remarks on the board as it was found. The solve allows for all of these, so none makes a result weak."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.quality.reasons.finding import Finding
from hybrid_calib_ros.quality.reasons.measures import Measures

NOTED_STRETCH, NOTED_SHEAR_RAD = 0.002, 0.002  # half a millimetre on an A4 sheet, which a ruler can just confirm
NOTED_DEPTH = 0.003  # of the board's length, for a bend or for waves
_ALLOWED_FOR = "The calibration allows for that."


def findings(measures: Measures) -> Iterator[Finding]:
    fit = measures.solution.fit
    printed, length_m = fit.printed_board, fit.board.length_m
    if printed is None:
        return
    flaws = []
    if abs(printed.stretch) > NOTED_STRETCH:
        pitch = 1 / (1 + printed.stretch)
        flaws.append(f"its rows' pitch over its columns' is {pitch:.3f} times what was described")
    if abs(printed.shear) > NOTED_SHEAR_RAD:
        flaws.append(f"its rows and columns are {np.degrees(abs(printed.shear)):.2f} degrees off square")
    if flaws:
        yield Finding(
            "board_out_of_proportion",
            "good",
            f"The print is out of proportion: {', and '.join(flaws)}. {_ALLOWED_FOR}",
            "Print at 100%, with no fitting to the page. Distances are right only if the squares' mean size is.",
        )
    if printed.bend and (share := printed.bend.depth_m / length_m) > NOTED_DEPTH:
        message = f"The board is bent by {share:.1%} of its length. {_ALLOWED_FOR}"
        yield Finding("board_bent", "good", message, "A flatter board is safer.")
    if (share := np.ptp(printed.irregular_m[:, 2]) / length_m) > NOTED_DEPTH:
        message = f"The board has waves, {share:.1%} of its length deep. {_ALLOWED_FOR}"
        yield Finding("board_uneven", "good", message, "Paper that is glued to something flat is safer.")
