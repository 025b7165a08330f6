"""Rigs, by the ruler: simulated ones against the statistical limit, real ones against the peers, and the cost.

The ruler's rig_px is the RMS pixel error of points 1 to 100 m away, after one rigid move of the whole rig. Its oracle
is bundle adjustment that knows each lens's formula and the true board. Stated over real is the ratio of RMS values,
over all seeds and all cameras but the first. Held-out error is as for one camera, but the cameras share each instant's
pose. The times are CPU times.
"""

import importlib
import json
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table
from benchmarks.ruler import Ruler, shared_ruler
from hybrid_calib_ros.simulation.rigs import ring, simulate_rig

QUICK = ("stereo", "boofcv-bumblebee2")
AS_DETECTED = "corners.as_detected.csv"


class RigRuler:
    def __init__(self, ruler: Ruler):
        self.ruler = ruler
        self.scenes, self.scores = (importlib.import_module(name) for name in ("rig_scenes", "rig_scores"))

    def cameras(self, corners):
        return {f"cam{k}": self.ruler.tools.observations_of(corners.of(k)) for k in range(len(corners.sizes))}

    def scored_form(self, rig):
        poses = (np.r_[Rotation.from_matrix(m[:3, :3]).as_rotvec(), m[:3, 3]] for m in rig.camera_from_rig.values())
        return list(zip(map(self.ruler.tools.whole_camera, rig.cameras.values()), poses, strict=True))


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def simulated_row(ruler: RigRuler, name: str, seeds: int):
    truth, figures, real, stated = ruler.scenes.RIGS[name], [], [], []
    for seed in range(seeds):
        corners, poses = ruler.scenes.simulated(truth, seed)
        rig = hc.calibrate_rig(ruler.cameras(corners))
        candidates = ruler.scored_form(rig), ruler.scores.oracle(truth, corners, poses)
        figures.append([ruler.scores.rig_errors(each, truth, corners)[0] for each in candidates])
        for camera, (_, true) in list(zip(rig.cameras, truth, strict=True))[1:]:
            found, turn = rig.camera_from_rig[camera], Rotation.from_rotvec(true[:3])
            apart_m = np.linalg.inv(found)[:3, 3] + turn.inv().apply(true[3:])
            real.append([(Rotation.from_matrix(found[:3, :3]) * turn.inv()).magnitude(), np.linalg.norm(apart_m)])
            mount = rig.mounts[camera]
            stated.append(np.linalg.norm([mount.rotation_std_rad, mount.position_std_m], axis=1))
    ours_px, oracle_px = np.mean(figures, axis=0).tolist()
    honesty = (np.linalg.norm(stated, axis=0) / np.linalg.norm(real, axis=0)).tolist()
    return name, seeds, ours_px, oracle_px, ours_px / oracle_px, *honesty


def held_out_row(ruler: RigRuler, folder: Path, peer_px: float, peer: str):
    corners = ruler.scenes.recorded(folder)
    halves = [corners.take(np.arange(fold, corners.rows.views, 2)) for fold in (0, 1)]
    rigs = [ruler.scored_form(hc.calibrate_rig(ruler.cameras(half))) for half in halves]
    ours_px = float(np.mean([ruler.scores.held_out_error(rigs[k], halves[1 - k]) for k in (0, 1)]))
    return folder.name, ours_px, peer_px, peer, ours_px / peer_px


def read_rig_set(folder: Path, file: str = "corners.csv"):
    about, cameras = json.loads((folder / "set.json").read_text()), {}
    for camera in about["cameras"]:
        path = folder / camera["name"] / file
        path = path if path.exists() else path.with_name("corners.csv")
        cameras[camera["name"]] = hc.read_corners(path, camera["image_size"])
    return cameras, about


def whole_row(folder: Path):
    cameras, about = read_rig_set(folder)
    rig, apart = hc.calibrate_rig(cameras), ""
    first, second = cameras
    if any(folder.glob(f"*/{AS_DETECTED}")):
        move = hc.calibrate_rig(read_rig_set(folder, AS_DETECTED)[0]).camera_from_rig[second]
        move = move @ np.linalg.inv(rig.camera_from_rig[second])
        turn_rad = Rotation.from_matrix(move[:3, :3]).magnitude()
        apart = f"{1e3 * turn_rad:.3f} mrad, {1e3 * np.linalg.norm(move[:3, 3]):.3f} mm"
    published_m = (about["published_calibration"] or {}).get("baseline_m", float("nan"))
    baselines_mm = (f"{1e3 * each:.2f}" for each in (rig.baseline_m(first, second), published_m))
    flaws = ", ".join(sorted({reason.code for reason in rig.verdict.reasons if reason.level != "good"}))
    return folder.name, f"{rig.verdict.level} {flaws}", rig.overlaps[0].row_error_px, *baselines_mm, apart


def pair_cost_row(ruler: RigRuler):
    cameras = ruler.cameras(ruler.scenes.simulated(ruler.scenes.RIGS["stereo"], 0)[0])
    hc.calibrate(cameras["cam1"])  # pays for the imports
    one_s, pair_s = timed(hc.calibrate, cameras["cam0"])[1], timed(hc.calibrate_rig, cameras)[1]
    return one_s, pair_s, pair_s / one_s


def ring_cost_row(instants: int):
    cameras = simulate_rig(ring(6), 0, instants).observations
    seconds = timed(hc.calibrate_rig, cameras)[1]
    views = sum(len(each.views) for each in cameras.values())
    return instants, views, seconds, round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def run(full: bool) -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:  # a peak of memory for each
        costs = pool.imap(ring_cost_row, (100, 300) if full else (60,))
        print_table("A ring of six fisheyes", ("instants", "views", "seconds", "MB"), costs)
    if not (plain := shared_ruler()):
        return
    ruler, sets = RigRuler(plain), plain.folder.parent / "rigs"
    print_table("The ruler's stereo scene", ("one camera, s", "the pair, s", "ratio"), [pair_cost_row(ruler)])
    print_table(
        "Simulated rigs",
        ("rig", "seeds", "rig_px", "oracle", "ratio", "stated / real turn", "stated / real position"),
        (simulated_row(ruler, name, 5 if full else 2) for name in ruler.scenes.RIGS if full or name in QUICK),
    )
    peers = {n: p for n, p in sorted(plain.best_peers("held_out_px", "rig_peers.tsv").items()) if full or n in QUICK}
    header = ("rig", "ours", "best peer", "which", "ratio")
    print_table("Held-out error (px)", header, (held_out_row(ruler, sets / n, *peer) for n, peer in peers.items()))
    header = ("rig", "verdict", "rows, px RMS", "baseline, mm", "published", "as detected against clean")
    print_table("All views", header, (whole_row(sets / name) for name in peers))


if __name__ == "__main__":
    main(run)
