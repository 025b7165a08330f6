"""The report's pictures, as PNG files in memory.

Each is drawn on a figure of its own, without pyplot, so no display or global state is involved. No name of a user's
goes into one: matplotlib would read it as markup.
"""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import FormatStrFormatter, MaxNLocator

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.board_bend import BoardBend
from hybrid_calib_ros.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.quality.report.facts import Facts

_INK, _FAINT, _BLUE, _ORANGE, _RED = "#334155", "#cbd5e1", "#1d4ed8", "#ea8a1e", "#dc2626"
_UNLIT, _BARE, _COVERED = "#475569", "#fed7aa", "#dcfce7"  # report.css repeats these in its legend
# Blue up to the middle of a scale, where the limit lies, and red past it.
_CALM_TO_ALARM = LinearSegmentedColormap.from_list(
    "calm to alarm", [(0, "#f5f9ff"), (0.42, "#93bdf5"), (0.58, "#fdd9a0"), (1, "#dc4a38")]
)
_WIDTH_IN, _DPI, _FONT = 4.6, 170, 8
_MOST_DOTS, _MOST_BOARDS = 6000, 60
_RESIDUAL_CELLS = 16


def draw_charts(facts: Facts) -> dict[str, bytes]:
    figures = {
        "coverage": _coverage(facts),
        "residual_map": _residual_map(facts),
        "residual_lengths": _residual_lengths(facts),
        "uncertainty": _uncertainty(facts),
        "lens": _lens(facts),
        "places": _places(facts),
        "tilts": _tilts(facts),
    }
    if facts.record.board_bend:
        figures["bend"] = _bend(facts.record.board_bend)
    return {name: _png(figure) for name, figure in figures.items()}


def _coverage(facts: Facts) -> Figure:
    axes, extent = _over_image(facts, with_scale=False)
    kinds = facts.lit.astype(int) + facts.covered
    _cells(axes, kinds, extent, cmap=ListedColormap([_UNLIT, _BARE, _COVERED]), vmin=0, vmax=2)
    axes.plot(*_thinned(facts.pixels, _MOST_DOTS).T, ".", color="#166534", markersize=2.2, markeredgewidth=0, alpha=0.6)
    axes.plot(*_thinned(facts.dropped_pixels, _MOST_DOTS // 4).T, "x", color=_RED, markersize=2.5, markeredgewidth=0.6)
    return axes.figure


def _residual_map(facts: Facts) -> Figure:
    axes, extent = _over_image(facts)
    size = facts.record.image_size
    shape = grid_shape(size, _RESIDUAL_CELLS)
    cells = np.ravel_multi_index(cell_of(facts.pixels, size, shape), shape)
    counts, du, dv, squares = (
        np.bincount(cells, values, shape[0] * shape[1])
        for values in (None, *facts.residuals_px.T, (facts.residuals_px**2).sum(axis=1))
    )
    top_px = max(3.5 * facts.record.rms_px, 0.01)
    rms = np.ma.masked_where(counts == 0, np.sqrt(squares / np.maximum(counts, 1))).reshape(shape)
    _scale(axes, _cells(axes, rms, extent, cmap=_CALM_TO_ALARM, vmin=0, vmax=top_px), "pixels", extend="max")
    _shade_unlit(axes, facts, extent)

    # A cell with few corners would show an arrow by chance alone.
    means = np.column_stack([du, dv])[counts >= 8] / counts[counts >= 8, None]
    if len(means):
        arrows = means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), top_px / 4)
        arrows *= max(size) / _RESIDUAL_CELLS
        places = cell_centres(size, shape)[counts >= 8]
        axes.quiver(*places.T, *arrows.T, angles="xy", scale_units="xy", scale=1, width=0.004, color=_INK)
    return axes.figure


def _residual_lengths(facts: Facts) -> Figure:
    axes = _plot("miss, in pixels", "corners", height_in=2.5)
    lengths, rms_px = np.linalg.norm(facts.residuals_px, axis=1), max(facts.record.rms_px, 0.001)
    counts, edges = np.histogram(np.minimum(lengths, 3.99 * rms_px), 40, (0, 4 * rms_px))
    axes.stairs(counts, edges, fill=True, color="#93b4f5")
    axes.axvline(rms_px, color=_BLUE, linewidth=1)
    axes.text(1.06 * rms_px, counts.max(), "typical (RMS)", color=_BLUE, fontsize=_FONT, va="top")
    axes.set_xlim(0, edges[-1])
    return axes.figure


def _uncertainty(facts: Facts) -> Figure:
    axes, extent = _over_image(facts)
    size, allowed_px = facts.record.image_size, facts.allowed_error_px
    shape = grid_shape(size, 160)
    centres = cell_centres(size, shape)
    expected = facts.record.uncertainty(centres).reshape(shape)
    colours = _cells(axes, expected, extent, cmap=_CALM_TO_ALARM, vmin=0, vmax=2 * allowed_px)
    _scale(axes, colours, "pixels", extend="max")
    low, high = np.percentile(expected[facts.is_lit(centres).reshape(shape)], [2, 95])
    levels = [level for level in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if low < level < high]
    if levels:
        lit = np.ma.masked_where(~facts.is_lit(centres).reshape(shape), expected)
        lines = axes.contour(*centres.T.reshape(2, *shape), lit, levels, colors="#0f172a", linewidths=0.5)
        axes.clabel(lines, fmt="%g", fontsize=_FONT - 1)
    _shade_unlit(axes, facts, extent)
    return axes.figure


def _lens(facts: Facts) -> Figure:
    axes, curve = _plot("angle from straight ahead, in degrees", "pixels from the image's centre"), facts.lens_curve
    angles = np.linspace(0, np.nan_to_num(curve.angles_deg).max(initial=0.1), 100)
    straight = angles[angles < 88]
    axes.plot(straight, facts.focal_px * np.tan(np.radians(straight)), ":", color=_INK, lw=1, label="ideal pinhole")
    axes.plot(angles, facts.focal_px * np.radians(angles), "--", color=_INK, lw=0.8, label="ideal fisheye")
    for part, colour, label in ((curve.covered, _BLUE, "this lens"), (~curve.covered, _ORANGE, "past the last corner")):
        if part.sum() > 1:
            axes.plot(curve.angles_deg[part], curve.radii_px[part], color=colour, linewidth=2, alpha=0.8, label=label)
    axes.set(xlim=(0, 1.02 * angles[-1]), ylim=(0, 1.15 * max(curve.radii_px[-1], 1)))
    axes.legend(fontsize=_FONT, frameon=False, labelcolor=_INK, loc="lower right")
    return axes.figure


def _places(facts: Facts) -> Figure:
    axes = _plot("to the right, in metres", "ahead, in metres")
    outlines = _thinned(facts.board_outlines, _MOST_BOARDS)[:, :, ::2]
    axes.add_collection(PolyCollection(list(outlines), facecolors="#1d4ed812", edgecolors="#1d4ed880", linewidths=0.6))
    axes.plot(0, 0, "v", color=_RED, markersize=8)
    axes.annotate("camera", (0, 0), (8, -3), textcoords="offset points", color=_RED, fontsize=_FONT)
    axes.set_aspect("equal", adjustable="datalim")
    return axes.figure


def _tilts(facts: Facts) -> Figure:
    axes = _plot("turned left or right, in degrees", "turned up or down, in degrees")
    axes.add_patch(Circle((0, 0), 50, color=_COVERED, linewidth=0))
    axes.add_patch(Circle((0, 0), 20, color="white", linewidth=0))
    axes.plot(*facts.tilts_deg.T, "o", color=_BLUE, markersize=4 if len(facts.poses) < 200 else 2, mew=0, alpha=0.7)
    reach = max(60, 1.1 * np.abs(facts.tilts_deg).max(initial=0))
    axes.update_datalim([(-reach, -reach), (reach, reach)])
    axes.set_aspect("equal", adjustable="datalim")
    return axes.figure


def _bend(bend: BoardBend) -> Figure:
    x0, y0, x1, y1 = bend.bounds_m
    axes = _framed((y1 - y0) / (x1 - x0), with_scale=True)
    points = np.stack(np.meshgrid(np.linspace(x0, x1, 60), np.linspace(y0, y1, 60)), axis=2)
    heights_mm = 1000 * bend.height_m(points.reshape(-1, 2)).reshape(60, 60)
    heights_mm -= (heights_mm.min() + heights_mm.max()) / 2
    # A harmless bend should look pale, so the scale spans at least a thousandth of the board.
    top_mm = max(heights_mm.max(), 0.5 * max(x1 - x0, y1 - y0))
    colours = _cells(axes, heights_mm, (x0, x1, y1, y0), "bilinear", cmap="PuOr", vmin=-top_mm, vmax=top_mm)
    _scale(axes, colours, "millimetres")
    return axes.figure


def _plot(x_label: str, y_label: str, height_in: float = 3.0) -> Any:
    figure = Figure((_WIDTH_IN, height_in), _DPI, facecolor="white")
    axes = figure.add_axes((0.13, 0.45 / height_in, 0.85, 1 - 0.52 / height_in), facecolor="white")
    axes.set_xlabel(x_label, fontsize=_FONT, color=_INK)
    axes.set_ylabel(y_label, fontsize=_FONT, color=_INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5, 10]), major_formatter=FormatStrFormatter("%g"))
    axes.tick_params(labelsize=_FONT, labelcolor=_INK, color=_FAINT)
    for side, spine in axes.spines.items():
        spine.set(color=_FAINT, visible=side in ("left", "bottom"))
    return axes


def _framed(height_over_width: float, *, with_scale: bool) -> Any:
    """Axes without ticks that show a rectangle in its true proportions."""
    width_in = _WIDTH_IN - (0.7 if with_scale else 0.04)
    height_in = float(np.clip(width_in * height_over_width, 1.2, 3.3)) + 0.12
    figure = Figure((_WIDTH_IN, height_in), _DPI, facecolor="white")
    box = (0.02 / _WIDTH_IN, 0.06 / height_in, width_in / _WIDTH_IN, 1 - 0.12 / height_in)
    axes = figure.add_axes(box, facecolor="#f1f5f9", xticks=[], yticks=[], anchor="E" if with_scale else "C")
    for spine in axes.spines.values():
        spine.set_color(_FAINT)
    return axes


def _over_image(facts: Facts, *, with_scale: bool = True) -> tuple[Any, tuple[float, ...]]:
    width, height = facts.record.image_size
    axes, extent = _framed(height / width, with_scale=with_scale), (-0.5, width - 0.5, height - 0.5, -0.5)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    return axes, extent


def _cells(axes: Any, values: Floats, extent: tuple[float, ...], interpolation: str = "nearest", **style: Any) -> Any:
    return axes.imshow(values, extent=extent, origin="upper", aspect="equal", interpolation=interpolation, **style)


def _shade_unlit(axes: Any, facts: Facts, extent: tuple[float, ...]) -> None:
    if not facts.lit.all():
        _cells(axes, np.ma.masked_where(facts.lit, facts.lit), extent, cmap=ListedColormap([_UNLIT]))


def _scale(axes: Any, colours: Any, unit: str, **style: Any) -> None:
    box = axes.get_position(original=True)
    place = axes.figure.add_axes((box.x1 + 0.015, box.y0, 0.022, box.height))
    bar = axes.figure.colorbar(colours, cax=place, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]), format="%.3g", **style)
    bar.set_label(unit, fontsize=_FONT, color=_INK, labelpad=2)
    bar.outline.set_visible(False)
    place.tick_params(labelsize=_FONT, labelcolor=_INK, color=_FAINT, length=2, pad=2)


def _thinned(rows: Floats, most: int) -> Floats:
    """A fixed random choice: every nth corner would show the board's own grid."""
    return rows if len(rows) <= most else rows[np.random.default_rng(0).choice(len(rows), most, replace=False)]


def _png(figure: Figure) -> bytes:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = cv2.cvtColor(np.asarray(canvas.buffer_rgba()), cv2.COLOR_RGBA2BGR)
    return cv2.imencode(".png", picture, [cv2.IMWRITE_PNG_COMPRESSION, 3])[1].tobytes()
