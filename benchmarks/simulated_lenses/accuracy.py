"""Accuracy on simulated lenses, beside the statistical limit and the peers.

A capture is 30 views of 14x10 corners with 0.2 px of noise. The error is the RMS angle to the true rays inside the
corners' hull, in pixels: in the camera frame as delivered, and after the best rotation. The limit is bundle adjustment
of the lens's own formula, started at the truth and told its ripple. The peers get the first two seeds only.

Where HYBRID_CALIB_SHARED has the ruler, its scenes come first, by its own scores. Four of them have a misprinted board,
and two of those a moving pupil. Its oracle is told the true board.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table
from benchmarks.real_captures.peers import calibrators
from benchmarks.ruler import Ruler, shared_ruler
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.scenes import Scene, simulate
from hybrid_calib_ros.simulation.truth import pose_errors, probe_pixels, ray_error_px
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.camera_problem import adjust

NAMES = ("pinhole", "linear", "wide", "fisheye", "ultra", "ultra250", "decentred", "windscreen")


@dataclass(frozen=True)
class TrueFormula:
    """A simulated lens with its own numbers free, and at least two radial terms."""

    truth: SimulatedLens
    parameters: Floats

    @staticmethod
    def of(lens: SimulatedLens) -> "TrueFormula":
        lens = replace(lens, numerator=(*lens.numerator, 0.0, 0.0)[: max(2, len(lens.numerator))])
        decentring = lens.decentring if any(lens.decentring) else ()
        return TrueFormula(lens, np.r_[lens.focal_px, lens.centre_px, lens.numerator, lens.denominator, decentring])

    def lens(self, step: Floats | float = 0.0) -> SimulatedLens:
        sizes = np.cumsum([2, 2, len(self.truth.numerator), len(self.truth.denominator)])
        focal, centre, above, below, decentring = map(tuple, np.split(self.parameters + step, sizes))
        numbers = {"focal_px": focal, "centre_px": centre, "numerator": above, "denominator": below}
        reach = self.truth.max_angle_rad + 0.01
        return replace(self.truth, **numbers, decentring=decentring or (0, 0), max_angle_rad=reach)

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        steps = 1e-6 * np.eye(len(self.parameters))
        slopes = [(self.lens(step).project(points) - self.lens(-step).project(points)) / 2e-6 for step in steps]
        return *self.lens().project_with_jacobian(points), np.stack(slopes, axis=2)


def limit(scene: Scene) -> tuple[SimulatedLens, dict[str, Floats]]:
    formula = TrueFormula.of(scene.lens)
    free = np.zeros(len(formula.parameters))
    bundle = Bundle(Corners.of(scene.observations.views), Noise(0.2, 1e6), Prior(np.eye(len(free)), free))
    end = adjust(bundle, Estimate(formula, Poses.of(np.array(list(scene.poses.values()))), free))
    return end.lens.lens(), dict(zip(scene.poses, end.poses.matrices(), strict=True))


def errors_px(scene: Scene, model: hc.CameraModel) -> list[float]:
    pixels = probe_pixels(scene.lens, scene.observations)
    return [ray_error_px(model, scene.lens, pixels, aligned=aligned) for aligned in (False, True)]


def spoiled(scene: Scene, seed: int) -> hc.Observations:
    """5% of the corners 20 px off, and the first view's ids shifted by one."""
    rng, views = np.random.default_rng(seed), []
    for view in scene.observations.views:
        jumps = 20 * np.exp(2j * np.pi * rng.random(len(view))) * (rng.random(len(view)) < 0.05)
        views.append(replace(view, pixels=view.pixels + np.column_stack([jumps.real, jumps.imag])))
    views[0] = replace(views[0], ids=np.roll(views[0].ids, 1), board_points=np.roll(views[0].board_points, 1, axis=0))
    return scene.observations.with_views(views)


def against_the_limit(name: str, seeds: int) -> tuple[object, ...]:
    rows = []
    for seed in range(seeds):
        scene = simulate(LENSES[name], seed)
        result, (best, best_poses) = hc.calibrate(scene.observations), limit(scene)
        stated = np.sqrt(np.mean(result.uncertainty(probe_pixels(scene.lens, scene.observations)) ** 2))
        ours = [*errors_px(scene, result.generic), pose_errors(result.poses, scene.poses)[0]]
        dirty = errors_px(scene, hc.calibrate(spoiled(scene, seed)).generic)[0]
        rows.append([*ours, *errors_px(scene, best), pose_errors(best_poses, scene.poses)[0], dirty, stated])
    mean, rms = np.mean(rows, axis=0), np.linalg.norm(rows, axis=0)
    return name, *mean[:2], *(mean[:3] / mean[3:6]), mean[6] / mean[0], rms[7] / rms[0]


def against_the_peers(name: str, seeds: int, splines: bool) -> Iterator[str]:
    scenes = [simulate(LENSES[name], seed) for seed in range(seeds)]
    for tool, calibrator in calibrators(splines).items():
        try:
            if tool.startswith("lensboy") and LENSES[name].max_angle_rad > np.pi / 2 + 0.05:
                raise NotImplementedError  # its model ends at 90 degrees, and past that it takes the process down
            errors = np.mean([errors_px(s, calibrator(s.observations, s.lens.focal_px[0]).model) for s in scenes], 0)
        except Exception:
            errors = np.full(2, np.inf)
        yield "{:.3g} / {:.3g}".format(*errors) if np.isfinite(errors).all() else "fails"


def by_the_ruler(ruler: Ruler, name: str, seeds: int) -> tuple[object, ...]:
    lens, rows = ruler.scenes.LENSES[name], []
    for seed in range(seeds):
        corners, truth = ruler.scenes.simulated(lens, seed)
        result, oracle = ruler.calibrate(corners), ruler.scores.oracle(lens, corners, truth)[0]
        ours, best = (ruler.scores.ray_errors(camera, lens, corners) for camera in (result.project_near, oracle))
        rows.append([*ours, *best, result.expected_error_px])
    mean, rms = np.mean(rows, axis=0), np.linalg.norm(rows, axis=0)
    peer_px = ruler.best_peers("aligned_px")[name][0]
    return name, *mean[:2], *(mean[:2] / mean[2:4]), rms[4] / rms[0], peer_px


def print_by_the_ruler(seeds: int) -> None:
    if ruler := shared_ruler():
        header = ("scene", "error (px)", "aligned (px)", "error / oracle", "aligned / oracle", "stated / real")
        rows = (by_the_ruler(ruler, name, seeds) for name in ruler.scenes.LENSES)
        print_table(f"By the ruler, {seeds} seeds", (*header, "best peer, aligned (px)"), rows)


def run(full: bool) -> None:
    seeds, names = (16, NAMES) if full else (2, NAMES[::2])
    print_by_the_ruler(seeds)
    header = ("lens", "error (px)", "aligned (px)", "error / limit", "aligned / limit", "rotation / limit")
    header += ("with outliers / clean", "stated / real")
    print_table(f"Against the limit, {seeds} seeds", header, (against_the_limit(name, seeds) for name in names))
    rows = ((name, *against_the_peers(name, 1 + full, full)) for name in names)
    print_table("Against the peers: as delivered / aligned (px)", ("lens", *calibrators(full)), rows)


if __name__ == "__main__":
    main(run)
