"""A reason before it is worded, so that one verdict's advice cannot contradict itself.

No finding says in its own words whether to add views. It names the views that would help, and what it means for the
capture. `as_reasons` then words them all under the gravest of those outlooks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from hybrid_calib_ros.records.camera import Level, Reason


class Outlook(IntEnum):
    ADD_VIEWS = 0  # the capture is sound as far as it goes
    START_AGAIN = 1  # its views are spoilt, and more would not outweigh them
    NO_VIEWS_HELP = 2


_SAID_OF_THE_CAPTURE = {
    Outlook.ADD_VIEWS: "",
    Outlook.START_AGAIN: "Then capture again.",
    Outlook.NO_VIEWS_HELP: "More views will not change that.",
}


@dataclass(frozen=True)
class Finding:
    code: str
    level: Level
    message: str
    advice: str = ""  # about anything but which views to take
    views: str = ""  # those that would help, as in "views at the top of the image"
    outlook: Outlook = Outlook.ADD_VIEWS


def as_reasons(findings: Sequence[Finding]) -> list[Reason]:
    outlook = max((finding.outlook for finding in findings), default=Outlook.ADD_VIEWS)
    return [Reason(each.code, each.level, each.message, _advice(each, outlook)) for each in findings]


def _advice(finding: Finding, outlook: Outlook) -> str:
    sentences = [_request(finding, outlook), finding.advice]
    if finding.outlook == outlook:
        sentences.append(_SAID_OF_THE_CAPTURE[outlook])
    return " ".join(filter(None, sentences))


def _request(finding: Finding, outlook: Outlook) -> str:
    if not finding.views or outlook == Outlook.NO_VIEWS_HELP:
        return ""
    if outlook == Outlook.START_AGAIN:
        return f"In the new capture, take {finding.views}."
    return f"To be surer, add {finding.views}." if finding.level == "good" else f"Add {finding.views}."
