"""Each image's one grey level tells its camera and instant, so a wrong pair shows in the pixels."""

import cv2
import numpy as np
import pytest
from recordings import write_archive, write_bag, write_video

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.rig_inputs.by_name import pair_by_name
from hybrid_calib_ros.formats.rig_inputs.by_stamp import pair_by_stamp
from hybrid_calib_ros.formats.rig_inputs.opening import open_rig_images

TAKEN = ([1, 2, 3, 5, 6, 7, 8, 9, 10, 11], [1, 3, 4, 5, 6, 7, 8, 9, 10, 11])  # as many, but not the same
BOTH = [1, 3, 5, 6, 7, 8, 9, 10, 11]
NANOSECONDS = 1403715273262142976


def image(camera, instant):
    return np.full((16, 24), 100 * camera + 8 * instant, np.uint8)


def write(folder, name_of):
    for camera, instants in enumerate(TAKEN):
        for instant in instants:
            path = folder / name_of(camera, instant)
            path.parent.mkdir(parents=True, exist_ok=True)
            cv2.imwrite(str(path), image(camera, instant))
    return folder


def paired(images):
    """The instant of each pair, after checking that it has one image of each camera, in their order."""
    levels = np.array([[each[name].mean() for name in images.sources] for each in images.instants()])
    assert np.abs(levels[:, 1] - levels[:, 0] - 100).max() < 3
    return (levels[:, 0] / 8).round().tolist()


def side(camera):
    return ("left", "right")[camera]


LAYOUTS = {
    "sides": (lambda c, i: f"{side(c)}{i:02d}.jpg", "left right"),
    "padded on one side": (lambda c, i: f"{side(c).upper()}{i:0{3 * c + 1}d}.png", "left right"),
    "in folder and file": (lambda c, i: f"{side(c)}/{side(c)}_p{i // 3}_{i % 3}.png", "left right"),
    "folders": (lambda c, i: f"cam{c}/{i}.jpg", "cam0 cam1"),
    "camera last": (lambda c, i: f"{i}_{c}.jpg", "cam0 cam1"),
    "camera first": (lambda c, i: f"{c + 1}-{i}.jpg", "cam1 cam2"),
    "kinds": (lambda c, i: f"{i:04d}_{('color', 'ir')[c]}.png", "color ir"),
    "position": (lambda c, i: f"Position{100 + i}_Camera{c + 1:02d}.bmp", "cam1 cam2"),
    "frame": (lambda c, i: f"frame{i:03d}-camera{c}.jpg", "cam0 cam1"),
    "a folder an instant": (lambda c, i: f"pose {i}/{side(c)}.png", "left right"),
    "bare folders an instant": (lambda c, i: f"{i}/{c}.png", "cam0 cam1"),
    "named instants": (lambda c, i: f"{'abcdefghijkl'[i]}/{side(c)}.png", "left right"),
    "EuRoC": (lambda c, i: f"mav0/cam{c}/data/{NANOSECONDS + i * 10**8}.png", "cam0 cam1"),
    "EuRoC, 20 ms apart": (lambda c, i: f"mav0/cam{c}/data/{NANOSECONDS + (5 * i + c) * 2 * 10**7}.png", "cam0 cam1"),
    "seconds": (lambda c, i: f"{side(c)}/{1305031102 + i / 7 + c / 300:.6f}.png", "left right"),
    "dates": (lambda c, i: f"{side(c)}_2024-05-06_12-30-{i:02d}.{100 + 9 * c}.png", "left right"),
    "two makes": (lambda c, i: ("a/IMG_{:04d}.JPG", "b/DSC{:05d}.jpg")[c].format(i), "a_img b_dsc"),
    "camel case": (lambda c, i: f"img{'LR'[c]}{i}.png", "l r"),
    "serial numbers": (lambda c, i: f"{(18284509, 18285621)[c]}-{i}.png", "cam18284509 cam18285621"),
    "KITTI": (lambda c, i: f"image_0{c}/data/{i:010d}.png", "cam0 cam1"),
    "'camera' before the instant": (lambda c, i: f"{side(c)}_camera_{i}.png", "left right"),
}


@pytest.mark.parametrize(("name_of", "cameras"), LAYOUTS.values(), ids=LAYOUTS)
def test_photographs_are_paired_as_people_file_them(tmp_path, name_of, cameras):
    cv2.imwrite(str(write(tmp_path, name_of) / "board.png"), image(0, 0))
    images = open_rig_images([tmp_path])
    assert (list(images.sources), paired(images)) == (cameras.split(), BOTH)
    assert sum("no partner" in line for line in images.describe()) == 2


def test_each_camera_as_an_input_of_its_own_keeps_the_order_given(tmp_path):
    write(tmp_path, lambda c, i: f"{('top', 'bottom')[c]}/images/{('a', 'b')[c]}{c}_{i:0{c + 1}d}.png")
    images = open_rig_images([tmp_path / "top/images", tmp_path / "bottom/images"])
    assert (list(images.sources), paired(images)) == (["top", "bottom"], BOTH)


@pytest.mark.parametrize("pattern", ["*", "*/*"])
def test_a_shell_s_wildcard_gives_the_same_as_the_folder(tmp_path, pattern):
    write(tmp_path, LAYOUTS["a folder an instant"][0])
    assert paired(open_rig_images(sorted(tmp_path.glob(pattern)))) == BOTH


def test_ros_s_archive_in_any_order(tmp_path):
    files = {f"{side(c)}-{i:04d}.png": image(c, i) for c in (1, 0) for i in TAKEN[c][:: 1 - 2 * c]}
    assert paired(open_rig_images([write_archive(tmp_path / "calibrationdata.tar.gz", files)])) == BOTH


def test_cameras_are_chosen_by_name_or_named_in_order(tmp_path):
    write(tmp_path, LAYOUTS["sides"][0])
    first = next(open_rig_images([tmp_path], cameras={"right": (), "left": ()}).instants())
    assert first["right"].mean() > first["left"].mean()
    named = open_rig_images([tmp_path], cameras={"b": (), "a": ()})
    assert (paired(named), "took left as b, right as a" in named.describe()) == (BOTH, True)
    with pytest.raises(InputError, match="which is which"):
        open_rig_images([tmp_path], cameras={"right": (), "other": ()})


def test_a_kinect_s_single_runs_reuse_the_numbers_and_stay_apart():
    names = {kind: [f"000{i}_{run}{kind}.png" for run in ("", "sync_") for i in range(4)] for kind in ("color", "ir")}
    pairing = pair_by_name(names)
    assert (pairing.shared, len(pairing.instants)) == ([f"000{i}_sync" for i in range(4)], 12)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([f"{a}_{b}.png" for a in range(3) for b in range(4)], "ambiguous which part"),
        ([f"{side(c)}/IMG_{40 * c + i}.png" for c in (0, 1) for i in range(4)], "never paired by their order"),
        ([f"{side(c)}{i}.png" for c in (0, 1) for i in range(4)] + ["left02.jpg"], "both name the same instant"),
        ([f"cam{c}/{NANOSECONDS + (i + 90 * c) * 10**9}.png" for c in (0, 1) for i in range(4)], "different clocks"),
        ([f"cam{c}/{NANOSECONDS + (5 * i + c) * 10**8}.png" for c in (0, 1) for i in range(4)], "lie 100 ms apart"),
        ([f"{i}.png" for i in range(5)], "one camera's images"),
        ([f"WIN_20240506_12_{30 + i // 3}_{17 * i % 60:02d}_Pro.png" for i in range(9)], "one camera's images"),
    ],
)
def test_what_cannot_be_paired_says_why(tmp_path, names, cause):
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        cv2.imwrite(str(tmp_path / name), image(0, 0))
    with pytest.raises(InputError, match=cause):
        open_rig_images([tmp_path])


@pytest.mark.parametrize(("rate_hz", "late_ms"), [(30, 0), (30, 10), (10, 30), (10, 50)])
def test_a_lost_frame_does_not_shift_the_stamps_pairs(rate_hz, late_ms):
    stamps = {
        side(c): {str(i): 1.7e9 + i / rate_hz + c * late_ms / 1000 for i in range(40) if late_ms == 50 or i != 5 + c}
        for c in (0, 1)
    }
    pairing = pair_by_stamp(stamps)
    pairs = [pairing.instants[instant] for instant in pairing.shared]
    assert len(pairs) >= 38 and all(each["left"] == each["right"] for each in pairs)
    assert [f"by {late_ms} ms" in warning for warning in pairing.warnings] == [True] * bool(late_ms)


def test_stamps_that_stand_still_pair_nothing():
    with pytest.raises(InputError, match="stamps of left repeat"):
        pair_by_stamp({side(c): dict.fromkeys("abcd", 5.0) for c in (0, 1)})


def test_a_bag_s_cameras_are_found_and_paired_by_stamp(tmp_path):
    cameras = {f"/zed/{side(c)}/image_raw" + "/compressed" * c: c for c in (1, 0)}
    topics = {topic: [image(c, i) for i in TAKEN[c]] for topic, c in cameras.items()}
    stamps_s = {topic: [i / 10 + 0.02 * c for i in TAKEN[c]] for topic, c in cameras.items()}
    others = dict.fromkeys(("/zed/left/image_rect", "/zed/depth/image_raw"), [image(0, 0)] * 3)
    bag = write_bag(tmp_path, "mcap", topics | others, stamps_s=stamps_s)
    images = open_rig_images([bag])
    assert (list(images.sources), paired(images)) == (["left", "right"], BOTH)
    assert "by 20 ms" in images.pairing.warnings[0]
    assert [each["left"][0, 0] // 8 for each in images.instants(most=3)] == [1, 7, 11]
    assert list(open_rig_images([bag], topics=list(cameras)).sources) == ["right", "left"]
    with pytest.raises(InputError, match="the image topics are /zed/depth"):
        open_rig_images([bag], topics=["/zed/left/image_raw", "/absent"])


def test_a_folder_of_videos(tmp_path):
    for camera in (0, 1):
        write_video(tmp_path / f"{side(camera)}.avi", [image(camera, i) for i in range(6 + camera)])
    images = open_rig_images([tmp_path])
    assert (list(images.sources), paired(images)) == (["left", "right"], list(range(6)))


@pytest.mark.parametrize("axis", [0, 1])
def test_frames_of_twice_a_rig_s_size_are_split(tmp_path, axis):
    video = write_video(tmp_path / "a.avi", [np.concatenate([image(0, i), image(1, i)], axis) for i in range(4)])
    images = open_rig_images([video], sizes={"cam0": (24, 16), "cam1": (24, 16)})
    assert (list(images.sources), paired(images)) == (["cam0", "cam1"], [0, 1, 2, 3])
    with pytest.raises(InputError, match="not twice the size"):
        open_rig_images([video], sizes={"cam0": (64, 48), "cam1": (64, 48)})


@pytest.mark.parametrize("names", [("l.png", "r.png"), ("7_0.png", "7_1.png"), ("shot_3.png", "snap 9.png")])
def test_a_known_rig_takes_a_single_pair(tmp_path, names):
    for camera, name in enumerate(names):
        cv2.imwrite(str(tmp_path / name), image(camera, 1))
    sizes = dict.fromkeys(("left", "right"), (24, 16))
    assert paired(open_rig_images([tmp_path / name for name in names], sizes=sizes)) == [1]
