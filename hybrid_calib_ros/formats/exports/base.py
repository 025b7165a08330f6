"""What describes an export format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.record import CalibrationRecord


@dataclass(frozen=True)
class Form:
    """One of our models as a consumer holds it, under its own `label` and without the terms in `missing`.

    `past_90_deg` is False where the consumer divides by z first. `inverse_error_px(model, pixels)` is the error of a
    consumer whose unprojection is only approximate; it counts against this form in the choice.
    """

    label: str
    model: str
    missing: tuple[str, ...] = ()
    past_90_deg: bool = False
    inverse_error_px: Callable[[ParametricModel, Floats], Floats] | None = None


@dataclass(frozen=True)
class ExportFormat:
    """`forms` stand in the order of preference on a tie. `write(model, form, record)` gives the file's text."""

    name: str
    forms: tuple[Form, ...]
    write: Callable[[Any, Form, CalibrationRecord], str]
    still_needed: str = ""  # what the user must add before the consumer can run


def provenance(record: CalibrationRecord) -> str:
    """A comment line that ties the file to its calibration."""
    return f"# From hybrid_calib_ros, calibration {''.join(filter(str.isalnum, record.id))}\n"
