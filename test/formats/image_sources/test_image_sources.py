import io
import os
import shutil
import struct
import tarfile

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import write_archive, write_bag, write_video

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources import open_images
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, decode_image_file

IMAGES = [np.add.outer(np.arange(48), 2 * np.arange(64) + 30 * index).astype(np.uint8) for index in range(3)]
PNG, JPEG = (cv2.imencode(suffix, IMAGES[0])[1].tobytes() for suffix in (".png", ".jpg"))


def loaded(path, topic=None):
    return {frame.name: frame.load() for frame in open_images(path, topic).frames()}


def assert_same_images(images, expected=IMAGES, grey_levels=0):
    assert np.abs(np.array(list(images.values()), float) - expected).max() <= grey_levels


def test_a_folder_as_people_leave_it(tmp_path):
    folder = tmp_path / os.fsdecode(b"[3] 100% *\xe9 \xe7\x9b\xb8") / "cam0"
    (folder / "old.png").mkdir(parents=True)
    names = ["1.PNG", "2.Jpeg", "3.tif", "9.bmp", "10.pgm", "11.webp"]
    for name in names:
        (folder / name).write_bytes(cv2.imencode("." + name.split(".")[1].lower(), IMAGES[0])[1].tobytes())
    for stray in ("._1.PNG", ".DS_Store", "Thumbs.db", "notes.txt"):
        (folder / stray).write_text("stray")
    images = loaded(folder.parent)
    assert list(images) == names
    assert_same_images(images, IMAGES[0], grey_levels=2)


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_deep_images_keep_their_contrast(bits):
    image = decode_image_file(cv2.imencode(".png", IMAGES[2].astype(np.uint16) << (bits - 8))[1].tobytes())
    assert image.dtype == np.uint8
    assert np.ptp(image) >= np.ptp(IMAGES[2])
    assert np.corrcoef(image.ravel(), IMAGES[2].ravel())[0, 1] > 0.999


def test_a_phone_s_orientation_tag_and_appended_video_change_nothing():
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x112, 3, 1, 6, 0, 0)
    turned = JPEG[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + JPEG[2:] + b"video\xff\xda"
    assert cv2.imdecode(np.frombuffer(turned, np.uint8), cv2.IMREAD_GRAYSCALE).shape == (64, 48)
    assert np.array_equal(decode_image_file(turned), decode_image_file(JPEG))


@given(st.sampled_from([PNG, JPEG]), st.floats(0, 0.9))
def test_an_image_that_is_cut_short_is_refused(data, share):
    with pytest.raises(InputError, match="damaged"):
        decode_image_file(data[: int(share * len(data))])


@pytest.mark.parametrize(
    ("files", "given", "cause"),
    [
        ([], "", "holds no images.*nor anything else"),
        (["notes.txt"], "", "holds no images.*only notes.txt"),
        (["a.HEIC"], "", "cannot read .HEIC files"),
        (["cam0/a.png", "cam1/a.png"], "", "images in 2 folders.*cam0.*cam1"),
        (["left01.png", "right01.png"], "", "two cameras.*--topic left"),
        (["a.zip"], "a.zip", "unpack it first"),
        (["a.mp4"], "a.mp4", "video is damaged"),
        (["a.tar.gz"], "a.tar.gz", "not a tar archive"),
        ([], "absent", "No such file"),
    ],
)
def test_unusable_input_is_named(tmp_path, files, given, cause):
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("text")
    with pytest.raises(InputError, match=cause):
        open_images(tmp_path / given)


@pytest.mark.parametrize("name", ["clip.AVI", "100%d \udce9.avi"])
def test_video(tmp_path, name):
    write_video(tmp_path / "written.avi", IMAGES, rate_hz=5).rename(tmp_path / name)
    source = open_images(tmp_path / name)
    assert (source.is_recording, source.count) == (True, 3)
    assert [frame.time_s for frame in source.frames()] == [0, 0.2, 0.4]
    assert_same_images(loaded(tmp_path / name), grey_levels=6)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_bags_and_their_one_image_topic(tmp_path, storage, compressed):
    bag = write_bag(tmp_path, storage, {"/cam/image_raw" + "/compressed" * compressed: IMAGES})
    assert_same_images(loaded(bag))
    assert np.diff([frame.time_s for frame in open_images(bag).frames()]) == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_ros2_bag_without_its_metadata(tmp_path, storage):
    bag = write_bag(tmp_path, storage, {"/image": IMAGES})
    assert_same_images(loaded(bag / "metadata.yaml"))
    (bag / "metadata.yaml").unlink()
    assert_same_images(loaded(bag))
    file = next(bag.iterdir())
    assert_same_images(loaded(file))
    os.truncate(file, 100)
    with pytest.raises(InputError, match="cannot read the bag"):
        loaded(file)


def test_several_topics_need_a_choice_but_a_compressed_twin_does_not(tmp_path):
    bag = write_bag(tmp_path, "mcap", {"/left/image": IMAGES, "/right/image/compressed": IMAGES[::-1]})
    with pytest.raises(InputError, match=r"--topic: /left/image \(3 images\), /right/image/compressed"):
        open_images(bag)
    with pytest.raises(InputError, match="no images on /rear"):
        open_images(bag, "/rear")
    assert_same_images(loaded(bag, "right/image"), IMAGES[::-1])
    shutil.rmtree(bag)
    assert_same_images(loaded(write_bag(tmp_path, "mcap", {"/image": IMAGES, "/image/compressed": IMAGES[::-1]})))
    with pytest.raises(InputError, match=r"no Image or CompressedImage.*/chatter"):
        open_images(write_bag(tmp_path, "ros1", {}))


def test_a_stereo_archive(tmp_path):
    files = {f"{side}-{index:04d}.png": IMAGES[index] for side in ("left", "right") for index in range(3)}
    archive = write_archive(tmp_path / "calibrationdata.tar.gz", files)
    with pytest.raises(InputError, match="--topic left"):
        open_images(archive)
    assert list(loaded(archive, "Right")) == list(files)[3:]
    assert_same_images(loaded(archive, "left"))


def test_archive_members_are_only_read_whatever_their_names(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    names = ["../up.png", str(tmp_path / "absolute.png")]
    with tarfile.open("a.tar", "w") as archive:
        for name in (*names, "link.png"):
            member = tarfile.TarInfo(name)
            if name in names:
                member.size = len(PNG)
            else:
                member.type, member.linkname = tarfile.SYMTYPE, names[0]
            archive.addfile(member, io.BytesIO(PNG))
    assert list(loaded("a.tar")) == names
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.tar", "inner"]


def test_an_archive_that_breaks_off_gives_its_first_images(tmp_path):
    noise = np.random.default_rng(0).integers(0, 255, (6, 200, 200), np.uint8)
    archive = write_archive(tmp_path / "a.tgz", {f"{index}.png": image for index, image in enumerate(noise)})
    os.truncate(archive, int(0.6 * archive.stat().st_size))
    frames = open_images(archive).frames()
    assert np.array_equal(next(frames).load(), noise[0])
    with pytest.raises(DamagedEnd, match="cut short"):
        list(frames)
