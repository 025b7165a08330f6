"""From the paths that a user gives to a rig's paired images."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources import Kind, kind_of, open_images
from hybrid_calib_ros.formats.image_sources.base import ImageSource
from hybrid_calib_ros.formats.image_sources.video import VIDEO_SUFFIXES, open_video
from hybrid_calib_ros.formats.rig_inputs import halves, photographs, recordings
from hybrid_calib_ros.formats.rig_inputs.by_name import pair_texts
from hybrid_calib_ros.formats.rig_inputs.camera_names import Named, choose_cameras, names_of_paths
from hybrid_calib_ros.formats.rig_inputs.filing import find_filing
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing, examples
from hybrid_calib_ros.formats.rig_inputs.rig_images import RigImages
from hybrid_calib_ros.formats.rig_inputs.words import stem_of, without
from hybrid_calib_ros.targets.base import Target
from hybrid_calib_ros.text.files import PathLike


@dataclass(frozen=True)
class _Camera:
    source: ImageSource
    texts: Mapping[str, str] = field(default_factory=dict)  # of photographs: what in each name may tell the instant
    aliases: tuple[str, ...] = ()


_Sizes = Mapping[str, ImageSize]
_Found = tuple[dict[str, _Camera], list[str]]  # and what was left out


def open_rig_images(
    paths: Sequence[PathLike],
    *,
    cameras: Named | None = None,
    topics: Sequence[str] = (),
    sizes: Mapping[str, ImageSize] | None = None,
    target: Target | None = None,
    colour: bool = False,
) -> RigImages:
    """Raises InputError where it is not clear which images belong together.

    `cameras` chooses, orders or names the cameras. `sizes` are those of a calibrated rig's images: the input's cameras
    then get its names, and some may be missing. Frames that hold two images are known by `sizes`, or else by `target`.
    `colour` keeps the colours of image files and videos.
    """
    given = [each for path in paths for each in _videos_in(Path(path))]
    where = examples([str(path) for path in paths])
    kind = _one_kind(given)
    try:
        found, notes = _open(given, kind, where, topics, sizes or {}, colour)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or where}: {error.strerror}") from None
    is_split = len(found) == 1
    if is_split:
        found = _split(next(iter(found.values())), sizes, target)
    aliases = {name: camera.aliases for name, camera in found.items()}
    chosen, renamed = choose_cameras(aliases, cameras or dict.fromkeys(sizes or (), ()), where, all_needed=not sizes)
    found = {name: found[own] for name, own in chosen.items()}
    pairing = _pair_halves(found, kind) if is_split else _pair(found, kind)
    sources = {name: camera.source for name, camera in found.items()}
    pairing = replace(pairing, notes=(*notes, *renamed, *pairing.notes))
    aliases = {name: camera.aliases for name, camera in found.items()}
    return RigImages(sources, pairing, aliases, no_clock=kind == "video" and not is_split)


def _videos_in(path: Path) -> list[Path]:
    """A folder of videos stands for them, and any other path for itself."""
    if kind_of(path) != "folder":
        return [path]
    files = (each for pattern in ("*", "*/*") for each in path.glob(pattern) if not each.name.startswith("."))
    videos = sorted(each for each in files if each.suffix.lower() in VIDEO_SUFFIXES)
    return videos if videos and not photographs.images_under(path) else [path]


def _one_kind(paths: Sequence[Path]) -> Kind:
    """Photographs of any kind count as a folder."""
    kinds: dict[Kind, Path] = {
        kind if (kind := kind_of(path)) in ("bag", "video") else "folder": path for path in paths
    }
    if len(kinds) > 1:
        listing = " and ".join(map(str, kinds.values()))
        raise InputError(f"{listing} have no names or stamps in common: give only photographs, videos or bags")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("the same INPUT is given twice; each camera needs images of its own")
    return next(iter(kinds))


def _open(paths: Sequence[Path], kind: Kind, where: str, topics: Sequence[str], sizes: _Sizes, colour: bool) -> _Found:
    if kind == "bag":
        opened, others = recordings.open_bags(paths, topics)
        notes = [f"left out, as no camera's own images: {', '.join(others)}"] * bool(others)
        return {name: _Camera(source, aliases=(topic,)) for name, (topic, source) in opened.items()}, notes
    if topics:
        raise InputError(f"--topic chooses from a bag, and {where} is none; choose among its cameras with --cameras")
    if kind == "video":
        videos = [_Camera(open_video(path, colour=colour)) for path in paths]
        return dict(zip(names_of_paths(paths), videos, strict=True)), []
    return _open_photographs(paths, where, sizes, colour)


def _open_photographs(paths: Sequence[Path], where: str, sizes: _Sizes, colour: bool) -> _Found:
    files = {path: _files_of(path) for path in paths}
    if len(paths) > 1 and all(files.values()) and len(paths) > max(map(len, files.values())):  # a shell's wildcard
        source, names = photographs.open_paths([file for own in files.values() for file in own], where, colour)
        found = _filed(source, names, sizes)
        if len(found[0]) > 1 or len(paths) != len(sizes) or halves.axis_by_size(source, sizes.values()) is not None:
            return found
    opened = [
        photographs.open_paths(own, str(path), colour) if own else photographs.open_whole_archive(path)
        for path, own in files.items()
    ]
    if len(opened) == 1:
        return _filed(*opened[0], sizes)
    is_one_instant = all(kind_of(path) == "image" for path in paths)  # which the user has paired
    return {
        camera: _Camera(source, {name: "" if is_one_instant else stem_of(name) for name in names})
        for camera, (source, names) in zip(names_of_paths(paths), opened, strict=True)
    }, []


def _files_of(path: Path) -> list[Path]:
    """None for an archive."""
    if (kind := kind_of(path)) != "folder":
        return [path] * (kind == "image")
    if not (files := photographs.images_under(path)):
        open_images(path)  # says what it holds instead
    return files


def _filed(source: ImageSource, names: Sequence[str], sizes: _Sizes) -> _Found:
    holds_both = bool(sizes) and halves.axis_by_size(source, sizes.values()) is not None
    if holds_both or not (filing := find_filing(names, source.description, len(sizes))):
        return {"": _Camera(source, {name: stem_of(name) for name in names})}, []
    found = {camera: _Camera(photographs.only(source, texts), texts) for camera, texts in filing.texts.items()}
    return found, [f"left out, as no camera's images: {examples(filing.strays)}"] * bool(filing.strays)


def _split(whole: _Camera, sizes: _Sizes | None, target: Target | None) -> dict[str, _Camera]:
    source, axis = whole.source, None
    if sizes:
        axis, cause = halves.axis_by_size(source, sizes.values()), "are not twice the size of the rig's"
    elif target:
        axis, cause = halves.axis_by_board(source, target), f"do not show {target.describe()} in both halves"
    if axis is None:
        names = f"no word or number in {examples(list(whole.texts))} tells cameras apart, and " * bool(whole.texts)
        frames = f"its frames {cause}, as a stereo camera's would" if sizes or target else "its frames are not split"
        raise InputError(
            f"{source.description} seems to hold one camera's images: {names}{frames}. Give each camera's folder, "
            "video or topic"
        )
    return {side: replace(whole, source=half, aliases=()) for side, half in halves.halves(source, axis).items()}


def _pair(found: Mapping[str, _Camera], kind: Kind) -> Pairing:
    if kind == "folder":
        if too_many := [name for name, camera in found.items() if len(camera.texts) > limits.MAX_VIEWS]:
            raise InputError(f"{too_many[0]} has more images than the limit of {limits.MAX_VIEWS}")
        return pair_texts({name: camera.texts for name, camera in found.items()})
    pair: Callable[..., Pairing] = recordings.pair_bags if kind == "bag" else recordings.pair_videos
    return pair({name: camera.source for name, camera in found.items()})


def _pair_halves(found: Mapping[str, _Camera], kind: Kind) -> Pairing:
    first = next(iter(found.values()))
    times_s: Mapping[str, float] = {}
    if kind != "folder":
        times_s = (recordings.read_stamps if kind == "bag" else recordings.video_times)(first.source)
    titles = {name: without(text, ()) for name, text in first.texts.items()}
    if len(set(titles.values())) < len(titles):
        titles = {name: name for name in titles}
    instants = {titles.get(name, name): dict.fromkeys(found, name) for name in titles or times_s}
    return Pairing("as the halves of each frame", tuple(found), instants, times_s)
