"""YAML as people, ROS, Kalibr and OpenCV write it, read within limits."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import yaml

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.text.files import PathLike, read_text

_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}$")
_REAL = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF|nan|NaN|NAN))$")
_OPENCV_DIRECTIVE = re.compile(r"^%YAML[: ]+1\.[0-9].*", re.MULTILINE)
_INDENT = re.compile(r"^ +(?=[^\s#])", re.MULTILINE)
_KEY_WITHOUT_SPACE = re.compile(r"^( *[A-Za-z_][\w.]*:)(?=[^\s:])(?!//)", re.MULTILINE)  # OpenCV accepts these
# What a word processor or a web page puts in place of spaces, quotes and minus signs.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2018\u2019\u201c\u201d\u2212", "  ''\"\"-")


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Numbers follow YAML 1.2, where 1e-5 is one, 010 is ten, and neither 1:30 nor a date is."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        values: dict[str, Any] = {}
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode) or key.value == "<<":
                continue
            if values.setdefault(key.value, value.value) != value.value:
                problem = f"{key.value!r:.60} is given twice, so remove one of them"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [entry for entry in entries if entry[0].removeprefix(_TAG) in ("bool", "null", "merge")]
    for first, entries in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", _INTEGER, list("-+0123456789"))
_Loader.add_implicit_resolver(_TAG + "float", _REAL, list("-+.0123456789"))
_Loader.add_constructor(_TAG + "int", lambda loader, node: int(loader.construct_scalar(node)))
_Loader.add_multi_constructor(_TAG + "opencv-", lambda loader, _, node: loader.construct_mapping(node, deep=True))


def read_yaml(path: PathLike) -> Any:
    """The file's one document, as plain dicts, lists, strings and numbers; None for an empty file."""
    return parse_yaml(read_text(path, limits.MAX_SETTINGS_FILE_BYTES), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """YAML forbids tabs as indentation. One counts as four spaces, or else as one step of the other lines."""
    try:
        return _parse(text.expandtabs(4), source)
    except InputError:
        if "\t" not in text or not (indents := _INDENT.findall(text)):
            raise
    return _parse(text.expandtabs(min(map(len, indents))), source)


def _parse(text: str, source: str) -> Any:
    # Every change keeps the lines where they are, for the messages.
    text = _OPENCV_DIRECTIVE.sub("", text).translate(_TYPOGRAPHY)
    text = _KEY_WITHOUT_SPACE.sub(r"\1 ", text)
    try:
        _check_size(text)
        documents = [document for document in yaml.load_all(text, _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        context = f" ({error.context} on line {error.context_mark.line + 1})" if error.context_mark else ""
        raise InputError(f"{source}{line}: cannot read this YAML: {error.problem}{context}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:  # the latter from !!tags
        raise InputError(f"{source}: cannot read this YAML: {' '.join(str(error).split()):.200}") from None
    if len(documents) > 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents, parted by ---; keep only one")
    return documents[0] if documents else None


def _check_size(text: str) -> None:
    """Refuse deep nesting and alias bombs from the parser's events, before anything is built."""
    values = 0
    opened: list[tuple[str | None, int]] = []
    anchor_sizes: dict[str | None, float] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            anchor_sizes[anchor] = values - start
        elif isinstance(event, yaml.AliasEvent):
            values += int(min(anchor_sizes.get(event.anchor, 1), limits.MAX_YAML_VALUES))
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            anchor_sizes[event.anchor] = float("inf")  # an alias inside its own anchor never ends
            values += 1
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if len(opened) > limits.MAX_YAML_DEPTH or values > limits.MAX_YAML_VALUES:
            problem = f"it is past the limit of {limits.MAX_YAML_DEPTH} levels or {limits.MAX_YAML_VALUES} values"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)  # type: ignore[arg-type]
