import pytest

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.plan import CALIBRATE_ARGUMENTS, PUBLISH_ARGUMENTS, arguments_of, plan


def calibrating(**given):
    return plan(CALIBRATE_ARGUMENTS, given)


def test_no_argument_is_needed_and_none_overrides_the_config():
    assert [(node.name, node.namespace, node.image_topic, node.parameters) for node in calibrating()] == [
        (name, "/camera/hybrid_calib", "/camera/image_raw", {}) for name in ("capture", "calibration", "publisher")
    ]


@pytest.mark.parametrize(
    "topics", ["/l/image_raw,/s/right", "[l/image_raw/compressed, 's/right']", "/l/image s/right/"]
)
def test_each_camera_has_its_own_namespace_store_and_folder(topics):
    nodes = calibrating(image=topics, output="out", nodes="calibration")
    assert [(node.namespace, node.parameters) for node in nodes] == [
        ("/l/hybrid_calib", {"camera_name": "l", "output": "out/l"}),
        ("/s/right/hybrid_calib", {"camera_name": "s_right", "output": "out/s_right"}),
    ]
    (alone,) = plan(PUBLISH_ARGUMENTS, {"image": "/s/right"})
    assert (alone.name, alone.namespace) == ("publisher", nodes[1].namespace)


def test_a_simulated_camera_shows_the_same_board_and_keeps_out_of_the_real_store():
    nodes = {node.name: node.parameters for node in calibrating(simulate="True", size="9X7", rectify="yes")}
    assert nodes["capture"]["size"] == nodes["simulated_camera"]["size"] == "9X7"
    assert nodes["publisher"] == {"camera_name": "simulated_camera"} and "rectify" in nodes


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"image": ""}, "must name a topic"),
        ({"image": "/a/../b"}, "not a topic"),
        ({"image": "/a/image,/a/image_raw"}, "would share"),
        ({"image": "/a/b/image,/a_b/image"}, "would share"),
        ({"image": "/a,/b", "camera_name": "one"}, "one word for each"),
        ({"nodes": "capture,solver"}, "nodes must list"),
        ({"simulate": "maybe"}, "true or false"),
        ({"use_sim_time": "later"}, "use_sim_time must be true or false"),
        ({"rig": "true"}, "a rig needs 2 to"),
        ({"rig": "true", "image": "/a,/b", "camera_name": "0,1"}, "no digit first"),
        ({"rig": "true", "image": "/a,/a/compressed", "namespace": "x,y"}, "needs its own image topic"),
        ({"rig": "true", "image": "/a,/b", "rig_namespace": "a/hybrid_calib"}, "is a camera's namespace"),
        ({"image": "/a,/b", "intrinsics": "driver"}, "add rig:=true"),
    ],
)
def test_bad_arguments_are_named(given, cause):
    with pytest.raises(InputError, match=cause):
        calibrating(**given)


@pytest.mark.parametrize(("parent", "prefix"), [("", ""), ("/stereo", "stereo_")])
def test_a_rig_has_one_of_each_node(parent, prefix):
    topics = f"{parent}/left/image_raw,{parent}/right/image_raw"
    *nodes, rectify = calibrating(image=topics, rig="true", rectify="true", output="out")
    assert [(node.name, node.executable, node.namespace) for node in nodes] == [
        (name, f"rig_{name}", f"{parent}/hybrid_calib_rig") for name in ("capture", "calibration", "publisher")
    ]
    assert nodes[1].parameters == {
        "images": topics,
        "camera_names": f"{prefix}left,{prefix}right",
        "camera_namespaces": f"{parent}/left/hybrid_calib,{parent}/right/hybrid_calib",
        "rig_name": f"rig_{prefix}left_{prefix}right",
        "output": "out",
    }
    assert (rectify.executable, rectify.parameters) == ("rectify", nodes[2].parameters)
    (daily,) = plan(PUBLISH_ARGUMENTS, {"image": topics, "rig": "true"})
    assert (daily.namespace, daily.parameters, daily.spare) == (nodes[2].namespace, nodes[2].parameters, False)


def test_only_the_same_real_cameras_share_a_rigs_store():
    def store(*cameras, **given):
        return calibrating(image=",".join(cameras), rig="true", **given)[0].parameters["rig_name"]

    assert store("/l", "/r") == store("/r", "/l") != store("/l", "/back")
    assert store("/l", "/r", simulate="true") == "simulated_rig_l_r"
    many = [f"/sensors/surround/camera_{number}" for number in range(9)]
    assert store(*many) != store(*many[:-1]) and len(store(*many)) <= 64


def test_one_page_shows_each_camera_and_a_rig_as_one():
    def page_of(**given):
        nodes = calibrating(image="/l/image,/r/image", **given)
        return [(node.namespace, node.parameters) for node in nodes if node.executable == "page"]

    assert page_of(page="true") == [("/l/hybrid_calib", {"cameras": "/l/hybrid_calib,/r/hybrid_calib"})]
    assert page_of(rig="true", page_port="80") == [
        ("/hybrid_calib_rig", {"cameras": "/hybrid_calib_rig", "port": "80"})
    ]
    assert not page_of() and not page_of(page="false", page_host="0.0.0.0")
    assert [node.name for node in calibrating(nodes="page")] == ["page"]


def test_a_rig_is_watched_only_on_request_and_mended_only_on_another():
    def watch_of(**given):
        nodes = plan(PUBLISH_ARGUMENTS, {"image": "/l,/r", "rig": "true"} | given)
        return [node.parameters.get("mend") for node in nodes if node.executable == "watch"]

    assert [watch_of(), watch_of(watch="true"), watch_of(mend="true")] == [[], [None], ["true"]]
    assert not watch_of(watch="false", mend="true") and not watch_of(rig="false", watch="false")
    with pytest.raises(InputError, match="watch is for a rig"):
        watch_of(rig="false", watch="true")


def test_only_the_publisher_of_a_calibration_is_spare():
    assert [node.name for node in calibrating() if node.spare] == ["publisher"]
    assert not plan(PUBLISH_ARGUMENTS, {})[0].spare


def test_simulated_time_reaches_each_node_only_when_it_is_given():
    assert {node.use_sim_time for node in calibrating(use_sim_time="True", rectify="true")} == {True}
    assert {node.use_sim_time for node in calibrating()} == {None}


@pytest.mark.parametrize("transport", ["compressed", "zstd"])
def test_a_transport_is_the_same_camera(transport):
    (node,) = plan(PUBLISH_ARGUMENTS, {"image": f"/left/image_raw/{transport}"})
    assert (node.namespace, node.image_topic) == ("/left/hybrid_calib", f"/left/image_raw/{transport}")


def test_an_include_names_an_argument_that_its_file_lacks():
    assert arguments_of("publish.launch.py", ["image", "locked"]) is PUBLISH_ARGUMENTS
    with pytest.raises(InputError, match="no argument 'lock': did you mean 'locked'"):
        arguments_of("publish.launch.py", ["lock"])
    with pytest.raises(InputError, match="no launch file"):
        arguments_of("bringup.launch.py")
