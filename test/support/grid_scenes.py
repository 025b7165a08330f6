"""Rendered views of chessboards and circle grids, with their truth."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer, face_camera
from hybrid_calib_ros.simulation.scenes import random_poses


@cache
def renderer(lens="wide"):
    return Renderer(LENSES[lens].scaled(0.5))


@dataclass
class Shot:
    target: object
    lens: object
    pose: np.ndarray
    image: np.ndarray

    def project(self, board_points):
        return self.lens.project(board_points @ self.pose[:3, :2].T + self.pose[:3, 3])

    @property
    def truth(self):
        return self.project(self.target.board_points())

    def errors(self, detection):
        """From each detected point's nearest true one, once the ids are seen to be right up to a rigid motion."""
        truth = np.nan_to_num(self.truth, nan=1e6)
        nearest = np.linalg.norm(detection.pixels[:, None] - truth, axis=2).argmin(axis=1)
        stated = np.c_[detection.board_points, np.ones(len(nearest))]
        motion = np.linalg.lstsq(stated, self.target.board_points()[nearest], rcond=None)[0]
        np.testing.assert_allclose(stated @ motion, self.target.board_points()[nearest], atol=1e-9)
        np.testing.assert_allclose(motion[:2] @ motion[:2].T, np.eye(2), atol=1e-9)
        assert np.linalg.det(motion[:2]) > 0, "the ids mirror the board"
        return detection.pixels - truth[nearest]


def shot_at(target, pose, lens="wide", **look):
    pose = face_camera(target, pose)
    image = renderer(lens).render(target, pose, np.random.default_rng(0), **look)
    return Shot(target, renderer(lens).lens, pose, image)


def shot(target, lens="wide", *, width_px=400, centre=(0.5, 0.5), turn_deg=10, tilt_deg=20, **look):
    """The board about `width_px` long, with its middle at the share `centre` of the image."""
    camera, points = renderer(lens).lens, target.board_points()
    sight = camera.unproject(np.multiply(centre, camera.image_size)[None])[0]
    axis = np.cross([0, 0, 1], sight)
    facing = Rotation.from_rotvec(axis / np.linalg.norm(axis) * np.arccos(sight[2]))
    pose = np.eye(4)
    pose[:3, :3] = (facing * Rotation.from_euler("zy", [turn_deg, tilt_deg], degrees=True)).as_matrix()
    distance = np.ptp(points, axis=0).max() * camera.focal_px[0] / width_px
    pose[:3, 3] = sight * distance - pose[:3, :2] @ points.mean(axis=0)
    return shot_at(target, pose, lens, **look)


def random_shots(target, lens, count, **placement):
    poses = random_poses(renderer(lens).lens, target.board_points(), count, np.random.default_rng(1), **placement)
    return [shot_at(target, pose, lens) for pose in poses]


def photographs(folder):
    return [to_grey8(cv2.imread(str(path), cv2.IMREAD_ANYDEPTH)) for path in sorted((folder / "images").iterdir())]
