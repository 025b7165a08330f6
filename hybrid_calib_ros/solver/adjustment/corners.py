"""All views' corners and poses as flat arrays, which is how the stages work on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.records.observations import View

POSE = 6  # the size of a pose's step


@dataclass(frozen=True, eq=False)
class Corners:
    """View v owns the rows `starts[v] : starts[v + 1]`, of which there is at least one."""

    names: tuple[str, ...]
    starts: Ints  # (V + 1,)
    ids: Ints  # (N,)
    board: Floats  # (N, 2)
    pixels: Floats  # (N, 2)

    @staticmethod
    def of(views: Sequence[View]) -> Corners:
        return Corners(
            tuple(view.name for view in views),
            np.r_[0, np.cumsum([len(view) for view in views])],
            np.concatenate([view.ids for view in views]),
            np.vstack([view.board_points for view in views]),
            np.vstack([view.pixels for view in views]),
        )

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def view(self) -> Ints:
        """(N,) the view of each corner."""
        return self.spread(np.arange(len(self.names)))

    @cached_property
    def centres(self) -> Floats:
        """(V, 2) the middle of each view's corners on the board."""
        return self.sums(self.board) / self.counts[:, None]

    def spread(self, per_view: Floats) -> Floats:
        return np.repeat(per_view, self.counts, axis=0)

    def sums(self, per_corner: Floats) -> Floats:
        return np.add.reduceat(per_corner, self.starts[:-1], axis=0)

    def medians(self, per_corner: Floats) -> Floats:
        return per_corner[np.lexsort((per_corner, self.view))][self.starts[:-1] + self.counts // 2]

    def split(self, per_corner: Floats) -> list[Floats]:
        return np.split(per_corner, self.starts[1:-1])

    def select(self, keep: Bools) -> Corners:
        """Only the corners (N,) to keep. Views that lose all of theirs go."""
        counts = self.sums(keep.astype(int))
        names = tuple(name for name, count in zip(self.names, counts, strict=True) if count)
        return Corners(
            names, np.r_[0, np.cumsum(counts[counts > 0])], self.ids[keep], self.board[keep], self.pixels[keep]
        )

    def select_views(self, keep: Bools) -> Corners:
        return self.select(self.spread(keep))

    def sample(self, count: int) -> Ints:
        """(V, count) rows from each view, at random because a fixed stride can pick one line of a grid."""
        shuffled = np.argsort(self.view + np.random.default_rng(0).random(len(self.view)))
        return shuffled[self.starts[:-1, None] + np.arange(count) % self.counts[:, None]]

    def thinned(self, count: int) -> Corners:
        """At most `count` corners of each view."""
        keep = np.zeros(len(self.view), bool)
        keep[self.sample(count)] = True
        return self.select(keep)


@dataclass(frozen=True, eq=False)
class Poses:
    """camera_from_board of V views."""

    rotations: Floats  # (V, 3, 3)
    translations: Floats  # (V, 3)

    @staticmethod
    def of(matrices: Floats) -> Poses:
        return Poses(matrices[:, :3, :3], matrices[:, :3, 3])

    def matrices(self) -> Floats:
        matrices = np.tile(np.eye(4), (len(self.rotations), 1, 1))
        matrices[:, :3, :3], matrices[:, :3, 3] = self.rotations, self.translations
        return matrices

    def __getitem__(self, views: Bools | Ints | list[int]) -> Poses:
        return Poses(self.rotations[views], self.translations[views])

    def updated(self, views: Bools | Ints, others: Poses) -> Poses:
        matrices = self.matrices()
        matrices[views] = others.matrices()
        return Poses.of(matrices)

    def turned(self, rotation: Floats) -> Poses:
        """The same boards in a camera frame that is turned by `rotation` (3, 3)."""
        return Poses(rotation @ self.rotations, self.translations @ rotation.T)

    def at(self, board_points: Floats) -> Floats:
        """(V, 3): where one board point (V, 2) of each view lies in the camera frame."""
        return np.einsum("vij,vj->vi", self.rotations[:, :, :2], board_points) + self.translations

    def place(self, corners: Corners) -> Floats:
        """(N, 3) camera-frame points of the corners, on a perfect board."""
        axes, (x, y) = self.rotations.swapaxes(1, 2), corners.board.T[:, :, None]
        return corners.spread(axes[:, 0]) * x + corners.spread(axes[:, 1]) * y + corners.spread(self.translations)

    def moved(self, steps: Floats, pivots: Floats) -> Poses:
        """Apply (V, 6) steps: a rotation vector about each board's pivot (V, 2), then a shift, in the camera frame.

        Turning about the middle of the corners keeps rotation and shift nearly independent.
        """
        turned = Poses(Rotation.from_rotvec(steps[:, :3]).as_matrix() @ self.rotations, np.zeros((len(steps), 3)))
        return Poses(turned.rotations, self.at(pivots) + steps[:, 3:] - turned.at(pivots))


def by_pose_step(by_point: Floats, levers: Floats, out: Floats | None = None) -> Floats:
    """(N, 2, 6) derivatives by a pose's step, from those by the point (N, 2, 3), `levers` (N, 3) off its pivot."""
    out = np.empty((len(levers), 2, 6)) if out is None else out
    for axis, (a, b) in enumerate(((1, 2), (2, 0), (0, 1))):
        out[:, :, axis] = levers[:, a, None] * by_point[:, :, b] - levers[:, b, None] * by_point[:, :, a]
    out[:, :, 3:] = by_point
    return out
