"""Remapping images to an ideal camera, which keeps the calibrated camera's frame unless it is one of a pair."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, ImageSize, Ints
from hybrid_calib_ros.basics.image_grid import cell_of, checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.models.latlon import LatLon
from hybrid_calib_ros.models.pinhole import PlumbBob
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout

PROJECTIONS = ("pinhole", "equidistant")
_WIDEST_DEG = {"pinhole": 170, "equidistant": 360, "latlon": 180}
_WIDEST_DEFAULT_PINHOLE_RAD = np.radians(120)  # across the longer side; wider ones spend most pixels on the rim
_NEARLY_SQUARE = 0.02  # pixels that differ less from square are made square; an anamorphic lens keeps its shape
_MOST_DOUBLINGS = 14  # of the focal length: from 120 degrees to about a hundredth of one
_OUTSIDE_PX = -8  # where a map points for black: past the reach of any interpolation
_REMAP_SIDE_PX = 32_766  # OpenCV's limit
_REMAP_TYPES = ("uint8", "uint16", "int16", "float32", "float64")
_PIXELS_A_BLOCK = 2**17


def ideal_camera(
    model: CameraModel,
    projection: str = "pinhole",
    *,
    image_size: ImageSize | None = None,
    field_of_view_deg: float | None = None,
    lit: Bools | None = None,
    readout: Readout = WHOLE_FRAME,
) -> ParametricModel:
    """A camera with no distortion that suits `model`: `plumb_bob` or `equidistant`, with zero coefficients.

    By default a pinhole gets the widest view, up to 120 degrees, that has no empty pixel, and an equidistant camera
    keeps all that is seen left, right, above and below the axis. `field_of_view_deg` is across the image's width.
    """
    if projection not in PROJECTIONS:
        raise InputError(f"the projection must be {' or '.join(PROJECTIONS)}, not {projection!r}")
    raw_size = readout.image_size(model.image_size)
    size = checked_image_size(raw_size if image_size is None else image_size)
    focal = given_focal(projection, size, field_of_view_deg)
    axis, slopes = model.project_with_jacobian(np.array([[0.0, 0.0, 1.0]]))
    raw_focal = slopes[0].diagonal() / readout.binning
    if not raw_focal.min() > 0:
        raise InputError("the optical axis is not in this camera's view, so there is no ideal camera that shares it")
    centre = (readout.from_full(axis[0]) + 0.5) * size / raw_size - 0.5
    aspect = raw_focal[1] / raw_focal[0]
    shape = np.array([1.0, aspect if abs(aspect - 1) > _NEARLY_SQUARE and image_size is None else 1.0])
    alike = float(raw_focal[0] * size[0] / raw_size[0])
    if focal is None:
        choose = filling_focal if projection == "pinhole" else _keeping_focal
        focal = choose(partial(shown, model, lit=lit, readout=readout), size, centre, shape) or alike
    kind = PlumbBob if projection == "pinhole" else Equidistant
    return kind(size, np.r_[focal * shape, centre, np.zeros(len(kind.parameter_names) - 4)])


def shown(model: CameraModel, rays: Floats, lit: Bools | None, readout: Readout) -> Bools:
    """Which of the rays (N, 3) fall on a lit pixel of the delivered image."""
    pixels, half = model.project(rays), (np.array(readout.image_size(model.image_size)) - 1) / 2
    inside = (np.abs(readout.from_full(pixels) - half) <= half + 1e-6).all(axis=1)
    if lit is not None:
        inside[inside] = lit[cell_of(pixels[inside], model.image_size, lit.shape)]
    return inside


def given_focal(projection: str, size: ImageSize, field_of_view_deg: float | None) -> float | None:
    """The focal length that gives this field of view across the width, if one is asked for."""
    if field_of_view_deg is None:
        return None
    if not 0.1 <= field_of_view_deg <= _WIDEST_DEG[projection]:
        raise InputError(
            f"the field of view of a {projection} image must be from 0.1 to {_WIDEST_DEG[projection]} degrees, "
            f"not {field_of_view_deg:g}"
        )
    half_rad = np.radians(field_of_view_deg) / 2
    return float(size[0] / 2 / (np.tan(half_rad) if projection == "pinhole" else half_rad))


def filling_focal(shows: Callable[[Floats], Bools], size: ImageSize, centre: Floats, shape: Floats) -> float | None:
    """The shortest focal length at which the whole border of a pinhole image is shown, if there is one."""
    along = np.linspace(0, 1, 33)
    border = np.vstack(
        [np.column_stack([along, np.full(len(along), end)])[:, ::way] for end in (0, 1) for way in (1, -1)]
    )
    offsets = (border * (np.array(size) - 1) - centre) / shape

    def fills(focal: float) -> bool:
        return bool(shows(np.column_stack([offsets, np.full(len(offsets), focal)])).all())

    short = float((size / shape).max() / 2 / np.tan(_WIDEST_DEFAULT_PINHOLE_RAD / 2))
    long = next((short * 2**doublings for doublings in range(_MOST_DOUBLINGS) if fills(short * 2**doublings)), None)
    if long is None:
        return None
    short = max(short, long / 2)
    while long - short > 1e-6 * long:
        middle = (short + long) / 2
        short, long = (short, middle) if fills(middle) else (middle, long)
    return long


def _keeping_focal(shows: Callable[[Floats], Bools], size: ImageSize, centre: Floats, shape: Floats) -> float | None:
    """The longest focal length at which an equidistant image holds what is shown along its two axes."""
    angles = np.geomspace(1e-3, np.pi, 4000)
    room = np.r_[centre, np.array(size) - 1 - centre] / np.tile(shape, 2)
    focals = []
    for outward, room_px in zip(((-1, 0), (0, -1), (1, 0), (0, 1)), room, strict=True):
        seen = angles[shows(np.column_stack([np.outer(np.sin(angles), outward), np.cos(angles)]))]
        if len(seen) and room_px > 0:
            focals.append(float(room_px / seen[-1]))
    return min(focals, default=None)


class Rectifier:
    """Remaps the images of `source` to the ideal camera `model`. The options are those of `ideal_camera`.

    The maps are built here, once. Pixels that the camera does not see are black.
    """

    def __init__(
        self,
        source: CameraModel,
        projection: str = "pinhole",
        *,
        image_size: ImageSize | None = None,
        field_of_view_deg: float | None = None,
        lit: Bools | None = None,
        readout: Readout = WHOLE_FRAME,
    ) -> None:
        model = ideal_camera(
            source, projection, image_size=image_size, field_of_view_deg=field_of_view_deg, lit=lit, readout=readout
        )
        self._prepare(model, source, None, readout)

    @classmethod
    def onto(
        cls, model: ParametricModel, source: CameraModel, rotation: Floats, readout: Readout = WHOLE_FRAME
    ) -> Rectifier:
        """For an ideal camera that is given, and turned: `rotation` is the 3x3 model_from_source."""
        rectifier = cls.__new__(cls)
        rectifier._prepare(model, source, rotation, readout)
        return rectifier

    def _prepare(self, model: ParametricModel, source: CameraModel, rotation: Floats | None, readout: Readout) -> None:
        self.input_size, self.model = readout.image_size(source.image_size), model
        if max(*self.input_size, *self.model.image_size) > _REMAP_SIDE_PX:
            raise InputError(f"images can be rectified up to {_REMAP_SIDE_PX} pixels a side")
        self._maps = self._build_maps(source, rotation, readout)

    def _rays(self, u: Ints, v: Ints) -> Floats:
        if isinstance(self.model, LatLon):
            return self.model.unproject(np.column_stack([u, v]))
        fx, fy, cx, cy = self.model.parameters[:4]
        x, y, z = (u - cx) / fx, (v - cy) / fy, np.ones(len(u))
        if isinstance(self.model, Equidistant):
            angle = np.sqrt(x * x + y * y) + 1e-100
            z = np.where(angle < np.pi, angle / np.tan(angle), np.nan)
        return np.column_stack([x, y, z])

    def _build_maps(self, source: CameraModel, rotation: Floats | None, readout: Readout) -> tuple[Floats, Floats]:
        (width, height), last = self.model.image_size, np.array(self.input_size) - 1
        maps = np.empty((2, height * width), dtype=np.float32)
        for start in range(0, height * width, _PIXELS_A_BLOCK):
            v, u = np.divmod(np.arange(start, min(start + _PIXELS_A_BLOCK, height * width)), width)
            rays = self._rays(u, v)
            raw = readout.from_full(source.project(rays if rotation is None else rays @ rotation))
            # The outer half of a border pixel belongs to that pixel, and must not fade to black.
            inside = (np.abs(raw - last / 2) <= last / 2 + 0.5).all(axis=1, keepdims=True)
            maps[:, start : start + len(u)] = np.where(inside, np.clip(raw, 0, last), _OUTSIDE_PX).T
        across, down = maps.reshape(2, height, width)
        # OpenCV 4 rounds any map to 1/32 px on each call, so that is done once. OpenCV 5 uses floats as they are.
        if int(cv2.__version__.partition(".")[0]) >= 5:
            return across, down
        return cv2.convertMaps(across, down, cv2.CV_16SC2)

    def rectify(self, image: Image) -> Image:
        """An image (height, width) or (height, width, up to 4 channels), with its type kept."""
        if image.ndim not in (2, 3) or image.shape[1::-1] != self.input_size:
            width, height = self.input_size
            given = "x".join(map(str, image.shape[1::-1]))
            raise InputError(f"the image is {given}, but the calibration is for {width}x{height}")
        if image.dtype.name not in _REMAP_TYPES or not 0 < image[0, 0].size <= 4:
            raise InputError(
                f"an image of {image[0, 0].size} channels of {image.dtype.name} cannot be rectified; "
                f"it needs 1 to 4 channels of {', '.join(_REMAP_TYPES)}"
            )
        if not image.dtype.isnative:
            image = image.astype(image.dtype.newbyteorder("="))
        return cv2.remap(image, *self._maps, cv2.INTER_LINEAR)
