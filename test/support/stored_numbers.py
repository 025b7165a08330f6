"""All that a stored calibration says, as plain data, to compare what two releases read from one file."""

import numpy as np

_PIXELS = np.array([[319.5, 179.5], [40.0, 30.0], [600.0, 330.0], [200.0, 300.0]])
_POINTS = np.array([[0.0, 0.0, 1.0], [0.4, -0.2, 1.0], [-1.5, 0.7, 2.0]])


def numbers_of_model(model):
    return {"rays": model.unproject(_PIXELS).tolist(), "pixels": model.project(_POINTS).tolist()}


def numbers_of_views(observations):
    return {
        "image_size": list(observations.image_size),
        "lit": _sums(observations.lit),
        "views": {
            view.name: [_sums(part) for part in (view.ids, view.board_points, view.pixels)]
            for view in observations.views
        },
    }


def numbers_of_result(result):
    return {
        **{
            name: getattr(result, name)
            for name in ("id", "created", "camera_name", "method", "parametric_name", "rms_px")
        },
        "observations": numbers_of_views(result.observations),
        "models": {name: numbers_of_model(model) for name, model in result.models.items()},
        "scores": {
            name: [
                each.rms_px,
                each.rms_to_generic_px,
                each.max_to_generic_px,
                each.invertible,
                dict(each.parameter_std),
            ]
            for name, each in result.scores.items()
        },
        "poses": {name: _sums(pose) for name, pose in result.poses.items()},
        "residuals_px": {name: _sums(rows) for name, rows in result.residuals_px.items()},
        "dropped": [[each.view, each.reason, list(each.corner_ids)] for each in result.dropped],
        "verdict": [result.verdict.level, *([r.code, r.level, r.message, r.advice] for r in result.verdict.reasons)],
        "bend_m": [result.board_bend.depth_m, *result.board_bend.height_m(_PIXELS / 2000).tolist()],
        "lit": _sums(result.lit),
        "coverage": _sums(result.generic.coverage),
        "uncertainty_px": [result.expected_error_px, *result.uncertainty(_PIXELS).tolist()],
    }


def assert_same_numbers(found, stored, where="the sample"):
    if isinstance(stored, dict):
        assert found.keys() == stored.keys(), where
        for key in stored:
            assert_same_numbers(found[key], stored[key], f"{where}.{key}")
    elif isinstance(stored, list):
        for index, (one, other) in enumerate(zip(found, stored, strict=True)):
            assert_same_numbers(one, other, f"{where}[{index}]")
    elif isinstance(stored, float):
        np.testing.assert_allclose(found, stored, rtol=1e-9, atol=1e-9, err_msg=where)
    else:
        assert found == stored, where


def _sums(array):
    """A fingerprint that changes with any value, and with their order."""
    values = np.nan_to_num(np.ravel(array).astype(float), nan=-7.0)
    return [len(values), float(values @ np.cos(np.arange(len(values))))]
