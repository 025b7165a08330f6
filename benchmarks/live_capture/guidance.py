"""What the advice is worth, and whether ready means good.

The board is a chessboard of 8x6 corners with 0.15 px of noise. The simulated user sees only the suggested pixels, and
misses them by 8 degrees about each axis, 8% of the board's length and 8% of the distance (standard deviations).

Random poses cover the whole image, with up to 40 degrees of tilt about each axis. They have the same range of sizes as
the advice, and like it they keep the board 0.9 of its length from the lens. The error is the RMS distance of the
calibrated rays from the true ones over the whole lit image, with the frame's error included, pooled over the seeds. The
advised views that reach the error of 24 random ones are interpolated between calibrations at a few counts. Most of the
error lies in the two numbers of the principal point, so the short run's three seeds give only a rough figure.
"""

import itertools

import numpy as np

from benchmarks.common import main, print_table
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.capture.planning.placements import MIN_DISTANCE, SPANS
from hybrid_calib_ros.capture.planning.rehearsal import rehearse
from hybrid_calib_ros.simulation.lenses import LENSES, random_lens
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.targets import make_target

BOARD = make_target("chessboard", "8x6", 0.025)
NOISE_PX, RANDOM_VIEWS, MOST_VIEWS = 0.15, 24, 100
ADVISED_VIEWS = (6, 10, 16)


def pooled_error_px(lens, captures):
    errors = [ray_error_px(calibrate(capture).generic, lens, probe_pixels(lens)) for capture in captures]
    return float(np.sqrt(np.mean(np.square(errors))))


def views_to_reach(goal_px, errors_px):
    """Where the curve of errors falls below the goal for good."""
    if errors_px[-1] > goal_px:
        return f"over {ADVISED_VIEWS[-1]}", f"over {ADVISED_VIEWS[-1] / RANDOM_VIEWS:.2f}"
    if max(errors_px) <= goal_px:
        return f"at most {ADVISED_VIEWS[0]}", f"at most {ADVISED_VIEWS[0] / RANDOM_VIEWS:.2f}"
    falling = np.maximum.accumulate(errors_px[::-1])
    views = float(np.exp(np.interp(np.log(goal_px), np.log(falling), np.log(ADVISED_VIEWS[::-1]))))
    return views, views / RANDOM_VIEWS


def advice_against_chance(name, seeds):
    lens = LENSES[name]
    largest = min(SPANS[-1], lens.focal_px[0] / min(lens.image_size) / MIN_DISTANCE)
    span = (min(SPANS[0], 0.8 * largest), largest)
    placement = {"board_points": BOARD.board_points(), "noise_px": NOISE_PX, "span": span}
    goal_px = pooled_error_px(lens, [simulate(lens, seed, RANDOM_VIEWS, **placement).observations for seed in seeds])
    advised = [
        next(itertools.islice(rehearse(lens, BOARD, seed, NOISE_PX), ADVISED_VIEWS[-1], None))[0] for seed in seeds
    ]
    errors_px = [pooled_error_px(lens, [c.with_views(c.views[:count]) for c in advised]) for count in ADVISED_VIEWS]
    return name, goal_px, *errors_px, *views_to_reach(goal_px, errors_px)


def until_ready(field_of_view_deg, seed):
    lens = random_lens(np.random.default_rng(seed), field_of_view_deg)
    steps = rehearse(lens, BOARD, seed, NOISE_PX)
    capture, assessment = next((c, a) for c, a in steps if a.ready or a.view_count >= MOST_VIEWS)
    result = calibrate(capture)
    reasons = [reason.code for reason in result.verdict.reasons if reason.level != "good"]
    return (
        f"{field_of_view_deg:.0f}",
        "{}x{}".format(*lens.image_size),
        assessment.view_count if assessment.ready else "never",
        assessment.predicted_error_px,
        ray_error_px(result.generic, lens, probe_pixels(lens)),
        result.verdict.level + (f" ({', '.join(reasons)})" if reasons else ""),
    )


def run(full: bool) -> None:
    names = ("narrow", "pinhole", "wide", "fisheye", "ultra220") if full else ("wide", "fisheye")
    seeds = range(20 if full else 3)
    print_table(
        f"Advised against random poses: true ray error in px, {len(seeds)} seeds",
        ("lens", f"{RANDOM_VIEWS} random", *(f"{count} advised" for count in ADVISED_VIEWS), "views to match", "share"),
        (advice_against_chance(name, seeds) for name in names),
    )
    print_table(
        "Following the advice until ready, on random lenses",
        ("field of view, deg", "image", "views", "predicted px", "true px", "verdict"),
        (until_ready(angle, seed) for seed, angle in enumerate(np.linspace(20, 250, 24) if full else (90, 170, 250))),
    )


if __name__ == "__main__":
    main(run)
