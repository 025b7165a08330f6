"""The report's charts."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.found_board import FoundBoard
from hybrid_calib_ros.quality.report.svg import Chart, Colours, contour, round_values

_UNLIT, _BARE, _COVERED = "#475569", "#fed7aa", "#dcfce7"  # report.css repeats these in its legend
# Blue up to the middle of a scale, where the limit lies, and red past it.
_CALM_TO_ALARM = ((0, "#f5f9ff"), (0.42, "#93bdf5"), (0.58, "#fdd9a0"), (1, "#dc4a38"))
_LOW_TO_HIGH = ((0, "#b35806"), (0.25, "#fdb863"), (0.5, "#f7f7f7"), (0.75, "#b2abd2"), (1, "#542788"))
_MOST_DOTS, _MOST_BOARDS, _MOST_ARROWS = 6000, 60, 600  # more would only blacken a chart and swell the page
_RESIDUAL_CELLS, _UNCERTAINTY_CELLS, _HEIGHT_CELLS = 16, 64, 48  # along the longer side
_LEAST_CORNERS_FOR_ARROW = 8  # a cell with fewer would show one by chance alone
_RESIDUAL_SCALE_RMS, _HISTOGRAM_RMS, _HISTOGRAM_BARS = 3.5, 4, 40
_LABEL_ROOM = 0.08  # of the image's width: about a label's own
_LAST_PINHOLE_DEG = 88  # short of the tangent's pole
_MANY_VIEWS = 200  # these get smaller dots
_USEFUL_TILTS_DEG = (20, 50)
_LEAST_HEIGHT_SCALE = 5e-4  # of the board's length, each way: a harmless bend should look pale


def draw_charts(facts: Facts) -> dict[str, str]:
    """SVG by name. A failed result gets only those that do not rest on its lens."""
    charts = {"coverage": _coverage(facts), "residual_map": _residual_map(facts), "residual_lengths": _lengths(facts)}
    if facts.has_lens:
        charts |= {"uncertainty": _uncertainty(facts), "lens": _lens(facts)}
        charts |= {"places": _places(facts), "tilts": _tilts(facts)}
        if facts.board.misplacement_m:
            charts["print"] = _print(facts.board)
        if facts.board.depth_m:
            charts["height"] = _height(facts.board)
    return {name: chart.svg() for name, chart in charts.items()}


def _coverage(facts: Facts) -> Chart:
    chart = _over_image(facts)
    chart.cells(facts.lit.astype(float) + facts.covered, Colours(((0, _UNLIT), (0.5, _BARE), (1, _COVERED)), (0, 2)))
    chart.dots(_thinned(facts.pixels, _MOST_DOTS), "corners")
    chart.crosses(_thinned(facts.dropped_pixels, _MOST_DOTS // 4), "outliers")
    return chart


def _residual_map(facts: Facts) -> Chart:
    size = facts.record.image_size
    shape = grid_shape(size, _RESIDUAL_CELLS)
    cells = np.ravel_multi_index(cell_of(facts.pixels, size, shape), shape)
    counts, du, dv, squares = (
        np.bincount(cells, values, shape[0] * shape[1])
        for values in (None, *facts.residuals_px.T, (facts.residuals_px**2).sum(axis=1))
    )
    top_px = max(_RESIDUAL_SCALE_RMS * facts.record.rms_px, 0.01)
    colours = Colours(_CALM_TO_ALARM, (0, top_px), "pixels")
    chart = _over_image(facts, colours)
    chart.cells(np.sqrt(squares / np.where(counts, counts, np.nan)).reshape(shape), colours)
    _shade_unlit(chart, facts)

    filled = counts >= _LEAST_CORNERS_FOR_ARROW
    means = np.column_stack([du, dv])[filled] / counts[filled, None]
    in_cells = means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), top_px / 4)
    chart.arrows(cell_centres(size, shape)[filled], in_cells * max(size) / _RESIDUAL_CELLS)
    return chart


def _lengths(facts: Facts) -> Chart:
    rms_px = max(facts.record.rms_px, 0.001)
    top_px = _HISTOGRAM_RMS * rms_px
    lengths = np.minimum(np.linalg.norm(facts.residuals_px, axis=1), top_px)
    counts, edges = np.histogram(lengths, _HISTOGRAM_BARS, (0, top_px))
    most = int(counts.max(initial=1))
    chart = Chart.plot((0, top_px), (0, 1.12 * most), "miss, in pixels", "corners", height=250)
    chart.curve(np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0], "bars", closed=True)
    chart.curve(np.full(2, rms_px), np.array([0, 1.12 * most]), "mark")
    chart.label((rms_px, 1.06 * most), "typical (RMS)", "blue", (6, 0))
    return chart


def _uncertainty(facts: Facts) -> Chart:
    size = facts.record.image_size
    shape = grid_shape(size, _UNCERTAINTY_CELLS)
    centres = cell_centres(size, shape)
    expected = facts.record.uncertainty(centres).reshape(shape)
    colours = Colours(_CALM_TO_ALARM, (0, 2 * facts.allowed_error_px), "pixels")
    chart = _over_image(facts, colours)
    chart.cells(expected, colours, "smooth")
    _shade_unlit(chart, facts)

    lit = np.where(facts.is_lit(centres).reshape(shape), expected, np.nan)
    levels = round_values(*np.nanpercentile(lit, [2, 95])) if np.isfinite(lit).any() else []
    lines = {level: contour(centres.reshape(*shape, 2), lit, level) for level in levels}
    for pieces in lines.values():
        chart.lines(pieces, "contour")
    taken = np.full((1, 2), np.inf)
    for level, pieces in lines.items():
        if len(pieces):  # each label goes where it has most room, from the frame and from the others
            spots = pieces[:, 0]
            to_frame = np.minimum(spots, size - spots).min(axis=1)
            room = np.minimum(2 * to_frame, np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1))
            if room.max() > _LABEL_ROOM * size[0]:
                taken = np.vstack([taken, spots[room.argmax()]])
                chart.label(taken[-1], f"{level:g}", "middle halo")
    return chart


def _lens(facts: Facts) -> Chart:
    curve = facts.lens_curve
    angles = np.linspace(0, np.nan_to_num(curve.angles_deg).max(initial=0.1), 100)
    spans = (0, 1.02 * angles[-1]), (0, 1.15 * max(curve.radii_px[-1], 1))
    chart = Chart.plot(*spans, "angle from straight ahead, in degrees", "pixels from the image's centre")
    straight = angles[angles < _LAST_PINHOLE_DEG]
    lines = (
        (straight, facts.focal_px * np.tan(np.radians(straight)), "dotted", "ideal pinhole"),
        (angles, facts.focal_px * np.radians(angles), "dashed", "ideal fisheye"),
        (curve.angles_deg[curve.covered], curve.radii_px[curve.covered], "measured", "this lens"),
        (curve.angles_deg[~curve.covered], curve.radii_px[~curve.covered], "guessed", "past the last corner"),
    )
    for x, y, style, _ in lines:
        chart.curve(x, y, style)
    chart.legend([(style, name) for x, _, style, name in lines if len(x) > 1])
    return chart


def plan_of_boards(outlines: Floats, cameras: Floats) -> Chart:
    """The boards (V, 4, 3) from above, with room for the cameras' places (N, 3)."""
    outlines = _thinned(outlines, _MOST_BOARDS)[:, :, ::2]
    points = np.vstack([outlines.reshape(-1, 2), cameras[:, ::2]])
    margin = 0.1 * np.ptp(points, axis=0).max()  # a camera's name stands under it
    (left, near), (right, far) = points.min(axis=0) - margin, points.max(axis=0) + margin
    chart = Chart.plot((left, right), (near, far), "to the right, in metres", "ahead, in metres", true=True)
    for outline in outlines:
        chart.lines(outline[None], "board", closed=True)
    return chart


def _places(facts: Facts) -> Chart:
    chart = plan_of_boards(facts.board_outlines, np.zeros((1, 3)))
    chart.label((0, 0), "▼", "red middle")
    chart.label((0, 0), "camera", "red halo", (11, 0))
    return chart


def _tilts(facts: Facts) -> Chart:
    reach = max(60, 1.1 * np.abs(np.nan_to_num(facts.tilts_deg)).max(initial=0))
    labels = "turned left or right, in degrees", "turned up or down, in degrees"
    chart = Chart.plot((-reach, reach), (-reach, reach), *labels, true=True)
    around = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    chart.lines(np.multiply.outer(_USEFUL_TILTS_DEG, np.c_[np.cos(around), np.sin(around)]), "ring", closed=True)
    chart.dots(_thinned(facts.tilts_deg, _MOST_DOTS), "views" if len(facts.poses) < _MANY_VIEWS else "many views")
    return chart


def _print(board: FoundBoard) -> Chart:
    x0, y0, x1, y1 = board.bounds_m
    margin = 1.3 * board.arrow_m
    chart = Chart.map((x0 - margin, x1 + margin), (y0 - margin, y1 + margin))
    shown = _thinned(np.arange(len(board.points)), _MOST_ARROWS)
    chart.dots(board.points[shown], "nominal")
    chart.arrows(board.points[shown], board.offsets_m[shown, :2] * board.enlargement)
    return chart


def _height(board: FoundBoard) -> Chart:
    x0, y0, x1, y1 = board.bounds_m
    heights_mm = 1000 * board.heights_m(_HEIGHT_CELLS)
    heights_mm -= (heights_mm.min() + heights_mm.max()) / 2
    top_mm = max(heights_mm.max(), 1000 * _LEAST_HEIGHT_SCALE * max(x1 - x0, y1 - y0))
    colours = Colours(_LOW_TO_HIGH, (-top_mm, top_mm), "millimetres")
    chart = Chart.map((x0, x1), (y0, y1), colours)
    chart.cells(heights_mm, colours, "smooth")
    return chart


def _over_image(facts: Facts, scale: Colours | None = None) -> Chart:
    width, height = facts.record.image_size
    return Chart.map((-0.5, width - 0.5), (-0.5, height - 0.5), scale)


def _shade_unlit(chart: Chart, facts: Facts) -> None:
    if not facts.lit.all():
        chart.cells(np.where(facts.lit, np.nan, 0), Colours(((0, _UNLIT),), (0, 1)))


def _thinned(rows: Floats, most: int) -> Floats:
    """A fixed random choice: every nth corner would show the board's own grid."""
    return rows if len(rows) <= most else rows[np.random.default_rng(0).choice(len(rows), most, replace=False)]
