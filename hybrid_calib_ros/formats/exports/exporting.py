"""From a calibration or a rig to a format's files, with what the user should know about them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.exports.base import ExportFormat
from hybrid_calib_ros.formats.exports.choice import Choice, choose, choose_alike
from hybrid_calib_ros.formats.exports.rigs import held_rig
from hybrid_calib_ros.quality.inverses import ROUND_TRIP_PX
from hybrid_calib_ros.quality.model_choice import FITTING_PX
from hybrid_calib_ros.records.camera import CalibrationRecord, Verdict
from hybrid_calib_ros.records.rig import RigRecord


@dataclass(frozen=True)
class Export:
    """`files` are texts by their names. `notes` say what the models cost, and what is left to set."""

    title: str
    files: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def export_camera(record: CalibrationRecord, target: ExportFormat, model: str | None) -> Export:
    weak = _verdict_warnings(record.verdict, "calibration")
    choice = choose(record, target, model)
    return Export(
        f"{target.name}, {_title(choice)}",
        {target.file_name: target.write(choice.model, choice.form, record)},
        tuple(filter(None, (*_costs(choice), target.still_needed))),
        (*weak, *_warnings(choice), *target.objections(choice.model, record)),
    )


def export_rig(rig: RigRecord, target: ExportFormat, model: str | None, names: Sequence[str]) -> Export:
    """Of the cameras `names`, in that order."""
    if target.rig is None:
        raise InputError(f"the format {target.name} holds one camera; choose it with --cameras {names[0]}")
    if target.rig.only_pairs and len(names) != 2:
        raise InputError(
            f"the format {target.name} holds two cameras, not {len(names)}; "
            f"choose them, as in --cameras {names[0]},{names[1]}"
        )
    warnings = _verdict_warnings(rig.verdict, "rig")
    records = [rig.cameras[name] for name in names]
    if target.rig.shared_forms:
        choices = choose_alike(records, replace(target, forms=target.rig.shared_forms(rig, names)), model)
    else:
        choices = [choose(record, target, model) for record in records]
    held = held_rig(rig, names, [(choice.model, choice.form) for choice in choices])
    files, notes = target.rig.write(held), []
    for name, record, choice in zip(names, records, choices, strict=True):
        notes.append(" ".join([f"{name}: {_title(choice)}.", *_costs(choice)]))
        warnings += [f"{name}: {text}" for text in (*_warnings(choice), *target.objections(choice.model, record))]
    return Export(
        f"{target.name}, cameras {', '.join(names)}",
        files,
        tuple(filter(None, (*notes, target.rig.still_needed))),
        (*warnings, *target.rig.objections(held)),
    )


def _verdict_warnings(verdict: Verdict, what: str) -> list[str]:
    findings = " ".join(f"{each.message} {each.advice}" for each in verdict.reasons if each.level != "good")
    if verdict.level == "failed":
        raise CalibrationError(f"the {what} has the verdict failed, so it is not exported. {findings}")
    return [f"the {what}'s verdict is weak. {findings}"] if verdict.level == "weak" else []


def _title(choice: Choice) -> str:
    label, name = choice.form.label, choice.form.model
    return f"model {name}" if label == name else f"model {label} ({name})"


def _costs(choice: Choice) -> list[str]:
    where = "where the board was seen" + (" and this format reaches" if choice.lost_share else "")
    lines = [f"Against the generic model, {where}: {choice.rms_px:.3f} px RMS, {choice.max_px:.3f} px at most."]
    if choice.unabridged_rms_px is not None:
        form, terms = choice.form, ", ".join(choice.form.missing)
        if choice.is_bounded:
            limits = f"takes no distortion term above {form.largest_term:g}" + f" and has no {terms}" * bool(terms)
            refit = f"{limits}, so the terms were refitted. With no such limit"
        else:
            refit = f"has no {terms}, so the other terms were refitted. With {terms}"
        lines.append(f"{form.label} {refit} it is {choice.unabridged_rms_px:.3f} px RMS.")
    return lines


def _percent(share: float) -> str:
    return f"{max(share, 0.001):.1%}"


def _warnings(choice: Choice) -> Iterator[str]:
    label = choice.form.label
    if choice.rms_px > FITTING_PX:
        yield f"{label} fits this lens poorly. The lookup table and `hybrid-calib rectify` keep the full accuracy."
    if choice.round_trip_px > ROUND_TRIP_PX:
        yield (
            f"this format's reader does not converge when it undistorts with {label}, and is up to "
            f"{choice.round_trip_px:.1f} px off where the board was seen: mask the rim, or use `hybrid-calib rectify`."
        )
    if choice.lost_share:
        yield (
            f"{_percent(choice.lost_share)} of the covered image lies past the angle that {label} reaches in this "
            "format: mask the rim."
        )
    if choice.rayless_share:
        yield (
            f"{label} has no ray for {_percent(choice.rayless_share)} of the image, outside the area where the board "
            "was seen: mask the corners."
        )
