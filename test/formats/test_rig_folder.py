import json
import os
from dataclasses import replace

import numpy as np
import pytest
import yaml
from known_rigs import mounted, true_rig

import hybrid_calib_ros as hc
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import result_folder, rig_folder, rig_json
from hybrid_calib_ros.formats.rig_folder import (
    camera_folders,
    check_rig_writable,
    is_rig,
    read_rig_folder,
    write_rig_folder,
)

PAIR = {"left": "wide", "right": "wide"}


@pytest.fixture(autouse=True)
def short_reports(monkeypatch):
    monkeypatch.setattr(result_folder, "_report", lambda record: record.id)
    monkeypatch.setattr(rig_folder, "_report", lambda record, links, photograph: record.id)


def renewed(rig):
    cameras = {name: replace(camera, id="f" * 32) for name, camera in rig.cameras.items()}
    return replace(rig, id="f" * 32, cameras=cameras)


def projection(folder):
    return yaml.safe_load((folder / "camera_info.yaml").read_text())["projection_matrix"]["data"]


def test_a_rig_comes_back_exactly_and_each_camera_loads_alone(tmp_path):
    rig = replace(true_rig({"../left": "wide", "右 <b>": "wide"}), kept_intrinsics=("../left",), mended_from="a" * 32)
    assert write_rig_folder(rig, tmp_path) == tmp_path
    back = read_rig_folder(tmp_path)
    assert rig_json.encode(back) == rig_json.encode(rig)
    for field in ("id", "mounts", "overlaps", "verdict", "kept_intrinsics", "mended_from", "rms_px"):
        assert getattr(back, field) == getattr(rig, field)
    assert np.array_equal(back.camera_from_rig["右 <b>"], rig.camera_from_rig["右 <b>"])
    assert hc.load(tmp_path / "右_b").camera_name == "右 <b>"
    left, right = projection(tmp_path / "left"), projection(tmp_path / "右_b")
    assert left[3] == 0 and -right[3] / right[0] == pytest.approx(rig.baseline_m(*rig.cameras))
    assert is_rig(tmp_path) and is_rig(tmp_path / "rig.json")
    assert not any(map(is_rig, (tmp_path / "left", tmp_path / "left/calibration.json", tmp_path / "none", "a\0")))
    with pytest.raises(InputError, match="holds a rig"):
        hc.load(tmp_path)
    for path in (tmp_path / "left", tmp_path / "left/calibration.json"):
        with pytest.raises(InputError, match="one camera's calibration"):
            read_rig_folder(path)
    with pytest.raises(InputError, match="folder of its own"):
        check_rig_writable(tmp_path / "left", PAIR)


def test_cameras_that_look_apart_each_keep_their_own_camera_info(tmp_path):
    write_rig_folder(true_rig(PAIR, [mounted((0, 0, -0.1), (0, 180, 0))]), tmp_path)
    assert projection(tmp_path / "right")[3] == 0


def test_any_names_give_distinct_folders_inside_the_rig():
    names = ["Left", "left", "/left/", "..", "", "NUL", "last-attempt", "rig.json", "a\0/b", "é" * 999, "é" * 998]
    folders = list(camera_folders(names).values())
    assert folders[:9] == [
        "Left",
        "left-2",
        "left-3",
        "camera",
        "camera-2",
        "NUL-2",
        "last-attempt-2",
        "rig_json",
        "a_b",
    ]
    assert folders[9] != folders[10] and len(folders[10].encode()) < 255


def test_no_kill_leaves_old_beside_new(tmp_path, monkeypatch):
    old, states = true_rig(PAIR), []
    write_rig_folder(old, tmp_path)

    def watched(step):
        def then_look(*arguments, **options):
            step(*arguments, **options)
            ids = [json.loads(path.read_text())["id"] for path in tmp_path.glob("**/*.json")]
            assert (tmp_path / "rig.json").exists()
            states.append({identity == "f" * 32 for identity in ids})

        return then_look

    monkeypatch.setattr(os, "replace", watched(os.replace))
    monkeypatch.setattr(os, "unlink", watched(os.unlink))
    write_rig_folder(renewed(old), tmp_path)
    assert len(states) >= 5 and all(len(state) == 1 for state in states) and states[-1] == {True}


def test_a_full_disk_leaves_the_old_rig_whole(tmp_path, monkeypatch):
    write_rig_folder(true_rig(PAIR), tmp_path)
    before, room = {path: path.read_bytes() for path in tmp_path.glob("**/*.*")}, iter(range(3))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        write_rig_folder(renewed(true_rig(PAIR)), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.glob("**/*.*")} == before


def test_a_failure_goes_beside_a_usable_rig_and_a_success_clears_it_and_cameras_that_left(tmp_path):
    good = true_rig(PAIR)
    write_rig_folder(good, tmp_path)
    assert write_rig_folder(renewed(true_rig(PAIR, level="failed")), tmp_path) == tmp_path / "last-attempt"
    assert read_rig_folder(tmp_path).id == good.id and not list(tmp_path.glob("last-attempt/*/camera_info.yaml"))
    write_rig_folder(true_rig({"left": "wide", "rear": "wide"}), tmp_path)
    assert not (tmp_path / "last-attempt").exists()
    assert [path.name for path in (tmp_path / "right").iterdir()] == ["corners.csv"]


def test_a_failure_spares_cameras_that_were_calibrated_there_alone(tmp_path):
    failed = true_rig(PAIR, level="failed")
    result_folder.write_result_folder(failed.cameras["left"], tmp_path / "left")
    assert write_rig_folder(failed, tmp_path) == tmp_path / "last-attempt"
    assert (tmp_path / "left/camera_info.yaml").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda rig: rig.update(format_version=2), "upgrade"),
        (lambda rig: rig["calibrations"].pop(), "one for each of the 2 cameras"),
        (lambda rig: rig["calibrations"][1].pop("table"), r"calibrations\[1\].table is missing"),
        (lambda rig: rig["cameras"][1].update(name="left"), "must be unique"),
        (lambda rig: rig["cameras"][1].update(camera_from_rig=[1] * 16), "a rotation and a translation"),
        (lambda rig: rig["overlaps"][0].update(second="left"), "must be one of right"),
        (lambda rig: rig["overlaps"][0].update(turn_std_rad=[0, -1, 0]), "negative"),
    ],
)
def test_damage_is_named(damage, cause):
    document = json.loads(rig_json.encode(true_rig(PAIR)))
    damage(document)
    with pytest.raises(InputError, match=f"^here: .*{cause}"):
        rig_json.decode(json.dumps(document), "here")
