"""What markers an image holds, whatever board was asked for. It serves to explain a miss."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Image, Ints
from hybrid_calib_ros.targets.markers.dictionaries import APRILGRID_DICTIONARY, LARGEST_DICTIONARIES, marker_codes
from hybrid_calib_ros.targets.markers.quads import search_quads
from hybrid_calib_ros.targets.markers.reading import Markers, linked_groups, neighbours, read_markers

_MIN_MARKERS = 3
_MAX_ID_STEP = 150
_MIN_ALIKE_QUADS = 5
_ALIKE_EDGES, _OPPOSITE_EDGES = 0.15, 0.3  # how far a grid's quads differ in size, and from lying in a line
_MAX_PITCH_EDGES = 4.2  # markers are at least a quarter as wide as their cells
_NEXT_CELL_RATIO = 1.3  # of the shortest steps; the cell after the next is twice as far
_ON_CELL_PITCHES = 0.25
_READABLE_EDGE_PX = 20
_ENLARGED_BELOW_PIXELS = 1_400_000


@dataclass(frozen=True, eq=False)
class SeenGrid:
    """Markers that lie side by side. `pitch_edges` is the lattice's step in marker edges.

    `pattern` and `columns` are None where too few markers were seen to tell.
    """

    dictionary: str
    ids: Ints
    pitch_edges: float
    pattern: str | None
    columns: int | None

    def describe(self) -> str:
        kind = {"charuco": " of a ChArUco board", "aprilgrid": " of an AprilGrid", None: ""}[self.pattern]
        ids = f"ids {self.ids.min()} to {self.ids.max()}"
        return f"{len(self.ids)} markers{kind} were seen ({self.dictionary}, {ids})"

    def dictionary_for(self, given: str) -> str:
        """`given`, if it holds the markers that were seen."""
        same_family = given[:4] == self.dictionary[:4] and given[0].isdigit()
        return given if same_family and self.ids.max() < len(marker_codes(given)) else self.dictionary


def survey_markers(image: Image) -> SeenGrid | None:
    """The largest grid of markers of any dictionary, black on white or else white on black."""
    image = np.ascontiguousarray(image)
    return _largest_grid(image) or _largest_grid(~image)


def explain_unreadable(image: Image, other_board: str | None) -> str | None:
    """The likely cause of no marker being read. `other_board` is the advice if a board without markers is in view."""
    if other_board:
        other_board += ". If it does have markers, they are too small or too blurred to be read"
    zoom = 2 if image.size < _ENLARGED_BELOW_PIXELS else 1
    batches = search_quads(cv2.resize(image, None, fx=zoom, fy=zoom), blank_too=True)
    edges_px = max(map(_edges_of_alike, batches), key=len, default=np.zeros(0)) / zoom
    if len(edges_px) < _MIN_ALIKE_QUADS:
        return other_board
    if np.median(edges_px) < _READABLE_EDGE_PX:
        return (
            f"a board is in view, but its squares are only about {np.median(edges_px):.0f} pixels wide, too small "
            "for markers to be read: bring it closer, or print it larger"
        )
    return other_board or (
        "a board is in view, but no marker on it can be read. If it has none, check --pattern; "
        "if it has, check the focus, hold it still and light it evenly"
    )


def _edges_of_alike(quads: Floats) -> Floats:
    """The edge lengths of those quads that lie midway between two pairs of others of their size, as in a grid."""
    if len(quads) <= 10:
        return np.zeros(0)
    centres, edges = quads.mean(axis=1), np.linalg.norm(quads - np.roll(quads, 1, axis=1), axis=2).mean(axis=1)
    nearest = cKDTree(centres).query(centres, 11)[1][:, 1:]
    steps = (centres[nearest] - centres[:, None]) / (edges[:, None, None] + 1e-9)
    alike = (np.abs(edges[nearest] - edges[:, None]) < _ALIKE_EDGES * edges[:, None]) & (
        np.linalg.norm(steps, axis=2) > 0.9
    )
    opposite = np.linalg.norm(steps[:, :, None] + steps[:, None], axis=3) < _OPPOSITE_EDGES
    return edges[(opposite & alike[:, :, None] & alike[:, None]).any(axis=2).sum(axis=1) >= 4]


def _largest_grid(image: Image) -> SeenGrid | None:
    batches = list(search_quads(image))
    grids = []
    for dictionary, border_bits in [*((name, 1) for name in LARGEST_DICTIONARIES), (APRILGRID_DICTIONARY, 2)]:
        markers = Markers.none()
        for quads in batches:
            markers = markers.joined(read_markers(image, quads, dictionary, border_bits))
        grids.append(grid_of(markers, dictionary))
    return max(filter(None, grids), key=lambda grid: len(grid.ids), default=None)


def grid_of(markers: Markers, dictionary: str) -> SeenGrid | None:
    first, second, steps = neighbours(markers)
    id_steps, reaches = markers.ids[second] - markers.ids[first], np.abs(steps).max(axis=1, initial=0)
    close = (id_steps != 0) & (np.abs(id_steps) < _MAX_ID_STEP) & (reaches < _MAX_PITCH_EDGES)
    if not close.any():
        return None
    pitch = float(np.median(reaches[close & (reaches < _NEXT_CELL_RATIO * np.percentile(reaches[close], 10))]))
    cells = np.rint(steps / pitch)
    close &= (np.abs(steps / pitch - cells).max(axis=1) < _ON_CELL_PITCHES) & (np.abs(cells).max(axis=1) <= 2)
    # Along a row the ids count by one, which chance readings do not.
    if np.sum(close & (cells[:, 1] == 0) & (np.abs(id_steps) == 1)) < 2:
        return None

    adjacent = close & (np.abs(cells).max(axis=1) == 1)
    straight, diagonal = (np.sum(adjacent & (np.abs(cells).sum(axis=1) == count)) for count in (1, 2))
    pattern = None if not diagonal else "aprilgrid" if straight > diagonal / 4 else "charuco"
    # Each pair on two rows gives the number of columns. OpenCV holds an AprilGrid's tags upside down.
    across, down = cells.T
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = (id_steps + across) / down if pattern == "aprilgrid" else (2 * id_steps - across) / down
    columns = None
    if pattern and np.any(close & (down != 0)):
        typical = np.median(widths[close & (down != 0)])
        # ChArUco's pairs on adjacent rows are one too high or one too low, as often as each other.
        close &= np.where(down == 0, np.abs(id_steps) <= 2, np.abs(widths - typical) <= 2)
        exact = close & (down != 0) & ((down % 2 == 0) | (pattern == "aprilgrid"))
        usable = widths[exact if exact.any() else close & (down != 0)]
        columns = round(float(np.median(usable) if exact.any() else usable.mean())) if len(usable) else 0
        if columns < 2:
            pattern, columns = None, None
    groups = linked_groups(markers, first[close], second[close])
    ids = np.unique(markers.ids[groups == np.bincount(groups).argmax()])
    return SeenGrid(dictionary, ids, pitch, pattern, columns) if len(ids) >= _MIN_MARKERS else None
