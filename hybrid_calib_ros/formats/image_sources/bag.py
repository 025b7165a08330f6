"""ROS 1 and ROS 2 bags, through the rosbags library."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from hybrid_calib_ros.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame, Frames, ImageSource, natural_order
from hybrid_calib_ros.formats.images.encodings import decode_compressed_grey, decode_grey

BAG_SUFFIXES = frozenset((".bag", ".db3", ".mcap"))
_RAW, _COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"


def bag_parts(folder: Path) -> list[Path]:
    """What to open if the folder is a ROS 2 bag. A recorder that was killed leaves its files with no metadata.yaml."""
    files = sorted(folder.iterdir(), key=lambda path: natural_order(path.name))
    parts = [path for path in files if path.name.removesuffix(".zstd").endswith((".db3", ".mcap"))]
    return [folder] if parts and (folder / "metadata.yaml").is_file() else parts


def open_bag(bag: Path, topic: str | None = None) -> ImageSource:
    parts = bag_parts(bag) if bag.is_dir() else [bag]
    counts: Counter[str] = Counter()
    others: set[str] = set()
    for part in parts:
        with _opened(part) as reader:
            for connection in reader.connections:
                if _holds_images(connection):
                    counts[connection.topic] += connection.msgcount
                else:
                    others.add(connection.topic)
    if not counts:
        raise InputError(f"{bag} holds no Image or CompressedImage; its topics are: {', '.join(sorted(others)):.500}")
    chosen = _choose_topic(counts, topic, bag)
    return ImageSource(f"{bag}, topic {chosen}", partial(_frames, parts, chosen), counts[chosen], is_recording=True)


def _holds_images(connection: Any) -> bool:
    is_depth = connection.topic.endswith("/compressedDepth")
    return connection.msgtype in (_RAW, _COMPRESSED) and connection.msgcount > 0 and not is_depth


def _choose_topic(counts: Counter[str], wanted: str | None, bag: Path) -> str:
    """A topic and its /compressed twin are one camera. The raw one is taken, unless it lost most of the frames."""
    if wanted is None:
        names = sorted(counts)
        if len({name.removesuffix("/compressed") for name in names}) == 1:
            return names[0] if 2 * counts[names[0]] >= counts[names[-1]] else names[-1]
        cause = "has several image topics"
    else:
        by_plain_name = {name.strip("/"): name for name in counts}
        for name in (wanted.strip("/ "), wanted.strip("/ ") + "/compressed"):
            if name in by_plain_name:
                return by_plain_name[name]
        cause = f"has no images on {wanted}"
    listing = ", ".join(f"{name} ({count} images)" for name, count in sorted(counts.items()))
    raise InputError(f"{bag} {cause}; choose one with --topic: {listing}")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from rosbags import rosbag1, rosbag2
    except ImportError:
        raise InputError(f"reading {path} needs the rosbags library: pip install rosbags") from None
    try:
        with rosbag1.Reader(path) if _is_ros1(path) else rosbag2.Reader(path) as reader:
            yield reader
    except Exception as error:  # the library lets through the errors of SQLite, struct and each decompressor
        remedy = "rosbag reindex" if _is_ros1(path) else "ros2 bag reindex, or mcap recover,"
        raise DamagedEnd(f"cannot read the bag {path}: {error!s:.300} ({remedy} may mend a damaged one)") from None


def _is_ros1(path: Path) -> bool:
    return path.suffix.lower() == ".bag" and path.is_file()


@cache
def _deserialiser(is_ros1: bool) -> Callable[[bytes, str], Any]:
    """Both image types are the same in every release, so the bag's own definitions, which may be absent, go unused."""
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    return store.deserialize_ros1 if is_ros1 else store.deserialize_cdr


def _frames(parts: Sequence[Path], topic: str) -> Frames:
    index = 0
    for part in parts:
        with _opened(part) as reader:
            deserialise = _deserialiser(_is_ros1(part))
            connections = [each for each in reader.connections if each.topic == topic and _holds_images(each)]
            for connection, received_ns, data in reader.messages(connections) if connections else ():
                try:
                    message = deserialise(data, connection.msgtype)
                except Exception:  # as in _opened
                    message = None
                stamp_s = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec if message else 0.0
                yield Frame(f"frame{index:06d}", _loader(message), stamp_s or 1e-9 * received_ns)
                index += 1


def _loader(message: Any) -> Callable[[], Image]:
    """Of plain fields, since the library's message classes cannot be pickled."""
    if message is None:
        return _refuse_damaged
    if hasattr(message, "format"):
        return partial(decode_compressed_grey, message.data, message.format)
    layout = (message.encoding, message.width, message.height, message.step, bool(message.is_bigendian))
    return partial(decode_grey, message.data, *layout)


def _refuse_damaged() -> Image:
    raise InputError("the message is damaged")
