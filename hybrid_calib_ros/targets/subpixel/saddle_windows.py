"""The iteration behind `saddle.py`: Gauss-Newton steps towards the centre about which a window is most symmetric."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints

_SMOOTHING = 0.9  # in strides; enough to interpolate without favouring any position within a pixel
_MAX_ITERATIONS = 12
_NEARLY_SETTLED = 0.05  # in strides; will do at the last iteration
_MAX_STEP = 0.4  # of the window, past which the slopes say little
_HOPELESS_SHARE, _FAIR_TRIES = 0.5, 3  # of the variance that is still lopsided after this many steps
_OUTLIER_TIMES_MEAN, _OUTLIER_OF_VARIANCE = 6, 0.003  # a pair whose squared misfit is their sum counts half
_LIGHTING_WIDTH_PX = 4.0
_MAX_ASYMMETRY = 0.12  # a square's own corner, or an edge, has several times as much
_MIN_SADDLE_SHARE = 0.25  # two sharp edges at right angles give 0.81, and fewer as they close
_MIN_CONTRAST = 3.0  # grey levels
_MIN_CROSSING = 0.015  # a quarter of the squared sine of the angle between the edges: 14 degrees


class Windows:
    """Windows that share a stride. Each has M pairs of samples, at +offset and -offset from its centre."""

    def __init__(self, image: Image, axes: Floats, bends: Floats, stride: int) -> None:
        self._image, self._stride = image, stride
        self._half = max(2, int(np.ceil(np.linalg.norm(axes, axis=2).max() / stride)) - 1)
        side = 2 * self._half + 1
        self._pairs = side * side // 2
        offsets = stride * (np.array(np.divmod(np.arange(self._pairs), side)[::-1], np.float32) - self._half)
        self._distances = np.abs(offsets)[:, None]
        self._local = np.linalg.inv(axes).astype(np.float32) @ offsets  # (N, 2, M), along the two axes
        squares = self._local**2
        self._taper = np.maximum(1 - squares.sum(axis=1) ** 2, 0)
        self._bent = bends.astype(np.float32) @ squares
        self._reach_px = np.linalg.norm(axes, axis=1).min(axis=1)
        # Across a narrow window the lighting hardly changes, and a free slope of it would pass for an edge.
        stiffness = (_LIGHTING_WIDTH_PX / np.linalg.svd(axes, compute_uv=False)[:, 1]) ** 4
        self._damping = 1e-5 + np.diag([0, 0, 1, 1]) * stiffness[:, None, None]

    def refine(self, start: Floats, settled_strides: float) -> tuple[Floats, Bools, Floats, Floats]:
        centres = start.copy()
        valid, contrast, asymmetry = np.zeros(len(start), bool), np.zeros(len(start)), np.ones(len(start))
        shading = np.zeros((len(start), 1, 2), np.float32)
        active = np.arange(len(start))
        for iteration in range(_MAX_ITERATIONS):
            even, odd, slopes = self._sample(centres[active])
            weights = self._taper[active] * self._within_image(centres[active])
            weights /= weights.sum(axis=1, keepdims=True) + 1e-9
            pattern = even - (weights * even).sum(axis=1, keepdims=True)
            variance = (weights * pattern**2).sum(axis=1) + 1e-6
            odd += (slopes * self._bent[active]).sum(axis=1)

            # The unknowns are the shift, and the slope of the lighting, which also breaks the symmetry.
            lighting = even[:, None] * self._local[active]
            misfit = (odd + (shading[active] @ lighting)[:, 0]) ** 2
            lopsidedness = (weights * misfit).sum(axis=1)
            # Glare, dirt or a neighbouring mark spoils some pairs: they count less as the rest comes to fit.
            tolerance = _OUTLIER_TIMES_MEAN * lopsidedness + _OUTLIER_OF_VARIANCE * variance
            jacobian = np.concatenate([slopes, lighting], axis=1)
            weighted = jacobian * (weights / (1 + misfit / tolerance[:, None]))[:, None]
            normal = (weighted @ jacobian.transpose(0, 2, 1)).astype(float)
            normal += np.eye(4) * (self._damping[active] * normal + 1e-9)
            solution = -np.linalg.solve(normal, weighted @ odd[:, :, None])[:, :, 0]
            shading[active, 0] = solution[:, 2:]
            length = np.linalg.norm(solution[:, :2], axis=1)
            limit = _MAX_STEP * self._reach_px[active]
            centres[active] += solution[:, :2] * (limit / np.maximum(length, limit))[:, None]

            last = iteration == _MAX_ITERATIONS - 1
            done = length < self._stride * (max(settled_strides, _NEARLY_SETTLED) if last else settled_strides)
            if iteration and done.any():
                settled = active[done]
                contrast[settled], share = self._shape(settled, pattern[done], weights[done], variance[done])
                asymmetry[settled] = (lopsidedness / (lopsidedness + variance))[done]
                valid[settled] = (share > _MIN_SADDLE_SHARE) & self._has_two_edges(normal[done])
            strayed = np.linalg.norm(centres[active] - start[active], axis=1) > 2 * self._reach_px[active] + 2
            hopeless = (lopsidedness > _HOPELESS_SHARE * variance) & (iteration >= _FAIR_TRIES)
            active = active[~((done & (iteration > 0)) | strayed | hopeless)]
            if not len(active):
                break
        valid &= (asymmetry < _MAX_ASYMMETRY) & (np.abs(contrast) > _MIN_CONTRAST)
        return centres, valid, contrast, asymmetry

    def _sample(self, centres: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's mean (N, M), half its difference (N, M), and that difference's slope by the centre (N, 2, M).

        One Gaussian does the smoothing and the interpolation. It is separable, so a window takes two matrix products.
        """
        sigma = _SMOOTHING * self._stride
        tail = int(np.ceil(3.3 * sigma + 0.5))
        radius = self._half * self._stride + tail
        nearest = np.rint(centres).astype(int)
        patches = _patches(self._image, nearest, radius)

        distance = (np.arange(-tail, tail + 1) - (centres - nearest).T[:, :, None]).astype(np.float32)
        value = np.exp(distance * distance * np.float32(-0.5 / sigma**2))
        value /= value.sum(axis=2, keepdims=True)
        slope = value * (distance - (value * distance).sum(axis=2, keepdims=True)) / np.float32(sigma**2)
        # Each sample's kernel is the last one's, a stride on: one padded row holds them all.
        count, side, lead = len(centres), 2 * self._half + 1, 2 * self._half * self._stride
        rows = np.zeros((2, count, 2, 2 * lead + 2 * tail + 1), np.float32)  # by image axis, and by value or slope
        rows[:, :, 0, lead:-lead], rows[:, :, 1, lead:-lead] = value, slope
        steps = (*rows.strides[:3], -self._stride * rows.itemsize, rows.itemsize)
        kernels = np.ndarray((2, count, 2, side, 2 * radius + 1), np.float32, rows, lead * rows.itemsize, steps)
        across, down = kernels.reshape(2, count, 2 * side, -1)
        upright = patches @ across.transpose(0, 2, 1)
        planes = np.empty((count, 3, side, side), np.float32)
        np.matmul(down[:, :side], upright[:, :, :side], out=planes[:, 0])
        np.matmul(down[:, :side], upright[:, :, side:], out=planes[:, 1])
        np.matmul(down[:, side:], upright[:, :, :side], out=planes[:, 2])
        flat = planes.reshape(count, 3, -1)
        first, second = flat[:, :, : self._pairs], flat[:, :, : self._pairs : -1]
        difference = (first - second) / 2
        return first[:, 0] - difference[:, 0], difference[:, 0], difference[:, 1:]

    def _within_image(self, centres: Floats) -> Floats | float:
        """Fades out the pairs that reach the image's border."""
        room = np.minimum(centres, np.array(self._image.shape[::-1]) - 1 - centres) - self._stride / 2
        if room.min() > (self._half + 1) * self._stride:
            return 1.0
        across, down = (room.T[:, :, None].astype(np.float32) - self._distances) / np.float32(self._stride)
        return np.minimum(across, down).clip(0, 1)

    def _shape(self, corners: Ints, pattern: Floats, weights: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The contrast, and the share of the variance that goes round the centre as light, dark, light, dark."""
        a, b = self._local[corners].transpose(1, 0, 2)
        spread = weights * pattern / (a * a + b * b)
        between, along = (spread * 2 * a * b).sum(axis=1), (spread * (a * a - b * b)).sum(axis=1)
        strength = np.hypot(between, along)
        return np.copysign(np.pi * strength, between), 2 * strength**2 / variance

    @staticmethod
    def _has_two_edges(normal: Floats) -> Bools:
        """A line is symmetric too, but leaves the centre free to slide along it."""
        xx, xy, yy = normal[:, 0, 0], normal[:, 0, 1], normal[:, 1, 1]
        return xx * yy - xy**2 > _MIN_CROSSING * (xx + yy) ** 2


def _patches(image: Image, centres: Ints, radius: int) -> Floats:
    """(N, side, side) float32 squares of the image, whose border is repeated outwards."""
    side = 2 * radius + 1
    patches = np.empty((len(centres), side, side), np.float32)
    height, width = image.shape
    for patch, (x, y) in zip(patches, centres.tolist(), strict=True):
        if radius <= x < width - radius and radius <= y < height - radius:
            patch[:] = image[y - radius : y + radius + 1, x - radius : x + radius + 1]
        else:
            rows = image.take(np.arange(y - radius, y + radius + 1), axis=0, mode="clip")
            patch[:] = rows.take(np.arange(x - radius, x + radius + 1), axis=1, mode="clip")
    return patches
