"""Where on a board of a stated size a lattice that was seen lies, if anywhere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.targets.base import Detection
from hybrid_calib_ros.targets.lattices.lattice import among

_TURNS = [np.linalg.matrix_power(np.array([[0, -1], [1, 0]]), quarter) for quarter in range(4)]
_MIRROR = np.diag([1, -1])
_FEWEST_MARKS, _ENOUGH_MARKS = 9, 24  # fewer turn up in clutter; and as many as a small whole board has
_MAX_MISSING_SHARE = 1 / 3  # blank places on the board, for each mark; with more, it is another board
_CUT_OFF_NOTE = "in some views the board is cut off by the image's edge, and its visible part is used"
_UNCONFIRMED_NOTE = "some views hide the board's margin, so its size went unchecked; fine if it is right"
_MIRRORED_NOTE = "the grid looks mirrored: if the driver flips the image, the calibration describes the flipped image"


@dataclass(frozen=True, eq=False)
class SeenLattice:
    """A lattice that has been followed as far as it goes: `nodes` (N, 2), their `pixels` (N, 2), and what is around it.

    At the places `blank` (B, 2) the image plainly shows no mark, and at `unclear` (U, 2) it shows one that could not be
    measured. The places `hidden` (H, 2) are out of sight.
    """

    nodes: Ints
    pixels: Floats
    blank: Ints
    unclear: Ints
    hidden: Ints

    def transformed(self, matrix: Ints) -> SeenLattice:
        nodes, blank, unclear, hidden = (at @ matrix.T for at in (self.nodes, self.blank, self.unclear, self.hidden))
        return SeenLattice(nodes, self.pixels, blank, unclear, hidden)

    def shifted(self, step: Ints) -> SeenLattice:
        return SeenLattice(self.nodes + step, self.pixels, self.blank + step, self.unclear + step, self.hidden + step)

    @cached_property
    def _box(self) -> tuple[Ints, Ints]:
        return self.nodes.min(axis=0), self.nodes.max(axis=0)

    @property
    def extent(self) -> tuple[int, int]:
        columns, rows = self._box[1] - self._box[0] + 1
        return int(columns), int(rows)

    def beyond_each_side(self, places: Ints) -> Ints:
        """(2, 2) how many `places` lie before, and how many after, the nodes along each axis."""
        if not len(places):
            return np.zeros((2, 2), int)
        outside = np.array([places < self._box[0], places > self._box[1]])
        return outside[:, outside.sum(axis=(0, 2)) == 1].sum(axis=1)  # a place off a corner speaks for neither side

    @property
    def goes_on(self) -> Bools:
        """(2, 2) the sides, as in `beyond_each_side`, where there are more marks that could not be measured."""
        return self.beyond_each_side(self.unclear) >= np.maximum(2, self.beyond_each_side(self.blank))

    @cached_property
    def ends(self) -> Bools:
        """(2, 2) the sides where the board is seen to end."""
        return self.beyond_each_side(self.blank) > self.beyond_each_side(self.unclear)


def board_size(seen: SeenLattice, pattern: str) -> tuple[int, int]:
    """The --size of a board of this pattern that is just as large as the lattice."""
    short, long = sorted(seen.extent)
    if pattern != "acircles":
        return long, short
    # A row has a circle on every other place, so rows run along the side whose places are even in number.
    across, rows = (long, short) if short % 2 and not long % 2 else (short, long)
    return (across + 1) // 2, rows


def fewest_marks(on_board: int) -> int:
    """How many of a board's marks must be seen for a view to count."""
    return min(on_board, max(_FEWEST_MARKS, min(on_board // 3, _ENOUGH_MARKS)))


def place(seen: SeenLattice, board: Ints, board_points: Floats, *, chequered: bool = False) -> Detection | None:
    """Lay the lattice on the board, whose marks are at the whole-number places `board` (M, 2), in the order of ids.

    It must account for the board's whole width and height, unless the rest is out of sight, and must not go on past
    them. If `chequered`, the cells on the +x, +y side of the lattice's (0, 0) and of the board's have the same colour,
    and fits that keep to that win. Among equal fits, the one whose rows run most nearly to the image's right wins.
    """
    count, size = len(seen.nodes), board.max(axis=0) + 1
    if count < fewest_marks(len(board)):
        return None
    id_at = np.full(size, -1)
    id_at[tuple(board.T)] = np.arange(len(board))
    for mirrored in (False, True):
        fits = []
        for quarters, turn in enumerate(_TURNS):
            spare = size - seen.extent[:: -1 if quarters % 2 else 1]
            if spare.min() < 0:
                continue
            turned = seen.transformed(turn @ _MIRROR if mirrored else turn)
            for offset in _offsets(turned, spare):
                shift = offset - turned.nodes.min(axis=0)
                ids = id_at[tuple((turned.nodes + shift).T)]
                missing = np.count_nonzero(among(turned.blank + shift, board))
                surplus = turned.goes_on & np.stack([offset == 0, offset == spare])
                if ids.min() < 0 or missing > _MAX_MISSING_SHARE * count or surplus.any():
                    continue
                wrong_colours = chequered and (shift.sum() + quarters) % 2 == 1
                cut_off = spare.any() or among(turned.hidden + shift, board).any()
                note = _MIRRORED_NOTE if mirrored else _CUT_OFF_NOTE if cut_off else _unconfirmed_note(turned)
                rank = (np.count_nonzero(spare), wrong_colours, -_rightwards(turned))
                fits.append((rank, ids, note))
        if fits:
            _, ids, note = min(fits, key=lambda fit: fit[0])
            order = np.argsort(ids)
            return Detection(ids[order], board_points[ids[order]], seen.pixels[order], note)
    return None


def _unconfirmed_note(seen: SeenLattice) -> str:
    in_sight = seen.beyond_each_side(seen.blank) >= seen.beyond_each_side(seen.hidden)
    return "" if (seen.ends & in_sight).all() else _UNCONFIRMED_NOTE


def _rightwards(seen: SeenLattice) -> float:
    x = seen.nodes[:, 0]
    right, down = (x - x.mean()) @ seen.pixels
    return (right + 0.1 * down) / (np.hypot(right, down) + 1e-9)  # the tenth settles a board that stands upright


def _offsets(seen: SeenLattice, spare: Ints) -> list[Ints]:
    """Where the lattice's bounding box can start on a board that is larger by `spare` (2,)."""
    choices = []
    for room, before, after in zip(spare.tolist(), *seen.ends, strict=True):
        # With both ends out of sight any offset will do: a shift of the board's origin only shifts that view's pose.
        starts = {0} if before else {room} if after else {room // 2, min(room, room // 2 + 1)}
        choices.append([] if room and before and after else sorted(starts))
    return [np.array([x, y]) for x in choices[0] for y in choices[1]]
