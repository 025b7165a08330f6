"""Rigs with frames of a room, at rest and after a knock, for the topics on drift and for the tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.drift.check import common_views
from hybrid_calib_ros.drift.matching import Matches, match
from hybrid_calib_ros.drift.row_fit import TURN, fit_rows
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.records.rig import RigRecord, rig_identity
from hybrid_calib_ros.rig import calibrate_rig
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import SimulatedRig, simulate_rig, stereo_pair
from hybrid_calib_ros.simulation.room import Room, knocked, pixel_rays, random_place, turned_frames_map

Turn = tuple[float, float, float]  # mrad about the camera's x, y and z
REST: Turn = (0, 0, 0)
Motion = tuple[float, float, float, float, float, float]  # a rotation vector, and a shift in metres
PAN: Motion = (0, 1, 0, 0, 0, 0)
WIDE_PAIR = stereo_pair(LENSES["wide"]).scaled(0.45)  # 864x486, with a focal length of 441 px
FISHEYE_PAIR = stereo_pair(LENSES["ultra"]).scaled(0.8)  # 200 degrees on 1024x1024, with a focal length of 292 px


@dataclass
class Subject:
    """`rig` is what gets checked, and `truth` the mounts at rest. `film(name, turn)` gives that camera's frames."""

    rig: RigRecord
    truth: Mapping[str, np.ndarray]
    film: Callable[[str, Turn], list[np.ndarray]]

    def __post_init__(self) -> None:
        (self.view,) = common_views(self.rig)

    def instants(self, camera: str = "", turn: Turn = REST) -> list[dict[str, np.ndarray]]:
        films = [self.film(name, turn if name == camera else REST) for name in self.rig.cameras]
        return [dict(zip(self.rig.cameras, images, strict=True)) for images in zip(*films, strict=True)]

    def matches(self, instants: list[dict[str, np.ndarray]]) -> list[Matches]:
        return [match(self.view, *instant.values()) for instant in instants]

    def error_mrad(self, rig: RigRecord, turns: Mapping[str, Turn]) -> np.ndarray:
        """The pitch, yaw and roll between `rig` and the truth after these knocks."""
        truth = self.truth
        for name, turn in turns.items():
            truth = knocked(truth, name, np.array(turn) / 1e3)
        pair = self.view.first, self.view.second
        stated, real = (each.second_from_first(*pair)[:3, :3] for each in (rig, with_mounts(rig, truth)))
        return self.view.frame_in(rig)[0] @ Rotation.from_matrix(stated.T @ real).as_rotvec() * 1e3


def with_mounts(rig: RigRecord, camera_from_rig: Mapping[str, np.ndarray]) -> RigRecord:
    return replace(rig, id=rig_identity(rig.cameras, camera_from_rig), camera_from_rig=camera_from_rig)


def rendered(simulated: SimulatedRig, scenes: int, instants: int = 40) -> Subject:
    """Calibrated from simulated corners, so its lenses and mounts have their usual errors."""
    rig, truth = calibrate_rig(simulate_rig(simulated, 0, instants, noise_px=0.1).observations), {}
    for name, lens in simulated.lenses.items():
        # A calibrated camera's frame is turned a little from the true one, and its table undoes that.
        table, pixels = rig.cameras[name].generic, cell_centres(lens.image_size, (24, 32))
        pixels = pixels[table.covers(pixels) & lens.lit(pixels)]
        frame = np.eye(4)
        frame[:3, :3] = Rotation.align_vectors(table.unproject(pixels), lens.unproject(pixels))[0].as_matrix()
        truth[name] = frame @ simulated.camera_from_rig[name]
    return Subject(rig, truth, room_film(simulated, scenes))


def room_film(
    simulated: SimulatedRig, scenes: int, room: Room | None = None
) -> Callable[[str, Turn], list[np.ndarray]]:
    room = room or _usual_room()
    rng = np.random.default_rng(0)
    places = [random_place(rng) for _ in range(scenes)]

    @cache
    def film(name: str, turn: Turn) -> list[np.ndarray]:
        rig_from_camera = np.linalg.inv(knocked(simulated.camera_from_rig, name, np.array(turn) / 1e3)[name])
        rays = pixel_rays(simulated.lenses[name])
        return [room.render(rays, place @ rig_from_camera, rng) for place in places]

    return film


def video(
    simulated: SimulatedRig, motion: Motion, path: Sequence[float], late: float = 0.0, turn: Turn = REST
) -> list[dict[str, np.ndarray]]:
    """At each frame, the rig has made `motion` as many times as `path` says.

    The last camera has turned by `turn`, and takes each frame `late` frames after the others.
    """
    rng = np.random.default_rng(0)
    last = list(simulated.lenses)[-1]
    mounts = knocked(simulated.camera_from_rig, last, np.array(turn) / 1e3)
    frames = np.arange(len(path) - math.ceil(late))

    def place(frame: float) -> np.ndarray:
        along = np.interp(frame, range(len(path)), path)
        room_from_rig = np.eye(4)
        room_from_rig[:3, :3] = Rotation.from_rotvec(along * np.array(motion[:3])).as_matrix()
        room_from_rig[:3, 3] = (along - np.mean(path)) * np.array(motion[3:])
        return room_from_rig

    films = []
    for name, lens in simulated.lenses.items():
        rays = pixel_rays(lens)
        places = map(place, frames + late * (name == last))
        films.append([_usual_room().render(rays, each @ np.linalg.inv(mounts[name]), rng) for each in places])
    return [dict(zip(simulated.lenses, images, strict=True)) for images in zip(*films, strict=True)]


@cache
def _usual_room() -> Room:
    return Room(0)


def euroc_room(shared: Path, every: int = 1) -> Subject:
    """The room was filmed on another day than the board, so the rig is first given the turn that fits it at rest."""
    names = ("cam0", "cam1")
    corners = {name: read_corners(shared / f"rigs/euroc-stereo/{name}/corners.csv", (752, 480)) for name in names}
    board = calibrate_rig({name: each.with_views(each.views[::every]) for name, each in corners.items()})

    @cache
    def film(name: str, turn: Turn) -> list[np.ndarray]:
        if turn == REST:
            paths = sorted((shared / f"rigs/euroc-room/{name}/images").iterdir())[::every]
            return [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths]
        sources = turned_frames_map(board.cameras[name].generic, np.array(turn) / 1e3)
        return [cv2.remap(frame, sources, None, cv2.INTER_LANCZOS4) for frame in film(name, REST)]

    subject = Subject(board, board.camera_from_rig, film)
    fit = fit_rows(subject.view, board, subject.matches(subject.instants()))
    turn = np.linalg.solve(fit.gram[TURN, TURN], fit.gram[TURN] @ fit.values)
    mounts = knocked(board.camera_from_rig, "cam1", subject.view.frame_in(board)[1].T @ turn)
    return Subject(with_mounts(board, mounts), mounts, film)
