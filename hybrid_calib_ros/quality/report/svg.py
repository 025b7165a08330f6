"""Charts as inline SVG. A plotting library takes longer to load than the whole solve, and draws no sharper.

report.css styles the classes. Text is escaped, since cameras' names go into it.
"""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image

Span = tuple[float, float]
Box = tuple[float, float, float, float]  # left, top, width, height

# In the SVG's units, which are about a laptop's pixels. The margins hold the larger text of a phone.
_WIDTH = 460
_LEFT_MARGIN, _BOTTOM_MARGIN, _EDGE, _SCALE_MARGIN = 66, 46, 8, 80
_DIGIT_WIDTH = 8
_MAP_HEIGHTS = (60, 330)
_FAR_OUTSIDE = 1e5
_MOST_STEPS = 5


@dataclass(frozen=True)
class Colours:
    """A scale from `span[0]` to `span[1]`. `stops` are shares of that span, each with its #rrggbb."""

    stops: Sequence[tuple[float, str]]
    span: Span
    unit: str = ""

    def rgba(self, values: Floats) -> Floats:
        """NaN is transparent."""
        shares = np.nan_to_num((values - self.span[0]) / (self.span[1] - self.span[0]))
        places, channels = [stop[0] for stop in self.stops], [bytes.fromhex(stop[1][1:]) for stop in self.stops]
        planes = [np.interp(shares, places, channel) for channel in zip(*channels, strict=True)]
        return np.rint(np.dstack([*planes, 255 * ~np.isnan(values)])).astype(np.uint8)


def round_values(low: float, high: float) -> list[float]:
    """A few values from `low` to `high`, in steps of 1, 2 or 5 times a power of ten."""
    if not 1e-12 * max(abs(low), 1) < high - low < math.inf:
        return []
    power = 10.0 ** math.floor(math.log10((high - low) / _MOST_STEPS))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power * _MOST_STEPS >= high - low)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


class Chart:
    """Drawing in data coordinates, clipped to `box`. `across` runs from its left to its right, `down` from its top."""

    def __init__(self, box: Box, across: Span, down: Span, height: float, width: float = _WIDTH) -> None:
        self._box, self._height, self._width = box, height, width
        self._origin = np.array([across[0], down[0]])
        self._gain = np.array(box[2:]) / (np.array([across[1], down[1]]) - self._origin)
        self._inside: list[str] = []
        self._around: list[str] = []

    @classmethod
    def plot(cls, x: Span, y: Span, x_label: str, y_label: str, height: float = 300, *, true: bool = False) -> Chart:
        """With axes, and y upwards. `true` widens one of the spans, so that shapes keep their proportions."""
        left, top, wide, high = box = (_LEFT_MARGIN, _EDGE, _WIDTH - _LEFT_MARGIN - 2 * _EDGE, height - _BOTTOM_MARGIN)
        if true:
            unit = max((x[1] - x[0]) / wide, (y[1] - y[0]) / high)
            x = ((sum(x) - unit * wide) / 2, (sum(x) + unit * wide) / 2)
            y = ((sum(y) - unit * high) / 2, (sum(y) + unit * high) / 2)
        chart = cls(box, x, (y[1], y[0]), height + _EDGE)
        lines = f"M{left} {top}v{high}h{wide}"
        for value in round_values(*x):
            at = left + chart._place((value, 0))[0]
            lines += f"M{at:.1f} {top + high}v4"
            chart._around.append(_text(at, top + high + 15, f"{value:g}", "middle"))
        for value in round_values(*y):
            at = top + chart._place((0, value))[1]
            lines += f"M{left} {at:.1f}h-4"
            chart._around.append(_text(left - 7, at, f"{value:g}", "end"))
        chart._around += [
            f'<path class="axis" d="{lines}"/>',
            _text(left + wide / 2, chart._height - 11, x_label, "middle"),
            _text(10, top + high / 2, y_label, "middle", upright=True),
        ]
        return chart

    @classmethod
    def map(cls, across: Span, down: Span, scale: Colours | None = None) -> Chart:
        """A framed rectangle in its true proportions, with no axes. `scale` is shown beside it."""
        room, shape = _WIDTH - (_SCALE_MARGIN if scale else 2), (down[1] - down[0]) / (across[1] - across[0])
        high = float(np.clip(room * shape, *_MAP_HEIGHTS))
        wide = min(room, high / shape)
        chart = cls((1 + (room - wide) / 2, _EDGE, wide, high), across, down, high + 2 * _EDGE)
        chart._inside.append('<rect class="blank" width="100%" height="100%"/>')
        chart._around.append(f'<rect class="axis" {_placed(chart._box)}/>')
        if scale:
            chart._add_scale(scale)
        return chart

    def _add_scale(self, scale: Colours) -> None:
        (low, high), (left, top, wide, tall) = scale.span, self._box
        left += wide + 7
        self._around.append(_image(scale.rgba(np.linspace(high, low, 64)[:, None]), (left, top, 10, tall), "smooth"))
        marks = {f"{value:.3g}": top + tall * (high - value) / (high - low) for value in round_values(low, high)}
        self._around += [_text(left + 14, at, mark) for mark, at in marks.items()]
        unit_at = min(left + 26 + _DIGIT_WIDTH * max(map(len, marks), default=0), _WIDTH - _EDGE)
        self._around.append(_text(unit_at, top + tall / 2, scale.unit, "middle", upright=True))

    def _place(self, points: Floats | Span) -> Floats:
        return np.clip((np.asarray(points) - self._origin) * self._gain, -_FAR_OUTSIDE, _FAR_OUTSIDE)

    def _path(self, template: str, placed: Floats, style: str) -> None:
        """`template` is filled once for each row of `placed` (N, ...) that is finite."""
        rows = placed[np.isfinite(placed).all(axis=tuple(range(1, placed.ndim)))]
        if rows.size:
            self._inside.append(f'<path class="{style}" d="{template * len(rows) % tuple(rows.ravel().tolist())}"/>')

    def cells(self, values: Floats, colours: Colours, style: str = "sharp") -> None:
        """(rows, columns) values that fill the box."""
        self._inside.append(_image(colours.rgba(values), (0, 0, *self._box[2:]), style))

    def photograph(self, image: Image | None, top_left: Span, bottom_right: Span) -> None:
        """8 bits, grey or BGR. None leaves a blank in its place."""
        (left, top), (right, bottom) = self._place(top_left), self._place(bottom_right)
        box = left, top, right - left, bottom - top
        blank = f'<rect class="blank" {_placed(box)}/>'
        self._inside.append(blank if image is None else _embedded(image, "jpeg", box, "smooth"))

    def rings(self, points: Floats, style: str) -> None:
        self._path("M%.1f %.1fm-5 0a5 5 0 0 0 10 0a5 5 0 0 0-10 0", self._place(points), style)

    def dots(self, points: Floats, style: str) -> None:
        self._path("M%.1f %.1fh0", self._place(points), f"dots {style}")

    def crosses(self, points: Floats, style: str) -> None:
        self._path("M%.1f %.1fm-2-2l4 4m0-4l-4 4", self._place(points), style)

    def lines(self, lines: Floats, style: str, *, closed: bool = False) -> None:
        """(N, M, 2): N lines of M points."""
        self._path("M" + " ".join(["%.1f %.1f"] * lines.shape[1]) + "z" * closed, self._place(lines), style)

    def curve(self, x: Floats, y: Floats, style: str, *, closed: bool = False) -> None:
        self.lines(np.column_stack([x, y])[None, np.isfinite(x + y)], style, closed=closed)

    def arrows(self, starts: Floats, steps: Floats) -> None:
        tails, tips = (self._place(points) @ [1, 1j] for points in (starts, starts + steps))
        # The outline of a shaft and a head, in units of the shaft's width. Short arrows shrink as a whole.
        width = (tips - tails) / np.maximum(np.abs(tips - tails) / 1.4, 6)
        head = tips[:, None] + width[:, None] * np.array([-3.5 + 0.5j, -4 + 1.7j, 0, -4 - 1.7j, -3.5 - 0.5j])
        outline = np.column_stack([tails + 0.5j * width, head, tails - 0.5j * width])
        self._path("M" + " ".join(["%.1f %.1f"] * 7) + "z", np.dstack([outline.real, outline.imag]), "arrows")

    def label(self, point: Floats | Span, text: str, style: str, shift: Span = (0, 0)) -> None:
        x, y = self._place(point) + shift
        self._inside.append(_text(x, y, text, style))

    def legend(self, entries: Sequence[tuple[str, str]]) -> None:
        """Each entry's line style and name, in the lower right corner."""
        wide, high = self._box[2:]
        for row, (style, name) in enumerate(reversed(entries)):
            y = high - 16 - 19 * row
            self._inside += [f'<path class="{style}" d="M{wide - 28} {y}h26"/>', _text(wide - 35, y, name, "end")]

    def svg(self) -> str:
        inside = f"<svg {_placed(self._box)}>{''.join(self._inside)}</svg>"
        return f'<svg viewBox="0 0 {self._width} {self._height:.0f}">{inside}{"".join(self._around)}</svg>'


def _placed(box: Box) -> str:
    return 'x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}"'.format(*box)


def _text(x: float, y: float, text: str, style: str = "", *, upright: bool = False) -> str:
    place = f'transform="translate({x:.1f} {y:.1f}){" rotate(-90)" * upright}"'
    return f'<text class="{style}" {place} dy=".35em">{escape(text)}</text>'


def _image(rgba: Floats, box: Box, style: str) -> str:
    return _embedded(rgba[:, :, [2, 1, 0, 3]], "png", box, style)


def _embedded(image: Image, codec: str, box: Box, style: str) -> str:
    data = base64.b64encode(cv2.imencode(f".{codec}", image)[1].tobytes()).decode()
    return f'<image class="{style}" {_placed(box)} preserveAspectRatio="none" href="data:image/{codec};base64,{data}"/>'


def contour(places: Floats, values: Floats, level: float) -> Floats:
    """(N, 2, 2) pieces of the line on which `values` (rows, columns) at `places` (rows, columns, 2) cross `level`."""
    nodes = np.dstack([places, values - level])
    a, b, c, d = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    triangles = np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)
    starts = triangles[np.isfinite(triangles[:, :, 2]).all(axis=1)]
    ends = np.roll(starts, 1, axis=1)
    crossed = (starts[:, :, 2] > 0) != (ends[:, :, 2] > 0)  # two sides of a triangle, or none
    starts, ends = starts[crossed], ends[crossed]
    return (starts + (ends - starts) * starts[:, 2:] / (starts[:, 2:] - ends[:, 2:]))[:, :2].reshape(-1, 2, 2)
