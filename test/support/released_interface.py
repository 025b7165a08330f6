"""Describes the public interface as plain data. `test/released/<commit>.json` holds each release's description.

To pin a release, run this file on it, and add its "executables", and its "nodes" from `released_graph`.
"""

import argparse
import ast
import dataclasses
import functools
import importlib
import inspect
import json
import re
from pathlib import Path
from unittest import mock

import hybrid_calib_ros as hc

RELEASES = {path.stem: json.loads(path.read_text()) for path in (Path(__file__).parents[1] / "released").glob("*.json")}
SOURCE = Path(hc.__file__).parents[1]
# Besides `hc.__all__`: what the docs, the examples and the launch files import.
IMPORTS = (
    "models.generic:GenericModel",
    "readout:Readout",
    "recalibration.replacement:judge_replacement",
    "launch_plan:plan",
    "models.stereo:StereoPair",
)
FOR_LAUNCH_FILES = ("include", "launch_description")  # in nodes/launching.py
SAMPLES = Path(__file__).parents[1] / "samples"


def imported(path):
    module, name = path.split(":")
    return getattr(importlib.import_module(f"hybrid_calib_ros.{module}"), name)


def python_names():
    return {name: getattr(hc, name) for name in hc.__all__} | {path: imported(path) for path in IMPORTS}


def arguments_of(function):
    """[name, kind, default]; the default is None where there is none."""

    def default(value):
        return None if value is inspect.Parameter.empty else re.sub(r" at 0x\w+", "", repr(value))

    return [
        [each.name, each.kind.name, default(each.default)] for each in inspect.signature(function).parameters.values()
    ]


def launch_function(name):
    """Defined from its source alone, since its module needs launch_ros, which the wheels of ROS 2 lack."""
    module = ast.parse((SOURCE / "hybrid_calib_ros" / "nodes" / "launching.py").read_text())
    (function,) = (each for each in module.body if getattr(each, "name", "") == name)
    defined = {}
    exec(f"from __future__ import annotations\n{ast.unparse(function)}", defined)
    return defined[name]


def members_of(thing):
    """Each member with no underscore: a method's arguments, or None for a value."""
    kind = thing if inspect.isclass(thing) else type(thing)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = {*dir(thing), *fields} - set(dir(Exception))
    methods = {
        name for name in names if inspect.isfunction(found := getattr(kind, name, None)) or inspect.ismethod(found)
    }
    return {name: arguments_of(getattr(kind, name)) if name in methods else None for name in names if name[0] != "_"}


def describe_name(thing):
    if not inspect.isclass(thing):
        return {"arguments": arguments_of(thing)}
    bases = [
        base.__name__ for base in thing.__mro__[1:] if base.__module__ == "builtins" or base.__name__ in hc.__all__
    ]
    return {
        "arguments": [] if issubclass(thing, Exception) else arguments_of(thing),
        "members": members_of(thing),
        "bases": bases,
    }


@functools.cache
def returned_objects():
    """One of each kind of object that the public functions hand out, by the expression that gives it."""
    import tempfile

    import cv2
    import numpy as np

    result = hc.load(SAMPLES / "11bc90e" / "result")
    target = hc.make_target("chessboard", "8x6", 0.025)
    squares = np.kron(np.indices((7, 9)).sum(axis=0) % 2 * 255, np.ones((30, 30)))
    image = cv2.GaussianBlur(np.pad(squares, 60, constant_values=255).astype(np.uint8), (5, 5), 1)
    with tempfile.TemporaryDirectory() as folder:
        cv2.imwrite(f"{folder}/board.png", image)
        found = hc.find_views(folder, target, threads=1)
    return {
        "result.verdict": result.verdict,
        "result.verdict.reasons[0]": result.verdict.reasons[0],
        "result.dropped[0]": result.dropped[0],
        "result.board_bend": result.board_bend,
        "result.scores[name]": result.scores["plumb_bob"],
        **{f"result.models[{name}]": model for name, model in result.models.items()},
        **{
            f"make_target({name})": hc.make_target(name, "4x5", 0.03)
            for name in ("chessboard", "aprilgrid", "circles", "acircles")
        },
        "make_target(charuco)": hc.make_target("charuco", "5x4", 0.03, 0.02, "4x4_50"),
        "target.artwork()": target.artwork(),
        "target.detect(image)": target.detect(image),
        "find_views()": found,
        "Rectifier()": hc.Rectifier(result.parametric, image_size=(64, 48)),
        "compare()": hc.compare(result, result.parametric),
        "check()": hc.check(result.parametric, result.observations.with_views(result.observations.views[:3])),
        "judge_replacement()": python_names()["recalibration.replacement:judge_replacement"](result, None),
        **returned_rig_objects(),
    }


def returned_rig_objects():
    import numpy as np

    rig = hc.load_rig(SAMPLES / "rig_v1")
    left, right = rig.cameras.values()
    drift = hc.check_rig(rig, [{name: np.zeros(left.image_size[::-1], np.uint8) for name in rig.cameras}])
    pair = imported("models.stereo:StereoPair").of(left.generic, right.generic, rig.second_from_first("left", "right"))
    return {
        "load_rig()": rig,
        "rig.cameras[name]": left,
        "rig.mounts[name]": rig.mounts["right"],
        "rig.overlaps[0]": rig.overlaps[0],
        "check_rig()": drift,
        "check_rig().pairs[0]": drift.pairs[0],
        "StereoPair.of()": pair,
    }


def command_line(verb):
    """The verb's positional arguments in order, and for each spelling of a flag whether it takes a value."""
    from hybrid_calib_ros.cli import main

    shown = []
    with mock.patch.object(argparse.ArgumentParser, "print_help", lambda parser, *_: shown.append(parser)):
        try:
            main([verb, "--help"])
        except SystemExit as stop:
            assert not stop.code, f"there is no verb {verb}"
    actions = shown[0]._actions
    flags = {
        flag: {
            "takes_value": each.nargs != 0,
            "required": each.required,
            "choices": sorted(each.choices or ()),
            "default": repr(each.default),
        }
        for each in actions
        for flag in each.option_strings
    }
    return {"positional": [each.metavar for each in actions if not each.option_strings], "flags": flags}


def launch_arguments():
    from hybrid_calib_ros import launch_plan
    from hybrid_calib_ros.launching.plan import CALIBRATE_ARGUMENTS, PUBLISH_ARGUMENTS

    # Copies of released launch files import them from either place.
    assert launch_plan.CALIBRATE_ARGUMENTS is CALIBRATE_ARGUMENTS and launch_plan.PUBLISH_ARGUMENTS is PUBLISH_ARGUMENTS
    return {
        file: {name: {"default": each.default, "nodes": list(each.nodes)} for name, each in arguments.items()}
        for file, arguments in (("calibrate", CALIBRATE_ARGUMENTS), ("publish", PUBLISH_ARGUMENTS))
    }


def message_fields():
    """Each interface file's lines, without comments."""
    paths = [path for kind in ("msg", "srv", "action") for path in (SOURCE / kind).glob(f"*.{kind}")]
    return {
        f"{path.parent.name}/{path.name}": [
            " ".join(words) for line in path.read_text().splitlines() if (words := line.partition("#")[0].split())
        ]
        for path in paths
    }


if __name__ == "__main__":
    from hybrid_calib_ros.cli.arguments import make_parser

    description = {
        "python": {name: describe_name(thing) for name, thing in python_names().items()},
        "for_launch_files": {name: arguments_of(launch_function(name)) for name in FOR_LAUNCH_FILES},
        "returned": {name: members_of(thing) for name, thing in returned_objects().items()},
        "command": {verb: command_line(verb) for verb in make_parser()._subparsers._group_actions[0].choices},
        "launch": launch_arguments(),
        "messages": message_fields(),
    }
    print(json.dumps(description, sort_keys=True))
