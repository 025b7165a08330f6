import cv2
import numpy as np
import pytest
from board_frames import BOARD, frame
from camera_encodings import BAYER, COLOUR, ENCODINGS, encode, zstd_transport
from hypothesis import given
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.formats.images.encodings import (
    compressed_size,
    decode_compressed_grey,
    decode_compressed_pixels,
    decode_grey,
)


def corner_shift_px(image):
    return np.abs(BOARD.detect(image).pixels - BOARD.detect(frame(0)).pixels).max()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_corners_of_mono8(encoding):
    plain = decode_grey(**encode(frame(0), encoding))
    assert corner_shift_px(plain) < (0.06 if encoding in BAYER else 0.01)
    for bits, big_endian, padding in ((16, True, 0), (12, True, 7), (10, False, 16)):
        image = decode_grey(**encode(frame(0), encoding, bits=bits, big_endian=big_endian, padding=padding))
        assert np.abs(image.astype(int) - plain).max() <= 1


@pytest.mark.parametrize("encoding", COLOUR + BAYER)
def test_red_and_blue_are_not_swapped(encoding):
    image = decode_grey(**encode(np.full((32, 32), 250, np.uint8), encoding, bits=8, tint=(1, 0, 0)))
    assert np.abs(image - 0.299 * 250).max() < 1.5


def test_nv21_whose_step_counts_the_chroma():
    fields = encode(frame(0), "nv21")
    assert np.array_equal(decode_grey(**fields | {"step": fields["width"] * 3 // 2}), frame(0))


def test_a_thermal_cameras_narrow_range_and_a_hot_pixel():
    deep = 7000 + 2 * frame(0).astype(np.uint16)
    deep[5, 5] = 65535
    assert np.ptp(to_grey8(deep)[20:]) > 200
    assert corner_shift_px(to_grey8(deep)) < 0.02


def test_floats_that_are_not_finite():
    floats = frame(0) / 255
    floats[:3, :3], floats[9, 9] = np.nan, np.inf
    assert corner_shift_px(to_grey8(floats)) < 0.02


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"encoding": "h264"}, "'h264' is not known"),
        ({"step": 100}, "a step of 100"),
        ({"data": b"short"}, "has 5 bytes"),
        ({"width": 0}, "0x360"),
        ({"width": 2**31, "height": 2**31}, "past the limit"),
    ],
)
def test_a_malformed_image_is_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        decode_grey(**encode(frame(0), "mono8") | change)


@given(st.sampled_from(ENCODINGS), st.integers(16, 21), st.integers(0, 200), st.integers(0, 4000), st.booleans())
def test_any_bytes_give_an_image_or_a_refusal(encoding, side, step, length, big_endian):
    try:
        image = decode_grey(np.random.default_rng(length).bytes(length), encoding, side, side, step, big_endian)
    except InputError as error:
        assert "bytes" in str(error)
    else:
        assert (image.shape, image.dtype) == ((side, side), np.uint8)


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_compressed_images_whole_and_damaged(suffix):
    data = cv2.imencode(suffix, cv2.cvtColor(frame(0), cv2.COLOR_GRAY2BGR))[1].tobytes()
    assert corner_shift_px(decode_compressed_grey(data)) < 0.05
    for damaged in (data[: len(data) // 2], b"", b"not an image"):
        with pytest.raises(InputError, match="damaged"):
            decode_compressed_grey(damaged)


def test_a_compressed_mosaic_is_demosaiced():
    fields = encode(frame(0), "bayer_grbg8", tint=(0.9, 1, 0.4))
    mosaic = np.frombuffer(fields["data"], np.uint8).reshape(frame(0).shape)
    image = decode_compressed_grey(cv2.imencode(".png", mosaic)[1], "bayer_grbg8; png compressed ")
    assert np.array_equal(image, decode_grey(**fields))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_zstd_message_is_its_raw_twin(encoding):
    fields = encode(frame(0)[:32, :48], encoding, big_endian=True, padding=4, tint=(1, 0.5, 0.2))
    data = zstd_transport(fields)
    assert np.array_equal(decode_compressed_grey(data, "zstd"), decode_grey(**fields))
    assert (decode_compressed_pixels(data, "zstd")[1], compressed_size(data, "zstd")) == (encoding, (48, 32))
    with pytest.raises(InputError, match="damaged"):
        decode_compressed_grey(data[:-20], "zstd")


def test_a_zstd_message_that_is_packed_with_zstd():
    data = zstd_transport(encode(frame(0), "mono8"), pytest.importorskip("backports.zstd").compress)
    assert np.array_equal(decode_compressed_grey(data, "zstd"), frame(0))


def test_a_mosaic_that_was_made_grey_is_not_demosaiced_again():
    data = cv2.imencode(".jpg", frame(0))[1]
    assert np.array_equal(decode_compressed_grey(data, "bayer_rggb8; jpeg compressed mono8"), cv2.imdecode(data, 0))
    assert decode_compressed_pixels(data, "bayer_rggb8; jpeg compressed mono8")[1] == "mono8"
    assert decode_compressed_pixels(data, "bayer_rggb8; jpeg compressed ")[1] == "bayer_rggb8"


@pytest.mark.parametrize(
    ("image_format", "suffix", "stored"),
    [
        ("rgb8; tiff compressed ", ".tiff", "rgb8"),
        ("rgb16; tiff compressed ", ".tiff", "rgb16"),
        ("rgba8; tiff compressed ", ".tiff", "rgba8"),
        ("bgr8; tiff compressed ", ".tiff", "bgr8"),
        ("rgb8; jpeg compressed bgr8", ".jpg", "bgr8"),
        ("rgba16; png compressed bgr16", ".png", "bgr16"),
        ("bayer_rggb8; jpeg compressed bgr8", ".jpg", "bgr8"),
        ("bgr8; jpeg compressed rgb8", ".jpg", "rgb8"),
        ("jpeg", ".jpg", "bgr8"),
    ],
)
def test_red_stays_red_in_every_format_that_image_transport_writes(image_format, suffix, stored):
    fields = encode(np.full((32, 32), 250, np.uint8), stored, bits=8, tint=(1, 0, 0))
    data = cv2.imencode(suffix, np.frombuffer(fields["data"], "u2" if "16" in stored else "u1").reshape(32, 32, -1))[1]
    assert np.abs(decode_compressed_grey(data, image_format) - 0.299 * 250).max() < 1.5
    pixels, encoding = decode_compressed_pixels(data, image_format)
    assert encoding == stored and pixels[:, :, stored.index("r")].min() > 245
