"""Random lenses from 20 to 250 degrees: does `calibrate` ever crash, or call a wrong result good?

Each capture has 10 to 40 views of a random board, whole or partial, with 0.05 to 0.5 px of noise. Some lenses are
decentred or rippled, and some captures are poor on purpose: little tilt, a small board, or one part of the image only.
Most boards are misprinted, and some of those are wavy. On most lenses the pupil moves.
A result is wrong when its RMS error on far rays inside the corners' hull is over three times the stated uncertainty.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table
from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.simulation.lenses import random_lens
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.scenes import WHOLE_IMAGE, Scene, grid_points, simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px


@dataclass(frozen=True)
class Outcome:
    level: str
    error_px: float = np.nan
    stated_px: float = np.nan


def random_scene(seed: int) -> Scene:
    rng, flaws = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2])
    lens, views, noise_px = random_lens(rng), int(rng.integers(10, 41)), rng.uniform(0.05, 0.5)
    points = grid_points(*[(6, 4), (8, 6), (11, 8), (14, 10)][rng.integers(4)])
    # Real lenses have shown pupil shifts of 1 to 3% of their boards' lengths, and real prints up to 0.5% of stretch.
    pupil_m = flaws.uniform(0, 0.03) * np.ptp(points) * (flaws.random() < 0.7)
    stretch, shear, waves = *flaws.normal(0, (0.003, 0.001)), flaws.uniform(0, 0.001) * (flaws.random() < 0.2)
    misprint = random_misprint(points, flaws, stretch=stretch, shear=shear, waves=waves)
    return simulate(
        replace(lens, pupil_m=pupil_m),
        seed,
        views,
        noise_px=noise_px,
        board_points=points,
        misprint=misprint if flaws.random() < 0.7 else None,
        min_visible=[1.0, 0.4][rng.integers(2)],
        max_tilt_rad=0.7 if rng.random() < 0.8 else rng.uniform(0, 0.3),
        face_axis=rng.random() < 0.15,
        span=(0.35, 0.7) if rng.random() < 0.8 else (0.15, 0.3),
        region=WHOLE_IMAGE if rng.random() < 0.85 else (0.2, 0.2, 0.6, 0.6),
    )


def judge(scene: Scene, result: hc.Calibration) -> Outcome:
    pixels = probe_pixels(scene.lens, scene.observations)
    error, stated = ray_error_px(result.generic, scene.lens, pixels), np.sqrt(np.mean(result.uncertainty(pixels) ** 2))
    return Outcome(result.verdict.level, error, stated)


def trial(seed: int) -> Outcome:
    scene = random_scene(seed)
    try:
        return judge(scene, hc.calibrate(scene.observations))
    except hc.CalibrationError:
        return Outcome("refused")
    except Exception as error:
        print(f"seed {seed} crashed: {error!r}")
        return Outcome("crashed")


def print_outcomes(outcomes: list[Outcome]) -> None:
    counts, rows = Counter(outcome.level for outcome in outcomes), []
    for level in ("good", "weak", "failed", "refused", "crashed"):
        own = [outcome for outcome in outcomes if outcome.level == level and np.isfinite(outcome.stated_px)]
        errors, ratios = [o.error_px for o in own], np.array([o.error_px / o.stated_px for o in own])
        figures = (np.median(errors), max(errors), rms(ratios), ratios.max(), np.sum(ratios > 3)) if own else "-----"
        rows.append((level, counts[level], *figures))
    header = ("verdict", "captures", "median error (px)", "worst (px)", "error over stated, RMS", "worst", "wrong")
    print_table(f"{len(outcomes)} random lenses", header, rows)


def run(full: bool) -> None:
    print_outcomes([trial(seed) for seed in range(500 if full else 50)])


if __name__ == "__main__":
    main(run)
