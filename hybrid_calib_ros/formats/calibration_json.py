"""calibration.json: a whole CalibrationRecord, exactly. docs/files.md specifies it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, get_args

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.records.camera import CalibrationRecord, Dropped, Level, ModelScore, Reason, Verdict
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.records.printed_board import PrintedBoard
from hybrid_calib_ros.text.json_fields import Field, parse_json, to_json_text
from hybrid_calib_ros.text.unknown_keys import unknown_keys, with_unknown_keys

FORMAT = "hybrid_calib_ros/calibration"
FORMAT_VERSION = 1


def encode(record: CalibrationRecord) -> str:
    """ASCII JSON with no NaN. Grids and matrices are flat lists, row by row."""
    return text_of(document_of(record))


def text_of(document: dict[str, Any]) -> str:
    try:
        return to_json_text(document) + "\n"
    except ValueError:
        raise CalibrationError("the calibration holds a number that is not finite, and is not written") from None


def document_of(record: CalibrationRecord) -> dict[str, Any]:
    observations = record.observations
    parametric = {name: model for name, model in record.models.items() if isinstance(model, ParametricModel)}
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "id": record.id,
        "created": record.created,
        "camera_name": record.camera_name,
        "image_width": record.image_size[0],
        "image_height": record.image_size[1],
        "method": record.method,
        "verdict": verdict_entry(record.verdict),
        "rms_px": record.rms_px,
        "parametric": record.parametric_name,
        "models": {name: _model_entry(model, record.scores[name]) for name, model in parametric.items()},
        "table": {
            **_grid_entry(record.generic.control_points, "control_points"),
            "coverage": _mask_entry(record.generic.coverage),
        },
        "uncertainty": _grid_entry(record.uncertainty_grid_px, "rms_px"),
        "lit": _mask_entry(record.lit),
        "observed_lit": None if observations.lit is None else _mask_entry(observations.lit),
        "board_bend": record.board_bend and asdict(record.board_bend),
        "printed_board": record.printed_board and _board_entry(record.printed_board),
        "error_revision": record.error_revision,
        "pupil_shift_m": record.pupil_shift_m,
        "working_distance_m": record.working_distance_m,
        "dropped": [asdict(dropped) for dropped in record.dropped],
        "views": [_view_entry(view, record) for view in observations.views],
    }
    return with_unknown_keys(document, record.unknown_keys)


def verdict_entry(verdict: Verdict) -> dict[str, Any]:
    return {"level": verdict.level, "reasons": [asdict(reason) for reason in verdict.reasons]}


def _model_entry(model: ParametricModel, score: ModelScore) -> dict[str, Any]:
    return {
        "parameters": model.named_parameters,
        "parameter_std": dict(score.parameter_std),
        "rms_px": score.rms_px,
        "rms_to_generic_px": score.rms_to_generic_px,
        "max_to_generic_px": score.max_to_generic_px,
        "invertible": score.invertible,
    }


def _grid_entry(grid: Floats, key: str) -> dict[str, Any]:
    return {"rows": grid.shape[0], "columns": grid.shape[1], key: grid.ravel()}


def _mask_entry(mask: Bools) -> dict[str, Any]:
    return _grid_entry(mask.astype(int), "cells")


def _board_entry(board: PrintedBoard) -> dict[str, Any]:
    turns = [{"view": name, "board_from_view": turn.ravel()} for name, turn in board.turns.items()]
    return {"points": board.points.ravel(), "offsets_m": board.offsets_m.ravel(), "turns": turns}


def _view_entry(view: View, record: CalibrationRecord) -> dict[str, Any]:
    pose, residuals = record.poses.get(view.name), record.residuals_px.get(view.name)
    return {
        "name": view.name,
        "ids": view.ids,
        "board_points": view.board_points.ravel(),
        "pixels": view.pixels.ravel(),
        "camera_from_board": None if pose is None else pose.ravel(),
        "residuals_px": None
        if residuals is None
        else [None if math.isnan(x) else x for x in residuals.ravel().tolist()],
    }


def decode(text: str, source: str = "the calibration") -> CalibrationRecord:
    """Raises InputError, naming `source` and the key, for anything but a whole calibration. New keys are kept."""
    return record_of(parse_json(text, source))


def record_of(document: Field) -> CalibrationRecord:
    check_format(document, "a calibration", FORMAT, FORMAT_VERSION)
    sides = [document[key].integer(1, limits.MAX_IMAGE_SIDE_PX) for key in ("image_width", "image_height")]
    with _blame(document):
        size = checked_image_size(sides)
    identity = checked_id(document["id"])
    entries = {name: document["models"][name] for name in document["models"].names()}
    models: dict[str, CameraModel] = {"generic": _table(document["table"], size)}
    models.update((name, _model(name, entry, size)) for name, entry in entries.items())
    observations, poses, residuals = _views(document, size)
    uncertainty = document["uncertainty"]["rms_px"].numbers(*_grid_shape(document["uncertainty"]))
    if (uncertainty < 0).any():
        raise document["uncertainty"].error("must not be negative")
    bend = _bend(document["board_bend"])
    board, shift, distance = (_added(document, key) for key in ("printed_board", "pupil_shift_m", "working_distance_m"))
    revision = _added(document, "error_revision")
    if distance and distance.number() <= 0:
        raise distance.error("must be above zero, or null for far away")
    record = CalibrationRecord(
        id=identity,
        created=document["created"].text(),
        camera_name=document["camera_name"].text(),
        method=document["method"].text(),
        observations=observations,
        models=models,
        parametric_name=document["parametric"].text(list(entries)),
        scores={name: _score(entry) for name, entry in entries.items()},
        poses=poses,
        residuals_px=residuals,
        rms_px=document["rms_px"].number(0),
        board_bend=bend,
        dropped=tuple(
            Dropped(entry["view"].text(), entry["reason"].text(), tuple(entry["corner_ids"].integers().tolist()))
            for entry in document["dropped"]
        ),
        lit=_mask(document["lit"]),
        uncertainty_grid_px=uncertainty,
        verdict=verdict_of(document["verdict"]),
        printed_board=_printed_board(board, bend) if board else None,
        pupil_shift_m=shift.number() if shift else None,
        working_distance_m=distance.number() if distance else None,
        error_revision=revision.integer(1, 2**31) if revision else 1,
    )
    return replace(record, unknown_keys=unknown_keys(document, document_of(record)))


def _added(document: Field, key: str) -> Field | None:
    """A key that not every file of this version has. None where it is missing or null."""
    return None if document.value.get(key) is None else document[key]


def checked_id(field: Field) -> str:
    if not re.fullmatch("[0-9a-f]{32}", field.text()):
        raise field.error("must be 32 hexadecimal digits")
    return field.text()


def check_format(document: Field, what: str, name: str, newest: int) -> None:
    if not isinstance(document.value, dict) or document.value.get("format") != name:
        raise InputError(f'{document.source}: not {what} of hybrid-calib, which has "format": "{name}"')
    version = document["format_version"].integer(1, 2**31)
    if version > newest:
        raise InputError(
            f"{document.source}: written in format version {version}, and this release reads up to version "
            f"{newest}; upgrade hybrid_calib_ros"
        )


@contextmanager
def _blame(field: Field) -> Iterator[None]:
    """Add the file and the key to a constructor's own refusal."""
    try:
        yield
    except ValueError as error:
        raise field.error(f"is not valid: {error}") from None


def _grid_shape(grid: Field) -> tuple[int, int]:
    rows, columns = (grid[key].integer(1, limits.MAX_GRID_CELLS) for key in ("rows", "columns"))
    if rows * columns > limits.MAX_GRID_CELLS:
        raise grid.error(f"has {rows * columns} cells; the limit is {limits.MAX_GRID_CELLS}")
    return rows, columns


def _mask(mask: Field) -> Bools:
    cells = mask["cells"].integers(*_grid_shape(mask))
    if not np.isin(cells, (0, 1)).all():
        raise mask["cells"].error("must hold only 0 and 1")
    return cells.astype(bool)


def _table(table: Field, size: ImageSize) -> GenericModel:
    control_points, coverage = table["control_points"].numbers(*_grid_shape(table), 3), _mask(table["coverage"])
    with _blame(table):
        return GenericModel(size, control_points, coverage)


def _model(name: str, entry: Field, size: ImageSize) -> ParametricModel:
    if name not in PARAMETRIC_MODELS:
        raise entry.error(f"is none of the models that this release knows: {', '.join(PARAMETRIC_MODELS)}")
    model = PARAMETRIC_MODELS[name]
    parameters = np.array([entry["parameters"][key].number() for key in model.parameter_names])
    with _blame(entry):
        return model(size, parameters)


def _score(entry: Field) -> ModelScore:
    deviations = entry["parameter_std"]
    return ModelScore(
        rms_px=entry["rms_px"].number(0),
        rms_to_generic_px=entry["rms_to_generic_px"].number(0),
        max_to_generic_px=entry["max_to_generic_px"].number(0),
        invertible=entry["invertible"].flag(),
        parameter_std={name: deviations[name].number(0) for name in deviations.names()},
    )


def _views(document: Field, size: ImageSize) -> tuple[Observations, dict[str, Floats], dict[str, Floats]]:
    views, poses, residuals = [], {}, {}
    for entry in document["views"]:
        name, ids = entry["name"].text(), entry["ids"].integers()
        board_points, pixels = (entry[key].numbers(len(ids), 2) for key in ("board_points", "pixels"))
        with _blame(entry):
            views.append(View(name, ids, board_points, pixels))
        if entry["camera_from_board"].value is not None:
            poses[name] = entry["camera_from_board"].numbers(4, 4)
            residuals[name] = entry["residuals_px"].numbers(len(ids), 2, nulls=True)
    lit = None if document["observed_lit"].value is None else _mask(document["observed_lit"])
    with _blame(document["views"]):
        return Observations(size, tuple(views), lit), poses, residuals


def _bend(entry: Field) -> BoardBend | None:
    if entry.value is None:
        return None
    x0, y0, x1, y1 = entry["bounds_m"].numbers(4).tolist()
    if x0 >= x1 or y0 >= y1:
        raise entry["bounds_m"].error("must be x0, y0, x1, y1 of a rectangle")
    powers = np.array([pair.integers(2) for pair in entry["powers"]])
    if not powers.size or powers.min() < 0:
        raise entry["powers"].error("must be one or more pairs of whole numbers from 0 up")
    coefficients = entry["coefficients_m"].numbers(len(powers))
    return BoardBend((x0, y0, x1, y1), tuple((i, j) for i, j in powers.tolist()), tuple(coefficients.tolist()))


def _printed_board(entry: Field, bend: BoardBend | None) -> PrintedBoard:
    count = len(entry["points"].numbers()) // 2
    points = entry["points"].numbers(count, 2)
    if not count or np.ptp(points, axis=0).min() == 0 or np.abs(points).max() > limits.MAX_BOARD_COORDINATE:
        raise entry["points"].error("must be the x and y of a board's points")
    turns = {turn["view"].text(): turn["board_from_view"].numbers(4, 4) for turn in entry["turns"]}
    return PrintedBoard(points, entry["offsets_m"].numbers(count, 3), bend, turns)


def verdict_of(entry: Field) -> Verdict:
    levels = get_args(Level)
    reasons = (
        Reason(reason["code"].text(), reason["level"].text(levels), reason["message"].text(), reason["advice"].text())
        for reason in entry["reasons"]
    )
    return Verdict(entry["level"].text(levels), tuple(reasons))
