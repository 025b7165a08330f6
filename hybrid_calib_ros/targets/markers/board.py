"""The detector that ChArUco and AprilGrid boards share: markers give the ids, and saddles the pixels."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.targets.base import BoardProjection, BoardsInView, Detection, OtherBoard, Target
from hybrid_calib_ros.targets.markers.corners import recover_corners
from hybrid_calib_ros.targets.markers.dictionaries import marker_codes
from hybrid_calib_ros.targets.markers.layout import MarkerLayout
from hybrid_calib_ros.targets.markers.reading import Markers
from hybrid_calib_ros.targets.markers.search import FoundBoard, find_boards
from hybrid_calib_ros.targets.markers.survey import SeenGrid, explain_unreadable, grid_of, survey_markers
from hybrid_calib_ros.targets.misses import other_board_in_view

_MIN_OTHER_MARKERS = 8  # to tell the size of a second board
_MIN_CORNERS = 6
_MOST_OF_A_ROW = 0.7
_SAME_PROPORTION = 0.005  # of the pitch; the rounding of a flag
_MIRRORED = "the image is mirrored, and the calibration will hold only for images mirrored in the same way"


class MarkerBoard(Target):
    touching: ClassVar[bool]  # whether other ink touches the markers' corners
    columns: int
    rows: int
    first_id: int

    @property
    @abstractmethod
    def marker_count(self) -> int: ...

    @abstractmethod
    def layout(self) -> MarkerLayout: ...

    @abstractmethod
    def _variants(self) -> list[MarkerBoard]:
        """The ways in which this board is printed. They share its corners, and the detector tells them apart."""

    @abstractmethod
    def _remark(self) -> str:
        """Names this variant, where that is worth saying."""

    @abstractmethod
    def _resized(self, columns: int, rows: int, first_id: int, seen: SeenGrid) -> MarkerBoard:
        """A board of this pattern, with the dictionary and the proportions that were seen."""

    def _as_measured(self, pixels: Floats, given: MarkerBoard) -> MarkerBoard:
        """This board with the proportions of `given`, unless its corners (N, 2) clearly show others."""
        return self

    def detect_all(self, image: Image) -> BoardsInView:
        found, rest = self._find(image)
        detections = list(filter(None, (self._detection(*each) for each in found)))
        return BoardsInView.of(image, detections, self._other_boards(rest) if detections else ())

    def _detection(self, board: MarkerBoard, found: FoundBoard) -> Detection | None:
        ids = np.flatnonzero(np.isfinite(found.pixels[:, 0]))
        points = self.board_points()[ids]
        if not _span_the_plane(points) or board._as_measured(found.pixels, self) != board:
            return None
        notes = [board._remark() if found.certain else "", _MIRRORED if found.patch.markers.mirrored[0] else ""]
        return Detection(ids, points, found.pixels[ids], "; ".join(filter(None, notes)))

    def _other_boards(self, markers: Markers) -> list[OtherBoard]:
        """The board of another size that these markers make, if they do. Its rows are counted up to the last id."""
        seen = grid_of(markers, self.layout().dictionary) if len(markers) >= _MIN_OTHER_MARKERS else None
        if seen is None or seen.pattern != self.pattern:
            return []
        pixels = markers.quads[np.isin(markers.ids, seen.ids)].mean(axis=1)
        sizes = [(board.columns, board.rows) for board in self._candidates(seen)[:1]]
        return [OtherBoard(pixels, "{}x{}".format(*size)) for size in sizes if size != (self.columns, self.rows)]

    def recover(self, image: Image, detection: Detection, project: BoardProjection) -> Detection:
        # The variants can differ in their corners' clearance; the one that is printed finds the most.
        image = np.ascontiguousarray(image)
        layouts = {layout.reach_m: layout for layout in (variant.layout() for variant in self._variants())}
        attempts = [recover_corners(image, layout, detection, project) for layout in layouts.values()]
        return max(attempts, key=lambda attempt: len(attempt.ids))

    def explain_miss(self, image: Image) -> str | None:
        seen = survey_markers(image)
        if seen is None:
            return explain_unreadable(image, other_board_in_view(image, self.describe()))
        if seen.pattern not in (self.pattern, None):
            return f"{seen.describe()}, not {self.describe()}: give --pattern {seen.pattern}"
        fitting = []
        for candidate in self._candidates(seen):
            for _, found in candidate._find(image)[0][:1]:
                if np.isfinite(found.pixels[:, 0]).sum() >= _MIN_CORNERS:
                    fitting.append((found.patch.unread, candidate._as_measured(found.pixels, self)))
        for unread, candidate in fitting:
            # A board with too many rows fits too, but leaves a row of cells unread, if that row is in the frame.
            if unread < min(count for count, _ in fitting) + _MOST_OF_A_ROW * candidate.marker_count / candidate.rows:
                return self._correction(candidate, seen)
        own_ids = f"{self.first_id} to {self.first_id + self.marker_count - 1}"
        return (
            f"{seen.describe()}, but they give too few corners of {self.describe()} with the ids {own_ids}. Show more "
            "of the board, sharp and large. Check --size, and give --first-id if its ids start elsewhere"
            + (". Small black squares must join the tags' corners" if self.touching else "")
        )

    def _find(self, image: Image) -> tuple[list[tuple[MarkerBoard, FoundBoard]], Markers]:
        """Each board in view, with the variant that it is, and the markers that are left over."""
        variants = self._variants()
        layouts = [variant.layout() for variant in variants]
        boards, rest = find_boards(image, layouts, self.touching, variants.index(self) if self in variants else 0)
        return [(variants[found.layout], found) for found in boards], rest

    def _candidates(self, seen: SeenGrid) -> list[MarkerBoard]:
        """Boards that may be the one that was seen, the likeliest first."""
        columns = seen.columns or self.columns
        per_row = columns * self.marker_count / (self.columns * self.rows)
        lowest, highest = int(seen.ids.min()), int(seen.ids.max())
        first_ids = [self.first_id, 0, lowest, lowest - 1]
        if highest - lowest + 1 == self.marker_count:
            first_ids.insert(0, lowest)
        shapes = [(self.columns, self.rows, self.first_id), (self.rows, self.columns, self.first_id)]
        for first_id in first_ids:
            rows = max(2, int(np.ceil((highest - first_id + 0.5) / per_row - 0.1)))
            shapes += [(columns, count, first_id) for count in (rows, rows + 1) if 0 <= first_id <= lowest]
        boards = [self._resized(*shape, seen) for shape in dict.fromkeys(shapes) if shape[0] == columns]
        return [
            board
            for board in boards
            if board.first_id <= lowest <= highest < board.first_id + board.marker_count
            and board.first_id + board.marker_count <= len(marker_codes(board.layout().dictionary))
        ]

    def _correction(self, fitting: MarkerBoard, seen: SeenGrid) -> str:
        size, own_size = (fitting.columns, fitting.rows), (self.columns, self.rows)
        faults = []
        if size != own_size:
            given = f"{self.columns}x{self.rows}"
            faults.append(
                f"width and height are swapped in --size {given}"
                if size == own_size[::-1]
                else f"the size that fits is {fitting.columns}x{fitting.rows} if all rows are in view, not {given}"
            )
        if fitting.first_id != self.first_id:
            faults.append(f"the ids start at {fitting.first_id}, not {self.first_id}")
        layout, own_layout = fitting.layout(), self.layout()
        if layout.dictionary != own_layout.dictionary:
            faults.append(f"the dictionary is not {own_layout.dictionary}")
        if abs(layout.marker_m / layout.pitch_m - own_layout.marker_m / own_layout.pitch_m) > _SAME_PROPORTION:
            faults.append("the gaps between the markers are not as given")
        if not faults:
            return f"{seen.describe()}, but too few corners are clear: show more of the board, sharp and large"
        return f"{seen.describe()}: {', and '.join(faults)}. Use {fitting.flags()}"


def _span_the_plane(points: Floats) -> bool:
    """Whether there are enough for a homography: at least two of them off every row and every column."""
    in_line = max(int(np.unique(axis.round(9), return_counts=True)[1].max(initial=0)) for axis in points.T)
    return len(points) >= max(_MIN_CORNERS, in_line + 2)
