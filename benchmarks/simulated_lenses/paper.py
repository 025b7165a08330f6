"""The paper's experiments, on its three kinds of lens, with 30 views and 0.2 px of noise.

"Mean ray" stands for the generic calibrators that the paper compares with: our own solution, turned so that the mean
of its rays is the optical axis, as they fix the frame. Their code is not run. "BA" is OpenCV's bundle adjustment.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.real_captures.peers import opencv
from benchmarks.real_captures.real_sets import read_set
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import Scene, simulate
from hybrid_calib_ros.simulation.truth import pose_errors
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses
from hybrid_calib_ros.solver.stages.overlap_graph import overlap_graph
from hybrid_calib_ros.solver.stages.pose_graph import optimise_pose_graph

NAMES = ("linear", "wide", "fisheye")
MIRROR = np.diag([1.0, 1.0, -1.0])


@cache
def scene_of(name: str, seed: int) -> Scene:
    return simulate(LENSES[name], seed)


@cache
def solved(name: str, seed: int, method: str) -> hc.Calibration:
    return hc.calibrate(scene_of(name, seed).observations, method=method)


def mean_ray_turn(result: hc.Calibration) -> Floats:
    rays = result.generic.unproject(np.vstack([view.pixels for view in result.observations.views]))
    mean = unit(rays.mean(axis=0))
    return Rotation.from_rotvec(unit(np.cross(mean, (0, 0, 1))) * np.arccos(mean[2])).as_matrix()


def ambiguity(name: str, seed: int) -> Iterator[float]:
    """Position errors (mm) after the pose graph: from each start, undone as a rotation and as a reflection."""
    scene = scene_of(name, seed)
    views, truth = scene.observations.views, Poses.of(np.array(list(scene.poses.values())))
    start, graph = initial_poses(Corners.of(views), scene.lens.image_size), overlap_graph(views, scene.lens.image_size)
    reflected = Poses(MIRROR @ start.poses.rotations @ MIRROR, start.poses.translations @ MIRROR)
    for poses in (start.poses, reflected.turned(Rotation.random(random_state=seed).as_matrix())):
        found = optimise_pose_graph(views, graph, poses, LensRays(start.lens))
        on_board = np.einsum("vji,vj->vi", found.rotations, found.translations)
        for undo in (np.eye(3), MIRROR):
            misses = np.einsum("vij,vj->vi", truth.rotations, on_board @ undo) - truth.translations
            yield 1e3 * np.linalg.norm(misses[graph.components[0]], axis=1).mean()


def extrinsics(name: str, seed: int) -> Iterator[float]:
    fixed, joint, turn = solved(name, seed, "fixed_poses"), solved(name, seed, "joint"), np.eye(4)
    turn[:3, :3] = mean_ray_turn(fixed)
    turned = {view: turn @ pose for view, pose in fixed.poses.items()}
    for poses, aligned in ((turned, False), *product((fixed.poses, joint.poses), (False, True))):
        yield from 1e3 * np.array(pose_errors(poses, scene_of(name, seed).poses, aligned=aligned))


def stability(label: str, observations: hc.Observations, trials: int) -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    picks = [np.sort(rng.choice(len(observations.views), 30, replace=False)) for _ in range(trials)]
    subsets = [observations.with_views(observations.views[index] for index in pick) for pick in picks]
    results = [[hc.calibrate(subset, method=method) for subset in subsets] for method in ("fixed_poses", "joint")]
    for name in ("radial2", "radial3", "scaramuzza"):
        columns = [[result.models[name] for result in some] for some in results]
        if name != "scaramuzza":
            columns.append([opencv(subset, 0.0, name).model for subset in subsets])
        keys = ("a0" if name == "scaramuzza" else "fx", "cx")
        spreads = [np.std([[m.named_parameters[key] for key in keys] for m in models], 0, ddof=1) for models in columns]
        yield label, name, *[*("{:.3g} / {:.3g}".format(*spread) for spread in spreads), "-"][:3]


def unprojections(name: str, seed: int) -> dict[str, Callable[[Floats], Floats]]:
    fixed = solved(name, seed, "fixed_poses")
    turn = mean_ray_turn(fixed)
    return {
        "true lens": LENSES[name].unproject,
        "joint, generic": solved(name, seed, "joint").generic.unproject,
        "fixed poses, generic": fixed.generic.unproject,
        "mean ray, generic": lambda pixels: fixed.generic.unproject(pixels) @ turn.T,
        "fixed poses, radial2": fixed.models["radial2"].unproject,
        "BA, radial2": opencv(fixed.observations, 0.0, "radial2").model.unproject,
    }


def two_views(name: str, unproject: Callable[[Floats], Floats], rng: np.random.Generator) -> tuple[float, float, float]:
    """Errors of the rotation (mrad), the baseline's direction (mrad) and the points (mm), with 0.5 px of noise."""
    lens, turn = LENSES[name], Rotation.from_euler("xyz", rng.normal(0, (10, 10, 20)), degrees=True)
    shift, points = rng.uniform(-1, 1, 3) * (0.3, 0.3, 0.1), rng.uniform((-0.5, -0.5, 0.5), (0.5, 0.5, 1.0), (300, 3))
    pixels = np.array([lens.project(points), lens.project(turn.apply(points) + shift)])
    pixels += rng.normal(0, 0.5, (2, 300, 2))
    rays = np.array([unproject(seen) for seen in pixels])
    usable = ((pixels > 0) & (pixels < lens.image_size)).all(axis=(0, 2)) & (rays[:, :, 2] > 0.2).all(axis=0)
    if usable.sum() < 30:
        return np.nan, np.nan, np.nan
    first, second = rays[:, usable, :2] / rays[:, usable, 2:]
    essential = cv2.findFundamentalMat(first, second, cv2.FM_8POINT)[0]
    rotation, direction = cv2.recoverPose(essential, first, second, np.eye(3))[1:3]
    lifted = cv2.triangulatePoints(np.eye(3, 4), np.c_[rotation, direction * np.linalg.norm(shift)], first.T, second.T)
    misses = np.linalg.norm((lifted[:3] / lifted[3]).T - points[usable], axis=1)
    angle = (Rotation.from_matrix(rotation) * turn.inv()).magnitude()
    return 1e3 * angle, 1e3 * np.linalg.norm(direction[:, 0] - unit(shift)), 1e3 * np.median(misses)


def two_view_cells(name: str, seeds: int) -> dict[str, str]:
    errors: dict[str, list[tuple[float, float, float]]] = {}
    for seed in range(seeds):
        for label, unproject in unprojections(name, seed).items():
            errors.setdefault(label, []).extend(
                two_views(name, unproject, np.random.default_rng(k)) for k in range(100)
            )
    return {label: "{:.3g} / {:.3g} / {:.3g}".format(*np.nanmedian(rows, axis=0)) for label, rows in errors.items()}


def run(full: bool) -> None:
    seeds = 20 if full else 2

    def means(experiment: Callable[[str, int], Iterator[float]], name: str) -> Floats:
        return np.mean([list(experiment(name, seed)) for seed in range(seeds)], axis=0)

    ways = [f"{start} start, undone as {kind}" for start in ("our", "reflected") for kind in ("rotation", "reflection")]
    print_table("Rotation against reflection (mm)", ("lens", *ways), ((n, *means(ambiguity, n)) for n in NAMES))
    header = ("lens", "mean ray", "fixed poses", "fixed poses, aligned", "joint", "joint, aligned")
    rows = ((n, *("{:.3g} / {:.3g}".format(*pair) for pair in means(extrinsics, n).reshape(-1, 2))) for n in NAMES)
    print_table(f"Table 2: pose errors (mrad / mm), {seeds} seeds", header, rows)

    pools = {"simulated wide": simulate(LENSES["wide"], 0, 200).observations}
    if full and (shared := shared_folder()):
        pools |= {name: read_set(shared / "datasets" / name)[0] for name in ("euroc-aprilgrid", "lensboy-wide")}
    rows = (row for label, pool in pools.items() for row in stability(label, pool, max(seeds, 4)))
    header = ("views", "model", "fixed poses", "joint", "BA")
    print_table("Table 3: deviation of focal length / cx (px) over subsets of 30 views", header, rows)

    cells = [two_view_cells(name, seeds // 2) for name in NAMES]
    rows = ((label, *(column[label] for column in cells)) for label in cells[0])
    print_table("Two views: rotation (mrad) / direction (mrad) / reconstruction (mm)", ("model", *NAMES), rows)


if __name__ == "__main__":
    main(run)
