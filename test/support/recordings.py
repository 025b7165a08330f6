"""Writers of the recordings that the offline tests read."""

import io
import tarfile

import cv2
import numpy as np
import pytest
from camera_encodings import encode, zstd_transport


def write_video(path, images, rate_hz=10):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), rate_hz, images[0].shape[::-1])
    for image in images:
        video.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    video.release()
    return path


def write_archive(path, images):
    files = {name: cv2.imencode(".png", image)[1].tobytes() for name, image in images.items()}
    with tarfile.open(path, "w:gz") as archive:
        for name, data in {**files, "ost.yaml": b"image_width: 64\n"}.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def write_bag(folder, storage, topics, compression=None, stamps_s=None):
    """`topics` maps names to grey images, at 10 Hz or at their `stamps_s`. A name that ends in /compressed gets PNGs.

    `compression` is ROS 1's codec, or what ROS 2 compresses: file, message or storage.
    """
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
    folder.mkdir(exist_ok=True)
    path = folder / ("recording.bag" if ros1 else "recording")
    if ros1:
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD)
    with writer:
        text = writer.add_connection("/chatter", "std_msgs/msg/String", typestore=store)
        writer.write(text, 1, serialise(store.types[text.msgtype]("hello"), text.msgtype))
        for topic, images in topics.items():
            compressed = topic.endswith(("/compressed", "/zstd"))
            kind = "sensor_msgs/msg/CompressedImage" if compressed else "sensor_msgs/msg/Image"
            connection = writer.add_connection(topic, kind, typestore=store)
            for index, image in enumerate(images):
                stamp_ns = round(1e9 * stamps_s[topic][index]) if topic in (stamps_s or ()) else (index + 1) * 10**8
                stamp = store.types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9))
                header = store.types["std_msgs/msg/Header"](*[index] * ros1, stamp, "camera")
                if topic.endswith("/zstd"):
                    fields = ("zstd", np.frombuffer(zstd_transport(encode(image, "mono8")), np.uint8))
                elif compressed:
                    fields = ("png", cv2.imencode(".png", image)[1].ravel())
                else:
                    fields = (*image.shape, "mono8", 0, image.shape[1], np.ravel(image))
                writer.write(connection, stamp_ns, serialise(store.types[kind](header, *fields), kind))
    return path
