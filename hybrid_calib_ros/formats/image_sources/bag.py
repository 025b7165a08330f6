"""ROS 1 and ROS 2 bags: which files belong to one, and which topic is the camera's."""

from __future__ import annotations

import logging
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.bags import mcap, ros1, sqlite
from hybrid_calib_ros.formats.bags.base import Storage, Topic
from hybrid_calib_ros.formats.bags.image_messages import holds_images, stamp_and_loader
from hybrid_calib_ros.formats.compression import ZSTD_MAGIC, DamagedData, unpacked_blocks
from hybrid_calib_ros.formats.image_sources.base import (
    DamagedEnd,
    Frame,
    Frames,
    ImageSource,
    frame_name,
    natural_order,
)

BAG_SUFFIXES = frozenset((".bag", ".active", ".db3", ".mcap", ".zstd"))  # ROS 1 records into NAME.bag.active

_log = logging.getLogger(__name__)
_STORAGES: dict[bytes, Callable[[Path], Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    sqlite.MAGIC: sqlite.Sqlite,
    ros1.MAGIC: ros1.Ros1Bag,
}
_TRANSPORTS = ("", "/zstd", "/compressed")  # of one camera, in image_transport; the lossless ones first


def bag_parts(folder: Path) -> list[Path]:
    """The storage files, if the folder is a ROS 2 bag. metadata.yaml goes unread: it may be missing or wrong."""
    names = {path.name for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")}
    parts = [name for name in names if name.removesuffix(".zstd").endswith((".db3", ".mcap"))]
    # A recorder that was killed while it compressed a file leaves both forms.
    parts = [name for name in parts if not (name.endswith(".zstd") and name.removesuffix(".zstd") in names)]
    return [folder / name for name in sorted(parts, key=natural_order)]


class Bag:
    """Opened once, for any of its cameras. `path` is its folder, that folder's metadata.yaml, or one file."""

    def __init__(self, path: Path) -> None:
        self.path = path = path.parent if path.name == "metadata.yaml" else path
        self._parts = [_Part(each) for each in (bag_parts(path) if path.is_dir() else [path])]
        self._counts: Counter[str] = Counter()
        for part in self._parts:
            for held, count in part.counts.items():
                if count and holds_images(held):
                    self._counts[held.name] += count
        self._damaged = [part for part in self._parts if part.damage]
        if not self._counts and self._damaged:
            raise InputError(f"cannot read the bag {self._damaged[0].path}: {self._damaged[0].damage}")
        if not self._counts:
            others = ", ".join(sorted({held.name for part in self._parts for held in part.counts}))
            raise InputError(f"{path} holds no Image or CompressedImage; its topics are: {others:.500}")

    @property
    def cameras(self) -> dict[str, str]:
        """Each image topic without its transport, and the best of its transports."""
        counts = self._counts
        return {
            camera: _choose_topic(
                Counter({name: counts[name] for name in counts if _camera_of(name) == camera}), None, self.path
            )
            for camera in map(_camera_of, counts)
        }

    def has(self, topic: str) -> bool:
        return topic.strip("/ ") in {name.strip("/") for name in (*self._counts, *self.cameras)}

    def images(self, topic: str | None = None) -> ImageSource:
        """Of the one camera, or of that on `topic`."""
        chosen = _choose_topic(self._counts, topic, self.path)
        while self._damaged:
            part = self._damaged.pop(0)
            _log.warning("%s is damaged: %s. The images that are whole are used.", part.path, part.damage)
        frames = partial(_frames, self._parts, chosen)
        return ImageSource(f"{self.path}, topic {chosen}", frames, self._counts[chosen], is_recording=True)


def _camera_of(topic: str) -> str:
    return next((topic.removesuffix(ending) for ending in _TRANSPORTS if ending and topic.endswith(ending)), topic)


def _choose_topic(counts: Counter[str], wanted: str | None, bag: Path) -> str:
    """Of a camera's transports, the first that has at least half as many frames as any."""
    by_plain_name = {name.strip("/"): name for name in counts}
    if wanted is None:
        cameras = {_camera_of(name).strip("/") for name in counts}
        camera, cause = cameras.pop() if len(cameras) == 1 else None, "has several image topics"
    else:
        camera, cause = wanted.strip("/ "), f"has no images on {wanted}"
        if camera in by_plain_name:
            return by_plain_name[camera]
    names = [] if camera is None else [by_plain_name.get((camera + end).strip("/"), "") for end in _TRANSPORTS]
    if most := max((counts[name] for name in names), default=0):
        return next(name for name in names if 2 * counts[name] >= most)
    listing = ", ".join(f"{name} ({count} images)" for name, count in sorted(counts.items()))
    raise InputError(f"{bag} {cause}; choose one with --topic: {listing}")


class _Part:
    """One storage file. Where it cannot be read in place, a copy is, which lasts as long as this object."""

    def __init__(self, path: Path) -> None:
        self.path, self._own_damage = path, ""
        with self.naming_errors():
            self.storage = self._open(path)
            self.counts: Counter[Topic] = self.storage.counts() if self.storage else Counter()

    @property
    def damage(self) -> str:
        return self._own_damage or (self.storage.damage if self.storage else "")

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            raise DamagedEnd(f"cannot read the bag {self.path}: {getattr(error, 'strerror', error)}") from None

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="hybrid-calib-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _open(self, path: Path) -> Storage | None:
        is_packed = _start_of(path).startswith(ZSTD_MAGIC)  # recorded with --compression-mode file
        path = self._unpacked(path) if is_packed else path
        start = _start_of(path)
        if start.startswith(sqlite.MAGIC):
            path = sqlite.readable_copy(path, lambda: self._scratch)
        for magic, storage in _STORAGES.items():
            if start.startswith(magic):
                return storage(path)
        cause = "it is no MCAP, SQLite or ROS 1 bag file" + "; unpack it first" * is_packed
        self._own_damage = self._own_damage or (cause if start else "it is empty")
        return None

    def _unpacked(self, path: Path) -> Path:
        with open(path, "rb") as packed, open(self._scratch / "unpacked", "wb") as file:
            try:
                file.writelines(unpacked_blocks("zstd", packed, limits.MAX_ARCHIVE_BYTES))
            except DamagedData as error:
                self._own_damage = str(error)
        return self._scratch / "unpacked"


def _start_of(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(max(map(len, _STORAGES)))


def _frames(parts: list[_Part], topic: str) -> Frames:
    index, short = 0, None
    for part in parts:
        topics = [held for held in part.counts if held.name == topic and holds_images(held)]
        expected = index + sum(part.counts[held] for held in topics)
        with part.naming_errors():
            for message in part.storage.messages(topics) if part.storage and topics else ():
                stamp_s, load = stamp_and_loader(message)
                yield Frame(frame_name(index), load, stamp_s)
                index += 1
        short = part if index < expected else short
    if short:
        raise DamagedEnd(f"cannot read all of the bag {short.path}: {short.damage or 'its index lists more images'}")
