"""OpenCV's FileStorage XML, as the plain values that its YAML gives."""

from __future__ import annotations

from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import ErrorString

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError


def parse_opencv_xml(text: str, source: str) -> Any:
    if "<!DOCTYPE" in text:  # its entities can expand without bound
        raise InputError(f"{source}: this XML has a DOCTYPE, so it is not OpenCV's")
    if text.count("<") > 2 * limits.MAX_YAML_VALUES:
        raise InputError(f"{source}: this XML is past the limit of {limits.MAX_YAML_VALUES} values")
    try:
        return _value(ElementTree.fromstring(text.lstrip()), source, 0)
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n") - text.lstrip().count("\n")
        raise InputError(f"{source}, line {line}: cannot read this XML: {ErrorString(error.code)}") from None


def _value(element: ElementTree.Element, source: str, depth: int) -> Any:
    if depth > limits.MAX_YAML_DEPTH:
        raise InputError(f"{source}: this XML is past the limit of {limits.MAX_YAML_DEPTH} levels")
    children = [(child.tag.rpartition("}")[2], _value(child, source, depth + 1)) for child in element]
    if children and children[0][0] == "_":  # the items of a sequence
        return [value for _, value in children]
    if children:
        values: dict[str, Any] = {}
        for name, value in children:
            if values.setdefault(name, value) != value:
                raise InputError(f"{source}: {name!r:.60} is given twice, so remove one of them")
        return values
    text = (element.text or "").strip()
    if text.startswith('"'):
        return text.strip('"')
    words = [_number(word) for word in text.split()]
    return words[0] if len(words) == 1 else words


def _number(word: str) -> int | float | str:
    """Spaces part the numbers, so a comma inside one is a decimal comma."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word.replace(",", ".").replace("−", "-"))
    return word
