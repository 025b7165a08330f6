"""Each view, corner or circle of the shared images that one of OpenCV's detectors finds and ours does not.

OpenCV gets every chance: both chessboard detectors, both circle finders, both ChArUco layouts, and each image's
negative if the image itself gives nothing. Of an AprilGrid it finds the tags' corners. Ours are counted after the
second pass, which runs where the first leaves something out. A point is ours too if we have one within a third of the
way to its nearest neighbour. Each case says how far OpenCV's point is from our nearest one, and from the image's
border: OpenCV also reports corners where there are none, and we measure none within 2.5 px of the border.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial import cKDTree

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.formats.image_sources import open_images
from hybrid_calib_ros.targets import Detection, Target, make_target
from hybrid_calib_ros.targets.charuco import Charuco

_CHESSBOARD, _ETCHED = make_target("chessboard", "9x6", 1.0), make_target("acircles", "3x11", 0.0015)
_APRILGRID = make_target("aprilgrid", "6x6", 0.088)
BOARDS = {
    "datasets/boofcv-fisheye": make_target("chessboard", "6x4", 1.0),
    "datasets/boofcv-sony": make_target("chessboard", "6x4", 1.0),
    "datasets/circles-asym": make_target("acircles", "4x11", 1.0),
    "datasets/euroc-aprilgrid": _APRILGRID,
    "datasets/photon-charuco-legacy": make_target("charuco", "8x8", 0.0254, 0.01905, "4x4_1000"),
    "datasets/udacity-dashcam": _CHESSBOARD,
    "datasets/udacity-gopro": make_target("chessboard", "8x6", 1.0),
    **{f"faults/{name}": _CHESSBOARD for name in ("dark-room", "second-board", "short-video", "side-by-side")},
    "faults/telecentric": _CHESSBOARD,
    **{f"faults/{name}": make_target("chessboard", "6x5", 1.0) for name in ("thermal", "thermal-hot-spot")},
    **{f"faults/{name}": _ETCHED for name in ("etched-circles", "white-circles")},
    "faults/white-charuco": make_target("charuco", "8x6", 0.03, 0.0225, "4x4_50"),
    "rigs/boofcv-bumblebee2": make_target("chessboard", "4x6", 0.03),
    "rigs/charuco-wide-stereo": make_target("charuco", "31x16", 0.04933, 0.03846, "4x4_250"),
    "rigs/euroc-stereo": _APRILGRID,
}
_NONE = np.zeros((0, 2))


def _opencv_points(target: Target, image: Image) -> Floats:
    size = target.columns, target.rows  # type: ignore[attr-defined]
    if isinstance(target, Charuco):
        dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{target.dictionary.upper()}"))
        board, attempts = cv2.aruco.CharucoBoard(size, target.square_m, target.marker_m, dictionary), [_NONE]
        for legacy in (False, True):
            board.setLegacyPattern(legacy)
            corners = cv2.aruco.CharucoDetector(board).detectBoard(image)[0]
            attempts.append(_NONE if corners is None else corners.reshape(-1, 2))
        return max(attempts, key=len)
    if target.pattern == "aprilgrid":
        settings = cv2.aruco.DetectorParameters()
        settings.markerBorderBits = 2
        dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
        return np.reshape(cv2.aruco.ArucoDetector(dictionary, settings).detectMarkers(image)[0], (-1, 2))
    finders = [cv2.findChessboardCorners, partial(cv2.findChessboardCornersSB, flags=cv2.CALIB_CB_EXHAUSTIVE)]
    if target.pattern == "acircles":
        ways = (cv2.CALIB_CB_ASYMMETRIC_GRID, cv2.CALIB_CB_ASYMMETRIC_GRID | cv2.CALIB_CB_CLUSTERING)
        finders = [partial(cv2.findCirclesGrid, flags=flags) for flags in ways]
    return next((points.reshape(-1, 2) for found, points in (find(image, size) for find in finders) if found), _NONE)


@dataclass
class _Picture:
    name: str
    image: Image
    ours: list[Detection]
    theirs: Floats

    @property
    def our_pixels(self) -> Floats:
        return np.vstack([_NONE, *(detection.pixels for detection in self.ours)])

    @property
    def missed(self) -> Floats:
        if not self.ours or not len(self.theirs):
            return self.theirs
        spacing = cKDTree(self.theirs).query(self.theirs, 2)[0][:, 1]
        return self.theirs[cKDTree(self.our_pixels).query(self.theirs)[0] > spacing / 3]


def _look(target: Target, source: Path) -> list[_Picture]:
    pictures = []
    for frame in open_images(source).frames():
        image = frame.load()
        theirs = _opencv_points(target, image)
        theirs = theirs if len(theirs) else _opencv_points(target, ~image)
        pictures.append(_Picture(frame.name, image, list(target.detect_all(image).detections), theirs))
    if any(picture.ours and len(picture.missed) for picture in pictures):
        _second_pass(target, [picture for picture in pictures if picture.ours])
    return pictures


def _second_pass(target: Target, pictures: list[_Picture]) -> None:
    size = np.max([picture.image.shape[::-1] for picture in pictures], axis=0).tolist()
    result = hc.calibrate(hc.Observations(size, [picture.ours[0].as_view(picture.name) for picture in pictures]))
    for picture in (picture for picture in pictures if picture.name in result.poses):

        def project(points: Floats, name: str = picture.name) -> Floats:
            pose = result.poses[name]
            return result.project_near(result.found_points(points, name) @ pose[:3, :3].T + pose[:3, 3])

        picture.ours[0] = target.recover(picture.image, picture.ours[0], project)


def _cases(picture: _Picture) -> Iterator[list[object]]:
    if len(picture.missed) and not picture.ours:
        yield [picture.name, "the whole view", "", ""]
    for point in picture.missed if picture.ours else ():
        to_ours = np.linalg.norm(picture.our_pixels - point, axis=1).min()
        to_border = min(*point, *(picture.image.shape[::-1] - point - 1))
        yield [picture.name, "({:.0f}, {:.0f})".format(*point), f"{to_ours:.0f}", f"{to_border:.0f}"]


def _rows(shared: Path, names: list[str], cases: list[list[object]]) -> Iterator[list[object]]:
    for name in names:
        for source in sorted([*(shared / name).glob("**/images"), *(shared / name).glob("*.avi")]):
            pictures, label = _look(BOARDS[name], source), source.parent.relative_to(shared)
            cases += [[label, *case] for picture in pictures for case in _cases(picture)]
            ours, theirs = np.array([(len(each.our_pixels), len(each.theirs)) for each in pictures]).T
            views = f"{np.count_nonzero(ours)} / {np.count_nonzero(theirs)}"
            missed = sum(len(picture.missed) for picture in pictures)
            yield [
                label,
                len(pictures),
                views,
                f"{ours.sum()} / {theirs.sum()}",
                int((theirs[ours == 0] > 0).sum()),
                missed,
            ]


def run(full: bool) -> None:
    if not hasattr(cv2.aruco, "CharucoDetector"):
        print(f"\nOpenCV {cv2.__version__} is too old to be a fair rival; this needs 4.8 or later.")
    elif shared := shared_folder():
        cases: list[list[object]] = []
        header = ["set", "images", "views, ours / OpenCV", "points, ours / OpenCV", "views missed", "points missed"]
        print_table("Against OpenCV's detectors", header, _rows(shared, list(BOARDS), cases))
        print_table("Each case", ["set", "image", "where", "from ours (px)", "from the border (px)"], cases)


if __name__ == "__main__":
    main(run)
