"""A settings file in YAML, JSON or OpenCV's XML, told apart by how it starts."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.text.json_fields import parse_json
from hybrid_calib_ros.text.opencv_xml import parse_opencv_xml
from hybrid_calib_ros.text.safe_yaml import parse_yaml

_JSON_COMMENT = re.compile(r'(^[ \t]*|(?<=[,{}\[\]\d]) *)//[^"\n]*$', re.MULTILINE)  # OpenCV writes these


def parse_document(text: str, source: str) -> Any:
    """As plain dicts, lists, strings and numbers."""
    start = text.lstrip()[:1]
    if not start:
        raise InputError(f"{source}: the file is empty")
    if start == "<":
        return parse_opencv_xml(text, source)
    if start == "{":
        text = _JSON_COMMENT.sub("", text)
        with suppress(InputError):  # YAML takes what strict JSON does not, such as OpenCV's numbers that end in a point
            return parse_json(text, source).value
    return parse_yaml(text, source)
