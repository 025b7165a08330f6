"""Is the stated error honest where the board never was? Real captures, calibrated with part of their corners left out.

The corners past 65% or 80% of the outermost one's radius are left out, or the rightmost 40% of them. The result is
compared with that of all the corners, over the cells that only the latter covers. The figure is the RMS of their
difference there, over the RMS of the stated error: 1 is honest, and more is too sure.

*As delivered*, most of both is the rotation of the camera frame, which is no larger there than anywhere. *Aligned*, the
best rotation over the part that both cover is taken out of both, which leaves what extrapolation itself costs.
"""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from hybrid_calib_ros.basics.arrays import Bools, Floats, rms
from hybrid_calib_ros.quality.extrapolation import error_at
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.solver.pipeline import Solution, solve

QUICK_VIEWS, MOST_VIEWS = 30, 300  # larger sets run only in full; a whole video does not run
LEAST_CORNERS = 10  # that a view must keep
CUTS = ("past 65%", "past 80%", "right 40%")


def radii_px(whole: Solution, pixels: Floats) -> Floats:
    return np.linalg.norm(pixels - whole.fit.estimate.lens.centre, axis=1)


def kept_by(cut: str, whole: Solution) -> Callable[[Floats], Bools]:
    corners = whole.fit.bundle.corners.pixels[whole.fit.kept]
    if cut == "right 40%":
        return lambda pixels: pixels[:, 0] < np.quantile(corners[:, 0], 0.6)
    limit_px = {"past 65%": 0.65, "past 80%": 0.8}[cut] * radii_px(whole, corners).max()
    return lambda pixels: radii_px(whole, pixels) < limit_px


def real_over_stated(whole: Solution, cut: str) -> tuple[float, float]:
    """As delivered, and aligned."""
    is_kept = kept_by(cut, whole)
    views = [view.select(np.flatnonzero(is_kept(view.pixels))) for view in whole.observations.views]
    part = solve(whole.observations.with_views(view for view in views if len(view) >= LEAST_CORNERS))
    uncertainty = Uncertainty.of(part.fit, part.regions.centres(part.regions.covered))

    pixels = whole.regions.centres(whole.regions.covered)
    pixels = pixels[radii_px(whole, pixels) < radii_px(whole, whole.fit.bundle.corners.pixels[whole.fit.kept]).max()]
    shared = part.generic.covers(pixels)
    rays, slopes = whole.generic.unproject_with_jacobian(pixels)
    to_pixels = np.linalg.pinv(slopes)
    by_rotation = np.cross(rays[:, None], to_pixels)

    def aligned(moves: Floats) -> Floats:
        """`moves` (N, 2, M), each less the rotation that best explains it over the shared part."""
        known = moves[shared].reshape(-1, moves.shape[2])
        return moves - by_rotation @ np.linalg.lstsq(by_rotation[shared].reshape(-1, 3), known, rcond=None)[0]

    def variance(moves: Floats) -> float:
        return float(np.square(moves[~shared]).sum(axis=(1, 2)).mean())

    real = to_pixels @ (part.generic.unproject(pixels) - rays)[:, :, None]
    modes = uncertainty.pixel_modes(part.fit.rays(pixels, most_rad=part.fit.rays.last_angle_rad))
    stated = rms(error_at(uncertainty, part.regions, pixels[~shared])) ** 2
    stated_aligned = stated - variance(modes) + variance(aligned(modes))
    return float(np.sqrt(variance(real) / stated)), float(np.sqrt(variance(aligned(real)) / stated_aligned))


def _captures(shared: Path, most_views: int) -> Iterator[tuple[str, Solution]]:
    for folder in sorted(path.parent for path in shared.glob("datasets/*/corners.csv")):
        size = json.loads((folder / "set.json").read_text())["image_size"]
        observations = hc.read_corners(folder / "corners.csv", image_size=size)
        if len(observations.views) <= most_views:
            yield folder.name, solve(observations)


def _rows(shared: Path, full: bool) -> Iterator[list[object]]:
    ratios = []
    for name, whole in _captures(shared, MOST_VIEWS if full else QUICK_VIEWS):
        ratios.append(np.transpose([real_over_stated(whole, cut) for cut in CUTS]).ravel())
        yield [name, *ratios[-1].tolist()]
    yield ["geometric mean", *np.exp(np.log(ratios).mean(axis=0)).tolist()]
    yield ["RMS", *np.sqrt(np.square(ratios).mean(axis=0)).tolist()]
    yield ["worst", *np.max(ratios, axis=0).tolist()]


def run(full: bool) -> None:
    if shared := shared_folder():
        header = ["set", *(f"{kind}, {cut}" for kind in ("as delivered", "aligned") for cut in CUTS)]
        with np.errstate(all="ignore"):
            print_table("Real error over stated, where corners were left out", header, _rows(shared, full))


if __name__ == "__main__":
    main(run)
