"""Images of a board through a known lens.

Each pixel's ray is cut with the board's plane, and the ink is averaged over the pixel's footprint there. The footprint
is centred on the ray, so edges are anti-aliased and lie where the lens projects them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Image, ImageSize
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.misprint import Misprint
from hybrid_calib_ros.targets.base import Artwork, Target

_SEARCH_STEP_PX = 8
_TEXELS = 1024  # along the paper's longer side, in the map that tells flat areas from edges
_MISPRINT_TEXELS, _MISPRINT_STEPS = 384, 2  # each step leaves the error times the misprint's slope, about 1%
_FAR_M = 1e3  # the board coordinate given to rays that miss the plane


def face_camera(target: Target, camera_from_board: Floats) -> Floats:
    """The pose (4, 4), with the board turned over in place if the camera would see its back."""
    sees_negative_z_side = camera_from_board[:3, 2] @ camera_from_board[:3, 3] > 0
    if sees_negative_z_side != target.artwork().y_up:
        return camera_from_board
    turn_over = np.diag([1.0, -1.0, -1.0, 1.0])
    heights = target.board_points()[:, 1]
    turn_over[1, 3] = heights.min() + heights.max()
    return camera_from_board @ turn_over


def clutter(image_size: ImageSize, shapes: int, rng: np.random.Generator) -> Image:
    """A busy background of outlines and strokes, full of corners and crossings."""
    image = np.full(image_size[::-1], 120, np.uint8)
    reach = max(image_size) // 12
    for _ in range(shapes):
        start = rng.integers(0, image_size)
        end = start + rng.integers(-reach, reach, 2)
        draw = cv2.rectangle if rng.random() < 0.6 else cv2.line
        draw(image, tuple(start.tolist()), tuple(end.tolist()), int(rng.integers(256)), int(rng.integers(1, 9)))
    return image


class Renderer:
    """Renders any number of frames through one lens, whose rays are computed once."""

    def __init__(self, lens: SimulatedLens) -> None:
        self.lens = lens
        width, height = lens.image_size
        self._rays = np.zeros((height, width, 3), np.float32)
        self._lit = np.zeros((height, width), np.uint8)
        for top in range(0, height, 32):
            rows = slice(top, min(top + 32, height))
            pixels = np.mgrid[rows, :width][::-1].reshape(2, -1).T.astype(float)
            rays = lens.unproject(pixels)
            self._rays[rows] = np.nan_to_num(rays).reshape(-1, width, 3)
            self._lit[rows] = (lens.lit(pixels) & np.isfinite(rays[:, 0])).reshape(-1, width)
        angles = np.arccos(np.clip(self._rays[:, :, 2], -1, 1))
        self._advances_m = lens.pupil_advance_m(angles).astype(np.float32) if lens.pupil_m else None
        # Fresh noise would cost more than the rest of a frame, so each frame takes a random stretch of this.
        self._noise = np.random.default_rng(0).standard_normal(2 * width * height, dtype=np.float32)

    def render(
        self,
        target: Target,
        camera_from_board: Floats | None,
        rng: np.random.Generator,
        *,
        blur_px: float = 0.7,
        noise: float = 1.5,
        black: float = 25.0,
        white: float = 225.0,
        background: float | Image = 120.0,
        misprint: Misprint | None = None,
    ) -> Image:
        """One frame; with no pose, the background alone. A board seen from behind is mirrored (see `face_camera`).

        `blur_px` and `noise` are standard deviations. `noise`, `black`, `white` and `background` are grey levels; the
        background may also be an image of the frame's size.
        """
        frame = np.empty(self._lit.shape, np.float32)
        frame[:] = background
        if camera_from_board is not None:
            self._draw(frame, _sheet_of(target), camera_from_board, black, white, misprint)
        frame *= self._lit
        if blur_px > 0:
            cv2.GaussianBlur(frame, (0, 0), blur_px, dst=frame)
        start = int(rng.integers(frame.size))
        grain = self._noise[start : start + frame.size].reshape(frame.shape)
        return cv2.addWeighted(frame, 1.0, grain, noise, 0.0, dtype=cv2.CV_8U)

    def _draw(
        self,
        frame: Floats,
        sheet: _Sheet,
        camera_from_board: Floats,
        black: float,
        white: float,
        misprint: Misprint | None,
    ) -> None:
        plane_to_camera = camera_from_board[:3, [0, 1, 3]]
        if abs(np.linalg.det(plane_to_camera)) < 1e-12:  # seen edge-on
            return
        ray_to_plane = np.linalg.inv(plane_to_camera)
        region = self._region(sheet, ray_to_plane)
        if region is None:
            return
        if misprint or self._advances_m is not None:
            x, y = self._cut_with_print(region, sheet, camera_from_board, misprint)
        else:
            x, y = _cut_with_plane(self._rays[region], ray_to_plane)
        # Each holds the change of x or of y over one pixel, across and down.
        x_steps, y_steps = (
            [cv2.Sobel(plane, cv2.CV_32F, across, 1 - across, ksize=1, scale=0.5) for across in (1, 0)]
            for plane in (x, y)
        )
        width, height = cv2.magnitude(*x_steps), cv2.magnitude(*y_steps)
        shade, clearance = sheet.look_up(x, y)

        footprint = width + height
        edge = np.flatnonzero((clearance < footprint / 2) & (footprint < sheet.size_m))
        points, sizes, x_step, y_step = (
            np.stack([plane.ravel()[edge] for plane in pair]).astype(float)
            for pair in ((x, y), (width, height), x_steps, y_steps)
        )
        sizes = np.maximum(sizes, 1e-6 * sheet.size_m)
        paper = sheet.paper_share(points, sizes)
        ink = sheet.rectangle_share(points, sizes) + sheet.disc_share(points, x_step, y_step)
        rows, columns = np.divmod(edge, x.shape[1])
        patch = frame[region]
        behind = patch[rows, columns]
        np.copyto(patch, white, where=shade == 1)
        np.copyto(patch, black, where=shade == 2)
        patch[rows, columns] = behind * (1 - paper) + white * paper + (black - white) * ink

    def _cut_with_print(
        self, region: tuple[slice, slice], sheet: _Sheet, camera_from_board: Floats, misprint: Misprint | None
    ) -> tuple[Floats, Floats]:
        """The place in the artwork that each ray meets, from its own pupil and on the paper as it really is."""
        board_from_camera = np.linalg.inv(camera_from_board).astype(np.float32)
        advances = 0.0 if self._advances_m is None else self._advances_m[region]
        x0, y0, z0 = (start + along * advances for along, start in board_from_camera[:3, 2:])
        across, down, up = cv2.split(cv2.transform(self._rays[region], board_from_camera[:3, :3]))
        misses = up * z0 > -1e-6 * np.abs(z0)
        up[misses] = 1
        across, down = cv2.divide(across, up), cv2.divide(down, up)
        x, y = flat_x, flat_y = x0 - z0 * across, y0 - z0 * down
        for _ in range(_MISPRINT_STEPS if misprint else 0):
            along_x, along_y, height = _offset_map(sheet, misprint).at(x, y)
            x, y = flat_x + height * across - along_x, flat_y + height * down - along_y
        x[misses] = _FAR_M
        return x, y

    def _region(self, sheet: _Sheet, ray_to_plane: Floats) -> tuple[slice, slice] | None:
        """The rows and columns that the paper can reach."""
        x, y = _cut_with_plane(np.ascontiguousarray(self._rays[::_SEARCH_STEP_PX, ::_SEARCH_STEP_PX]), ray_to_plane)
        x0, y0, x1, y1 = sheet.artwork.paper
        hits = np.nonzero((x > x0) & (x < x1) & (y > y0) & (y < y1))
        if not hits[0].size:
            return None
        # The margin is for the paper's corners, which can be sharp enough to pass between the searched rays.
        rows, columns = (
            slice(max(0, (along.min() - 5) * _SEARCH_STEP_PX), (along.max() + 6) * _SEARCH_STEP_PX) for along in hits
        )
        return rows, columns


def _cut_with_plane(rays: Floats, ray_to_plane: Floats) -> tuple[Floats, Floats]:
    x, y, nearness = cv2.split(cv2.transform(rays, ray_to_plane))
    misses = nearness < 1e-6
    nearness[misses] = 1
    x[misses] = _FAR_M
    return x / nearness, y / nearness


class _Sheet:
    """An artwork, prepared for look-ups. In the `share` methods, `points` and `sizes` (2, N) are boxes on the board."""

    def __init__(self, artwork: Artwork) -> None:
        self.artwork = artwork
        paper = np.reshape(artwork.paper, (2, 2))
        self.size_m = float(np.max(paper[1] - paper[0]))
        boxes = np.round(np.reshape(artwork.rectangles, (-1, 2, 2)), 12)
        self._discs = np.reshape(artwork.discs, (-1, 3))
        self._disc_tree = cKDTree(self._discs[:, :2]) if len(self._discs) else None

        # The rectangles' edges cut the paper into cells of one colour. Their summed areas give any box's ink exactly.
        self._cuts = [np.unique(np.r_[paper[:, axis], boxes[:, :, axis].ravel()]) for axis in (0, 1)]
        inked = np.zeros((len(self._cuts[1]) - 1, len(self._cuts[0]) - 1))
        for box in boxes:
            columns, rows = (slice(*np.searchsorted(self._cuts[axis], np.sort(box[:, axis]))) for axis in (0, 1))
            inked[rows, columns] = 1
        areas = inked * np.outer(np.diff(self._cuts[1]), np.diff(self._cuts[0]))
        self._summed_ink = np.pad(areas.cumsum(0).cumsum(1), 1)

        self._texel_m = self.size_m / _TEXELS
        self._origin = paper[0] - 64 * self._texel_m
        width, height = np.ceil((paper[1] - paper[0]) / self._texel_m).astype(int) + 128
        self._shades = np.zeros((height, width), np.uint8)  # 0 beside the paper, 1 paper, 2 ink
        for shade, group in ((1, paper[None]), (2, boxes)):
            for first, second in np.rint((group - self._origin) / self._texel_m).astype(int).tolist():
                cv2.rectangle(self._shades, tuple(first), tuple(second), shade, cv2.FILLED)
        for x, y, radius in np.rint((self._discs - [*self._origin, 0]) / self._texel_m).astype(int).tolist():
            cv2.circle(self._shades, (x, y), radius, 2, cv2.FILLED)
        flat = cv2.morphologyEx(self._shades, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) == 0
        self._clearance_m = (cv2.distanceTransform(flat.astype(np.uint8), cv2.DIST_L2, 5) - 2) * self._texel_m

    def look_up(self, x: Floats, y: Floats) -> tuple[Image, Floats]:
        """The shade at each board point, and a distance in metres within which it does not change."""
        column, row = (
            np.clip((plane - float(start)) / self._texel_m, -1, 2 * _TEXELS)
            for plane, start in zip((x, y), self._origin, strict=True)
        )
        shade, clearance = (
            cv2.remap(texture, column, row, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
            for texture in (self._shades, self._clearance_m)
        )
        return shade, clearance

    def paper_share(self, points: Floats, sizes: Floats) -> Floats:
        low, high = np.reshape(self.artwork.paper, (2, 2, 1))
        overlap = np.clip(points + sizes / 2, low, high) - np.clip(points - sizes / 2, low, high)
        return np.prod(overlap / sizes, axis=0)

    def rectangle_share(self, points: Floats, sizes: Floats) -> Floats:
        (left, right), (top, bottom) = (
            [np.modf(np.interp(centre + side * size, cuts, np.arange(len(cuts)))) for side in (-0.5, 0.5)]
            for centre, size, cuts in zip(points, sizes, self._cuts, strict=True)
        )
        table, stride = self._summed_ink.ravel(), self._summed_ink.shape[1]

        def ink_up_to(column: tuple[Floats, Floats], row: tuple[Floats, Floats]) -> Floats:
            cell = (row[1] * stride + column[1]).astype(int)
            upper, lower = (table[at] + column[0] * (table[at + 1] - table[at]) for at in (cell, cell + stride))
            return upper + row[0] * (lower - upper)

        area = ink_up_to(right, bottom) - ink_up_to(left, bottom) - ink_up_to(right, top) + ink_up_to(left, top)
        return area / (sizes[0] * sizes[1])

    def disc_share(self, points: Floats, x_step: Floats, y_step: Floats) -> Floats:
        if self._disc_tree is None:
            return np.zeros(points.shape[1])
        discs = self._discs[self._disc_tree.query(points.T)[1]].T
        offsets = points - discs[:2]
        distance = np.maximum(np.hypot(*offsets), 1e-12)
        metres_per_px = np.hypot(*(offsets[0] * x_step + offsets[1] * y_step)) / distance
        return np.clip(0.5 + (discs[2] - distance) / np.maximum(metres_per_px, 1e-12), 0, 1)


class _OffsetMap:
    """A misprint's offsets over the paper, as a texture."""

    def __init__(self, sheet: _Sheet, misprint: Misprint) -> None:
        self._low, high = np.reshape(sheet.artwork.paper, (2, 2))
        self._texel_m = sheet.size_m / _MISPRINT_TEXELS
        columns, rows = np.ceil((high - self._low) / self._texel_m).astype(int) + 1
        places = self._low + np.indices((rows, columns))[::-1].reshape(2, -1).T * self._texel_m
        self._texture = misprint.offsets_m(places).reshape(rows, columns, 3).astype(np.float32)

    def at(self, x: Floats, y: Floats) -> Sequence[Floats]:
        column, row = (
            np.clip((plane - float(start)) / self._texel_m, -1, 2 * _MISPRINT_TEXELS)
            for plane, start in zip((x, y), self._low, strict=True)
        )
        return cv2.split(cv2.remap(self._texture, column, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))


_offset_map = lru_cache(maxsize=8)(_OffsetMap)


@lru_cache(maxsize=8)
def _sheet_of(target: Target) -> _Sheet:
    return _Sheet(target.artwork())
