"""The first pass over a rig's images: find the board in each camera's, at the same instants."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.basics.stamps import SAME_STAMP_S
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats.image_sources.base import Frame, ImageSource
from hybrid_calib_ros.formats.rig_inputs.recordings import pair_videos
from hybrid_calib_ros.formats.rig_inputs.rig_images import RigImages
from hybrid_calib_ros.offline.rigs.thinning import instants_to_search, thin_together
from hybrid_calib_ros.offline.rigs.video_starts import late_starts
from hybrid_calib_ros.offline.search import FoundViews, Search
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Target


@dataclass(frozen=True, eq=False)
class FoundRig:
    """`images` are paired anew if videos turned out to have been started apart, which `notes` then say."""

    images: RigImages
    cameras: Mapping[str, FoundViews]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def observations(self) -> dict[str, Observations]:
        return {camera: found.observations for camera, found in self.cameras.items()}


def find_rig_views(
    images: RigImages, target: Target, *, threads: int | None = None, progress: Progress | None = None
) -> FoundRig:
    """Each photograph with a board gives a view, named as its instant. Recordings are thinned together.

    Raises CalibrationError, with the camera and the likely cause, if one never shows the board.
    """
    searches = _searches(images, target, threads, progress)
    if not images.is_recording:
        return FoundRig(images, {camera: search.result()[0] for camera, search in searches.items()})
    notes: list[str] = []
    warnings = []
    if images.no_clock:
        late_s = late_starts({camera: search.main_size().frames for camera, search in searches.items()})
        if untold := [camera for camera in searches if camera not in late_s]:
            warnings.append(
                f"the board's motion cannot tell whether the video of {', '.join(untold)} was started together with "
                f"that of {next(iter(searches))}, which is assumed"
            )
        if late_s := {camera: seconds for camera, seconds in late_s.items() if seconds}:
            notes += _on_starts(late_s, next(iter(searches)))
            images = replace(images, pairing=pair_videos(images.sources, late_s))
            searches = _searches(images, target, threads, progress)
            notes.append(next(images.pairing.describe()))
    recorded = {camera: (search.main_size().size, search.main_size().frames) for camera, search in searches.items()}
    views = thin_together(recorded, in_step=not images.no_clock and images.pairing.gap_s <= SAME_STAMP_S)
    cameras = {camera: search.result(views[camera])[0] for camera, search in searches.items()}
    return FoundRig(images, cameras, tuple(notes), tuple(warnings))


def _on_starts(late_s: Mapping[str, float], first: str) -> Iterator[str]:
    for camera, seconds in late_s.items():
        order = "after" if seconds > 0 else "before"
        yield f"the video of {camera} was started {abs(seconds):.2f} s {order} that of {first}"


def _searches(images: RigImages, target: Target, threads: int | None, progress: Progress | None) -> dict[str, Search]:
    instants = instants_to_search(images.pairing) if images.is_recording else None
    searches = {}
    for camera in images.sources:
        source = images.of_camera(camera, instants)
        searches[camera] = search = Search(source, target, threads, thin=False)
        search.run(_counted(source, f"finding the board in {camera}", progress))
        try:
            search.main_size()
        except CalibrationError as error:
            raise CalibrationError(f"camera {camera}: {error}") from None
    return searches


def _counted(source: ImageSource, stage: str, progress: Progress | None) -> Iterator[Frame]:
    for index, frame in enumerate(source.frames()):
        if progress:
            progress(stage, index / source.count)
        yield frame
