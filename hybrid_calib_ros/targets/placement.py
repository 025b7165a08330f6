"""Where on a board of a stated size a lattice that was seen lies, if anywhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.arrays import Floats, Ints
from hybrid_calib_ros.targets.base import Detection
from hybrid_calib_ros.targets.lattice import among

_TURNS = [np.linalg.matrix_power(np.array([[0, -1], [1, 0]]), quarter) for quarter in range(4)]
_MIRROR = np.diag([1, -1])
_CUT_OFF_NOTE = "the board is cut off at the edge of the image, and its visible part is used"
_MIRRORED_NOTE = "the grid looks mirrored: if the driver flips the image, the calibration describes the flipped image"


@dataclass(frozen=True, eq=False)
class Sighting:
    """A lattice that has been followed as far as it goes: `nodes` (N, 2), their `pixels` (N, 2), and what is around it.

    At the places `blank` (B, 2) the image plainly shows no mark, and at `unclear` (U, 2) it shows one that could not be
    measured. The other places next to the nodes, `hidden` (H, 2), are out of sight.
    """

    nodes: Ints
    pixels: Floats
    blank: Ints
    unclear: Ints
    hidden: Ints

    def transformed(self, matrix: Ints) -> Sighting:
        nodes, blank, unclear, hidden = (at @ matrix.T for at in (self.nodes, self.blank, self.unclear, self.hidden))
        return Sighting(nodes, self.pixels, blank, unclear, hidden)

    def beyond(self, places: Ints) -> Ints:
        """Those of `places` that lie outside the nodes' bounding box."""
        return places[((places < self.nodes.min(axis=0)) | (places > self.nodes.max(axis=0))).any(axis=1)]

    @property
    def extent(self) -> tuple[int, int]:
        columns, rows = np.ptp(self.nodes, axis=0) + 1
        return int(columns), int(rows)

    @property
    def is_cut_off(self) -> bool:
        """Whether the board may go on: on some side nothing shows that it ends."""
        low, high = self.nodes.min(axis=0), self.nodes.max(axis=0)
        return not ((self.blank < low).any(axis=0).all() and (self.blank > high).any(axis=0).all())


@dataclass(frozen=True, eq=False)
class Placement:
    """The board's `ids` (N,) of the `pixels` (N, 2). `cut_off` says that whole rows or columns were out of sight."""

    ids: Ints
    pixels: Floats
    cut_off: bool
    mirrored: bool

    def detection(self, board_points: Floats) -> Detection:
        order = np.argsort(self.ids)
        note = _MIRRORED_NOTE if self.mirrored else _CUT_OFF_NOTE if self.cut_off else ""
        return Detection(self.ids[order], board_points[self.ids[order]], self.pixels[order], note)


def place(sighting: Sighting, board: Ints, *, chequered: bool = False) -> Placement | None:
    """Lay the sighting on the board, whose marks are at the whole-number places `board` (M, 2), in the order of ids.

    It must account for the board's whole width and height, unless the rest is out of sight, and must not go on past
    them. If `chequered`, the cells on the +x, +y side of the sighting's (0, 0) and of the board's have the same colour,
    and fits that keep to that win. Among equal fits, the one whose rows run most nearly to the image's right wins.
    """
    count, size = len(sighting.nodes), board.max(axis=0) + 1
    if count < min(len(board), max(9, min(len(board) / 3, 24))):
        return None
    id_at = np.full(size, -1)
    id_at[tuple(board.T)] = np.arange(len(board))
    for mirrored in (False, True):
        fits = []
        for quarters, turn in enumerate(_TURNS):
            turned = sighting.transformed(turn @ _MIRROR if mirrored else turn)
            spare = size - turned.extent
            for offset in _offsets(turned, spare):
                shift = offset - turned.nodes.min(axis=0)
                ids = id_at[tuple((turned.nodes + shift).T)]
                missing = np.count_nonzero(among(turned.blank + shift, board))
                surplus = np.count_nonzero(~among(turned.unclear + shift, board))
                if ids.min() < 0 or missing > count / 3 or surplus >= max(2, min(turned.extent) / 2):
                    continue
                wrong_colours = chequered and (shift.sum() + quarters) % 2 == 1
                rank = (np.count_nonzero(spare), wrong_colours, -_rightwards(turned))
                fits.append((rank, Placement(ids, sighting.pixels, bool(spare.any()), mirrored)))
        if fits:
            return min(fits, key=lambda fit: fit[0])[1]
    return None


def _rightwards(sighting: Sighting) -> float:
    x = sighting.nodes[:, 0]
    right, down = (x - x.mean()) @ sighting.pixels
    return (right + 0.1 * down) / (np.hypot(right, down) + 1e-9)  # the tenth settles a board that stands upright


def _offsets(sighting: Sighting, spare: Ints) -> list[Ints]:
    """Where the sighting's bounding box can start on a board that is larger by `spare` (2,)."""
    if spare.min() < 0:
        return []
    ends_before = (sighting.blank < sighting.nodes.min(axis=0)).any(axis=0)
    ends_after = (sighting.blank > sighting.nodes.max(axis=0)).any(axis=0)
    choices = []
    for room, before, after in zip(spare.tolist(), ends_before, ends_after, strict=True):
        # With both ends out of sight any offset will do: a shift of the board's origin only shifts that view's pose.
        starts = {0} if before else {room} if after else {room // 2, min(room, room // 2 + 1)}
        choices.append([] if room and before and after else sorted(starts))
    return [np.array([x, y]) for x in choices[0] for y in choices[1]]
