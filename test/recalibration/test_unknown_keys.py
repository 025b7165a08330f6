"""A robot on this release must not strip what a newer one wrote."""

import json
import math

import pytest
from solved_rigs import mended, stored_rig

import hybrid_calib_ros as hc
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.gate.rig_lenses import RigLenses
from hybrid_calib_ros.recalibration.store import RIG_HISTORY, Store, camera_folder
from hybrid_calib_ros.recalibration.store.renaming import named_as


def from_a_newer_release(value, path=""):
    """With one more key in every object, but for those whose keys are the names of models and of parameters."""
    if isinstance(value, list):
        return [from_a_newer_release(item, f"{path}/{index}") for index, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    more = {} if path.endswith(("/models", "/parameter_std")) else {"newer": {"of": path, "é": [{"a": None}, 2**70]}}
    return {key: from_a_newer_release(item, f"{path}/{key}") for key, item in value.items()} | more


def newer(result):
    document = from_a_newer_release(json.loads(result.to_json()))
    return document, result_json.decode(json.dumps(document))


@pytest.mark.parametrize("result", [stored_rig, lambda: stored_rig().cameras["left"]], ids=["rig", "camera"])
def test_a_store_and_a_folder_keep_every_key(tmp_path, result):
    document, record = newer(result())
    store = Store(tmp_path / "history")
    store.add(record)
    assert json.loads(store.load().text) == document
    saved = type(result()).from_json(json.dumps(document)).save(tmp_path / "result")
    assert [json.loads(path.read_text()) for path in saved.glob("*.json")] == [document]


def test_they_outlive_new_names_and_a_mend():
    rig = newer(stored_rig())[1]
    written = json.loads(result_json.encode(mended(named_as(rig, ("front", "right")), (1e-3, 0, 0))))
    assert written["cameras"][0]["name"] == "front" and written["mended_from"]
    holders = written, written["cameras"][1], written["overlaps"][0], written["calibrations"][1]["views"][2]
    assert [each["newer"]["of"] for each in holders] == ["", "/cameras/1", "/overlaps/0", "/calibrations/1/views/2"]


def test_a_lens_takes_its_own_into_its_cameras_store(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    document, rig = newer(stored_rig())
    Store(camera_folder("rig") / RIG_HISTORY).add(rig)
    store = Store(camera_folder("right") / "history")
    RigLenses(Gate(store), "right").take_in()
    assert json.loads(store.load().text) == document["calibrations"][1]


def test_a_kept_lens_loses_only_those_of_its_former_views():
    rig = stored_rig()
    views = {name: own.observations.with_views(own.observations.views[-5:]) for name, own in rig.cameras.items()}
    left = json.loads(hc.calibrate_rig(views, intrinsics=newer(rig)[1].cameras).cameras["left"].to_json())
    assert "newer" in left and "newer" in left["table"] and "newer" not in left["views"][0]


def test_odd_values_do_not_keep_a_result_from_being_stored():
    text = stored_rig().cameras["left"].to_json()
    deep = '{"a":' * 400 + "1" + "}" * 400
    odd = text.replace("{", f'{{"nan": {json.dumps([math.nan, 1])}, "huge": 1e999, "deep": {deep},', 1)
    written = json.loads(result_json.encode(result_json.decode(odd)))
    assert (written["nan"], written["huge"], written["deep"]) == ([None, 1], None, json.loads(deep))
