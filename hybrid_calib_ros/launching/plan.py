"""Which nodes a launch starts, in which namespaces and with which parameters. It needs no ROS."""

from __future__ import annotations

import difflib
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import SIMULATED, camera_name_of, namespace_of, raw_topic, words
from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.text.booleans import parse_truth

BAD_INPUT = 2  # the exit status of a node that it is no use to start again


@dataclass(frozen=True)
class Argument:
    """A launch argument. Unless it is empty, it becomes the parameter of the same name of each of `nodes`."""

    description: str
    nodes: tuple[str, ...] = ()
    default: str = ""


@dataclass(frozen=True)
class PlannedNode:
    name: str
    namespace: str
    image_topic: str  # empty for a rig's node, which has its topics among the parameters
    parameters: Mapping[str, str]
    spare: bool = False  # a publisher that gives way to the robot's own
    use_sim_time: bool | None = None  # None leaves it to the parameter files
    of_rig: bool = False

    @property
    def executable(self) -> str:
        """A rig's node has the name of a single camera's, so that the same tools and parameter files serve both."""
        return RIG_PROGRAMS.get(self.name, self.name) if self.of_rig else self.name


@dataclass(frozen=True)
class _Site:
    """A camera or a rig, which gets one of each node. `name` names its store, and `parameters` tell the nodes of it."""

    name: str
    namespace: str
    topic: str
    parameters: dict[str, str]


_BOARD = ("capture", "simulated_camera")
_NODES = ("capture", "calibration", "publisher", "rectify", "page")
RIG_PROGRAMS = {
    "capture": "rig_capture",
    "calibration": "rig_calibration",
    "publisher": "rig_publisher",
    "simulated_camera": "simulated_rig",
}
ONLY_FOR_RIGS = ("rig_namespace", "rig_name", "intrinsics")

_COMMON = {
    "image": Argument("The image topic, or several with commas between them.", default="/camera/image_raw"),
    "namespace": Argument(
        "For the nodes, one for each image topic. Default: /camera/hybrid_calib for /camera/image_raw."
    ),
    "camera_name": Argument("Names the store, one for each image topic. Default: after the namespace."),
    "rig": Argument("The cameras are one rig, with mounts between them: true or false.", default="false"),
    "rig_namespace": Argument("For the rig's nodes. Default: the cameras' common parent, and /hybrid_calib_rig."),
    "rig_name": Argument("Names the rig's store. Default: after the cameras, such as rig_left_right."),
    "params_file": Argument("A parameter file, laid over config/. The other arguments win over it."),
    "use_sim_time": Argument("Take the time from /clock: true or false."),
    "hand_over": Argument("Give each live calibration to the camera's driver: true or false.", ("publisher",)),
    "rectify": Argument("Also publish rectified images: true or false.", default="false"),
    "projection": Argument("Of the rectified images: pinhole or equidistant.", ("rectify",)),
    "field_of_view": Argument("Of the rectified images, in degrees across the width.", ("rectify",)),
}
CALIBRATE_ARGUMENTS = _COMMON | {
    "pattern": Argument("chessboard (the default), charuco, aprilgrid, circles or acircles.", _BOARD),
    "size": Argument("Inner corners of a chessboard (default 8x6), squares of ChArUco, tags, or circles.", _BOARD),
    "square": Argument("The edge of a square or tag, or the circles' spacing, in metres (default 0.025).", _BOARD),
    "square_height": Argument(
        "The distance between a chessboard's rows in metres, if its cells are not square.", _BOARD
    ),
    "charuco_marker_size": Argument("The edge of a ChArUco marker in metres.", _BOARD),
    "aruco_dict": Argument("The markers' dictionary, such as 4x4_1000.", _BOARD),
    "tag_spacing": Argument("An AprilGrid's gap between tags, over the tag's edge.", _BOARD),
    "first_id": Argument("The id of the board's first marker or tag.", _BOARD),
    "target": Argument("A target file, ours or Kalibr's, in place of the board's other arguments.", _BOARD),
    "window": Argument("Show the overlay in a window: true or false.", ("capture",)),
    "page": Argument("Serve a page for a browser, and print its address: true or false."),
    "page_host": Argument("Where the page listens. Default: this machine only. 0.0.0.0 opens it to the network."),
    "page_port": Argument("The page's port. Default: the first free one from 8642 on."),
    "auto_start": Argument("Calibrate as soon as capture is ready (the default): true or false.", ("calibration",)),
    "model": Argument("For CameraInfo: plumb_bob, rational_polynomial or equidistant.", ("calibration",)),
    "working_distance_m": Argument(
        "The distance in metres at which the models are to be right. Default: far away.", ("calibration",)
    ),
    "intrinsics": Argument(
        "Keep a rig's lenses, and find only the mounts: driver, or files and folders with commas between them.",
        ("capture", "calibration"),
    ),
    "output": Argument("The result folder. Several cameras get a folder each in it.", ("calibration",)),
    "threads": Argument("The most threads that a solve may use.", ("calibration",)),
    "nodes": Argument("The nodes to start on this machine.", default="capture,calibration,publisher"),
    "simulate": Argument("Add a simulated camera on each image topic: true or false.", default="false"),
    "lens": Argument("The simulated camera's lens, such as pinhole, wide or fisheye.", ("simulated_camera",)),
}
PUBLISH_ARGUMENTS = _COMMON | {
    "calibration": Argument(
        "A result folder to take into the store. Several cameras have one each in it.", ("publisher",)
    ),
    "locked": Argument("Refuse every call that would change the calibration: true or false.", ("publisher",)),
    "rescale": Argument("Scale the calibration to images that were resized: true or false.", ("publisher",)),
    "binning": Argument("Such as 2x2, if the driver's own CameraInfo does not state it.", ("publisher",)),
    "roi": Argument("Likewise the crop, as WIDTHxHEIGHT+X+Y in unbinned pixels.", ("publisher",)),
    "watch": Argument("Check a rig against ordinary scenes, and report on /diagnostics: true or false."),
    "mend": Argument("Watch, and make a mended rig live after a knock: true or false.", ("watch",)),
}


def arguments_of(launch_file: str, used: Iterable[str] = ()) -> Mapping[str, Argument]:
    """Those of one of our launch files. Raises InputError if it lacks one of `used`."""
    files = {"calibrate": CALIBRATE_ARGUMENTS, "publish": PUBLISH_ARGUMENTS}
    if (arguments := files.get(launch_file.removesuffix(".launch.py"))) is None:
        raise InputError(f"there is no launch file {launch_file!r}, only calibrate.launch.py and publish.launch.py")
    for name in used:
        if name not in arguments:
            hints = [f": did you mean {meant!r}?" for meant in difflib.get_close_matches(name, arguments, 1)]
            raise InputError(f"{launch_file} has no argument {name!r}{''.join(hints)}")
    return arguments


def plan(arguments: Mapping[str, Argument], given: Mapping[str, str]) -> list[PlannedNode]:
    values = {name: given.get(name, argument.default).strip() for name, argument in arguments.items()}
    use_sim_time = _is_true(values, "use_sim_time") if values.get("use_sim_time") else None
    cameras = _cameras(values)
    is_rig = _is_true(values, "rig")
    for key in () if is_rig else (*ONLY_FOR_RIGS, "watch", "mend"):
        if values.get(key) and (key in ONLY_FOR_RIGS or _is_true(values, key)):
            raise InputError(f"{key} is for a rig: add rig:=true")
    sites = [_rig(values, cameras)] if is_rig else cameras
    planned = []
    for site, node in itertools.product(sites, _nodes(values)):
        parameters = {key: values[key] for key in arguments if values[key] and node in arguments[key].nodes}
        if is_rig:
            parameters = site.parameters | parameters
        elif node in ("capture", "calibration", "publisher"):
            parameters |= site.parameters
        if len(sites) > 1:
            for key in {"output", "calibration"} & parameters.keys():
                parameters[key] = os.path.join(parameters[key], site.name)
        is_simulator = node == "simulated_camera"
        topic = raw_topic(site.topic) if is_simulator and site.topic else site.topic
        spare = node == "publisher" and "nodes" in arguments
        clock = None if is_simulator else use_sim_time  # it is paced by the wall clock, and nothing gives it /clock
        planned.append(PlannedNode(node, site.namespace, topic, parameters, spare, clock, is_rig))
    return planned + _page(values, [site.namespace for site in sites])


def _cameras(values: Mapping[str, str]) -> list[_Site]:
    simulate = _is_true(values, "simulate")
    topics = words(values["image"])
    if not topics:
        raise InputError("image must name a topic, such as /camera/image_raw")
    namespaces = ["/" + name.strip("/") for name in _one_each(values, "namespace", topics)]
    namespaces = namespaces or [namespace_of(topic) for topic in topics]
    # A simulated lens must never land in the store of the real camera on the same topic.
    derived = [(SIMULATED if simulate else "") + camera_name_of(namespace) for namespace in namespaces]
    names = _one_each(values, "camera_name", topics) or derived
    if len(set(namespaces)) < len(topics) or len(set(names)) < len(topics):
        raise InputError(
            f"the cameras would share a namespace or a store ({', '.join(namespaces)}; {', '.join(names)}): "
            "give each its own with namespace:=A,B and camera_name:=A,B"
        )
    # For one camera the nodes derive the same name themselves, unless a parameter file gives another.
    is_named = values["camera_name"] or simulate or len(topics) > 1
    return [
        _Site(name, namespace, "/" + topic.strip("/"), {"camera_name": name} if is_named else {})
        for name, namespace, topic in zip(names, namespaces, topics, strict=True)
    ]


def _rig(values: Mapping[str, str], cameras: list[_Site]) -> _Site:
    names = [camera.name for camera in cameras]
    namespaces = [camera.namespace for camera in cameras]
    rig = RigNames.of(values["image"], ",".join(names), ",".join(namespaces), values.get("rig_name", ""))
    if _is_true(values, "simulate") and not values.get("rig_name"):
        real_names = ",".join(name.removeprefix(SIMULATED) for name in names)
        rig = replace(rig, name=SIMULATED + RigNames.of(values["image"], real_names).name)
    namespace = "/" + values["rig_namespace"].strip("/") if values.get("rig_namespace") else rig.namespace
    if namespace in namespaces:
        raise InputError(f"{namespace} is a camera's namespace: give the rig its own with rig_namespace:=NAME")
    return _Site(rig.name, namespace, "", rig.parameters())


def _page(values: Mapping[str, str], namespaces: list[str]) -> list[PlannedNode]:
    """One serves all cameras. Saying where it should listen asks for it too."""
    where = {key: values[f"page_{key}"] for key in ("host", "port") if values.get(f"page_{key}")}
    is_implied = bool(where) or "page" in words(values.get("nodes", "").lower())
    if not (_is_true(values, "page") if values.get("page") else is_implied):
        return []
    return [PlannedNode("page", namespaces[0], "", {"cameras": ",".join(namespaces), **where})]


def _nodes(values: Mapping[str, str]) -> list[str]:
    """Those that each camera or rig has."""
    nodes = words(values.get("nodes", "publisher").lower())
    if not nodes or set(nodes) - set(_NODES):
        raise InputError(f"nodes must list some of {', '.join(_NODES)}, not {values['nodes']!r}")
    nodes += ["rectify"] * _is_true(values, "rectify") + ["simulated_camera"] * _is_true(values, "simulate")
    nodes += ["watch"] * _is_true(values, "watch" if values.get("watch") else "mend")
    return [node for node in dict.fromkeys(nodes) if node != "page"]


def _one_each(values: Mapping[str, str], key: str, topics: list[str]) -> list[str]:
    given = words(values[key])
    if given and len(given) != len(topics):
        raise InputError(f"{key} needs one word for each of the {len(topics)} image topics, not {values[key]!r}")
    return given


def _is_true(values: Mapping[str, str], key: str) -> bool:
    try:
        return parse_truth(values.get(key) or "false")
    except ValueError:
        raise InputError(f"{key} must be true or false, not {values[key]!r}") from None
