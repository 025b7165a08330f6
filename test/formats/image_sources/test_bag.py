"""Bags as recorders leave them. The rosbags library writes them, so the writer shares nothing with our readers."""

import gc
import os
import shutil
import sqlite3
import struct
import sys
import tempfile
from contextlib import closing, suppress

import numpy as np
import pytest
from recordings import write_bag

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.bags.base import Message, Topic
from hybrid_calib_ros.formats.bags.image_messages import stamp_and_loader
from hybrid_calib_ros.formats.image_sources import open_images

IMAGES = np.random.default_rng(0).integers(0, 255, (6, 64, 80), np.uint8)
KINDS = [
    *(("ros1", codec) for codec in (None, "lz4", "bz2")),
    *(("sqlite3", mode) for mode in (None, "file", "message")),
    *(("mcap", mode) for mode in (None, "file", "message", "storage")),
]


def images_in(path, topic=None):
    return np.array([frame.load() for frame in open_images(path, topic).frames()])


def storage_file(bag):
    return bag if bag.is_file() else next(path for path in bag.iterdir() if path.suffix != ".yaml")


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_every_storage_and_compression_whatever_became_of_the_metadata(tmp_path, storage, compression):
    bag = write_bag(tmp_path, storage, {"/image": IMAGES, "/other": IMAGES[:2]}, compression)
    assert open_images(bag, "image").count == len(IMAGES)
    assert np.array_equal(images_in(storage_file(bag), "image"), IMAGES)
    if bag.is_dir():
        (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: {version: 99")
        assert np.array_equal(images_in(bag, "image"), IMAGES)
        (bag / "metadata.yaml").unlink()
        assert np.array_equal(images_in(bag, "other"), IMAGES[:2])


def test_other_topics_definitions_and_qos_are_not_in_the_way(tmp_path):
    bag = write_bag(tmp_path, "sqlite3", {"/image": IMAGES})
    with closing(sqlite3.connect(storage_file(bag))) as database, database:
        database.execute("UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = ''")
        database.execute("UPDATE topics SET offered_qos_profiles = '- history: [3'")
        database.execute("UPDATE topics SET serialization_format = 'protobuf' WHERE name = '/chatter'")
    assert np.array_equal(images_in(bag), IMAGES)
    file = storage_file(write_bag(tmp_path / "50% #1?", "mcap", {"/image": IMAGES}))
    file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    assert np.array_equal(images_in(file), IMAGES)


@pytest.mark.parametrize("zeros", [0, 64])
@pytest.mark.parametrize("storage", ["ros1", "mcap"])
def test_a_recorder_that_was_killed_leaves_its_whole_images(tmp_path, caplog, storage, zeros):
    file = storage_file(write_bag(tmp_path, storage, {"/image": IMAGES}))
    data = file.read_bytes()
    file.write_bytes(data[: data.index(IMAGES[4].tobytes()) + 100] + bytes(zeros))
    assert np.array_equal(images_in(file), IMAGES[:4])
    assert "cut short" in caplog.text


def test_ros1s_active_file_has_no_index_and_no_length_on_its_last_chunk(tmp_path):
    data = bytearray(write_bag(tmp_path, "ros1", {"/image": IMAGES}).read_bytes())
    index_at, size_at = data.index(b"index_pos=") + 10, data.index(b"size=") + 5
    del data[data.index(IMAGES[-1].tobytes()) + IMAGES[-1].size :]
    data[index_at : index_at + 8] = data[size_at : size_at + 8] = bytes(8)
    (tmp_path / "a.bag.active").write_bytes(data)
    assert np.array_equal(images_in(tmp_path / "a.bag.active"), IMAGES)


def test_a_database_that_is_cut_short_gives_its_first_images(tmp_path):
    images = np.tile(IMAGES, (10, 1, 1))
    file = storage_file(write_bag(tmp_path, "sqlite3", {"/image": images}))
    os.truncate(file, file.stat().st_size * 3 // 4)
    found = []
    with suppress(InputError):
        found.extend(frame.load() for frame in open_images(file).frames())
    assert len(found) > len(images) / 2 and np.array_equal(found, images[: len(found)])


def test_messages_that_are_still_in_the_write_ahead_log(tmp_path, monkeypatch):
    bag = write_bag(tmp_path, "sqlite3", {"/image": IMAGES})
    with closing(sqlite3.connect(storage_file(bag), isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 100, topic_id, timestamp + 1000000000, data FROM messages")
        killed = shutil.copytree(bag, tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert np.array_equal(images_in(killed), np.tile(IMAGES, (2, 1, 1)))
    gc.collect()
    assert {path: path.read_bytes() for path in killed.iterdir()} == before and not list(scratch.iterdir())


def test_a_split_bag_is_read_in_order_past_a_lost_part(tmp_path, caplog):
    (bag := tmp_path / "bag").mkdir()
    for number, images in ((2, IMAGES[:3]), (10, IMAGES[3:])):
        storage_file(write_bag(tmp_path / str(number), "mcap", {"/image": images})).rename(bag / f"a_{number}.mcap")
    for stray in ("a_3.mcap", "a_10.mcap.zstd", "._a_2.mcap"):
        (bag / stray).touch()
    assert np.array_equal(images_in(bag), IMAGES)
    assert len(caplog.records) == 1 and "a_3.mcap is damaged: it is empty" in caplog.text


def test_all_the_transports_of_a_camera_are_one_camera(tmp_path):
    def chosen(topic=None, **counts):
        topics = {f"/cam/{name}".removesuffix("/raw"): IMAGES[:count] for name, count in counts.items()}
        bag = write_bag(tmp_path / str(len(list(tmp_path.iterdir()))), "mcap", topics)
        assert np.array_equal(images_in(bag, topic)[0], IMAGES[0])
        return open_images(bag, topic).description.rpartition(" ")[2]

    assert chosen(raw=4, zstd=6, compressed=6, compressedDepth=6) == "/cam"
    assert chosen(raw=2, zstd=5, compressed=6) == chosen("cam", zstd=6) == "/cam/zstd"
    assert chosen(raw=2, zstd=2, compressed=6) == chosen("/cam/compressed", raw=6, compressed=1) == "/cam/compressed"


def test_a_missing_codec_is_named_with_its_package(tmp_path, monkeypatch):
    bag = write_bag(tmp_path, "mcap", {"/image": IMAGES}, "file")
    for module in ("compression.zstd", "backports.zstd", "zstandard"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="apt install python3-zstandard"):
        open_images(bag)


def test_a_big_endian_message():
    header = b"\0\0\0\0" + struct.pack(">iII2s2x", 7, 500_000_000, 2, b"c")
    data = header + struct.pack(">III6sBxII", 64, 80, 6, b"mono8", 0, 80, 64 * 80) + IMAGES[0].tobytes()
    stamp_s, load = stamp_and_loader(Message(Topic("/image", "sensor_msgs/msg/Image", "cdr"), 0, data))
    assert stamp_s == 7.5 and np.array_equal(load(), IMAGES[0])


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_any_damage_gives_images_or_an_input_error(tmp_path, storage, compression):
    file = storage_file(write_bag(tmp_path, storage, {"/image": IMAGES[:3, :16, :16]}, compression))
    whole, random = np.fromfile(file, np.uint8), np.random.default_rng(1)
    for _ in range(40):
        data = whole[: random.choice([len(whole), random.integers(1, len(whole))])].copy()
        data[random.choice(np.flatnonzero(data), 3)] = random.integers(0, 256, 3)
        data.tofile(file)
        try:
            assert all(frame.load().ndim == 2 for frame in open_images(file).frames())
        except InputError as error:
            assert str(error)


def test_real_recorders_faults(shared):
    bags = sorted((shared / "faults/bags").iterdir())
    assert {bag.name: len(images_in(bag)) for bag in bags} == {bag.name: 5 for bag in bags}
