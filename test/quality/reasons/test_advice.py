"""No verdict's advice contradicts itself, whatever was measured."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.quality.shutter import Skew
from hybrid_calib_ros.quality.stated_error import StatedError
from hybrid_calib_ros.quality.two_cameras import Split
from hybrid_calib_ros.quality.verdict import judge

SAYINGS = {
    "add": r"\b[Aa]dd\b",
    "take anew": r"new capture",
    "start again": r"capture again",
    "useless": r"will not change",
    "leave the model": r"Leave the choice",
    "ask for a model": r"ask for the model",
}
CONTRADICTIONS = [
    {"add", "useless"},
    {"add", "start again"},
    {"take anew", "useless"},
    {"start again", "useless"},
    {"leave the model", "ask for a model"},
]


def telecentric(solution):
    lens = solution.fit.estimate.lens
    parameters = lens.parameters + 8 * (np.arange(len(lens.parameters)) == 2)  # to the logarithm of the focal length
    estimate = replace(solution.fit.estimate, lens=replace(lens, parameters=parameters))
    fit = replace(solution.fit, estimate=estimate)
    vars(fit).update(residuals=solution.fit.residuals, rays=solution.fit.rays)  # as they were cached
    return replace(solution, fit=fit)


def random_measures(sound, rng):
    def sometimes(value, usual, chance=0.3):
        return value if rng.random() < chance else usual

    error_px = 10 ** rng.uniform(-1, 1)
    result, solution = sound.result, sound.solution
    scores = {
        name: replace(score, rms_to_generic_px=10 ** rng.uniform(-1.5, 0.5), invertible=sometimes(False, True))
        for name, score in result.scores.items()
    }
    poses = sometimes(dict(list(result.poses.items())[:4]), result.poses)
    solution = replace(sometimes(telecentric(solution), solution, 0.15), misfit_count=sometimes(rng.integers(16), 0))
    return replace(
        sound,
        solution=solution,
        result=replace(result, parametric_name=str(rng.choice(CAMERA_INFO_MODELS)), scores=scores, poses=poses),
        uncertainty=replace(sound.uncertainty, frame_doubt_px=sometimes(rng.uniform(0.7, 1) * error_px, 0.0)),
        error=StatedError(error_px, error_px * rng.uniform(1, 5), rng.uniform(0.3, 1)),
        tilt_rad=sometimes(rng.uniform(0.02, 0.14), sound.tilt_rad),
        focal_drift=sometimes(rng.uniform(0, 0.01), 0.0),
        structured_px=sometimes(rng.uniform(0, 1.5), 0.0),
        split=sometimes(Split(list(result.poses), ["a", "b", "c"], sometimes(True, False)), None, 0.15),
        skew=sometimes(Skew(0.1, np.array([rng.uniform(0, error_px)])), None),
    )


def test_no_advice_rules_out_another(sound):
    rng, said, codes = np.random.default_rng(0), Counter(), Counter()
    for _ in range(250):
        verdict = judge(random_measures(sound, rng))
        text = " ".join(f"{reason.message} {reason.advice}" for reason in verdict.reasons)
        sayings = {name for name, pattern in SAYINGS.items() if re.search(pattern, text)}
        assert not any(pair <= sayings for pair in CONTRADICTIONS), text
        assert "take anew" not in sayings or "start again" in sayings, text
        assert verdict.level == "good" or verdict.reasons[0].advice, text
        said.update(sayings)
        codes.update(reason.code for reason in verdict.reasons)
    assert set(said) == set(SAYINGS) and len(codes) >= 15, "the draws must reach every saying and most reasons"
