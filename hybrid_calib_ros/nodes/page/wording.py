"""The nodes' sentences in a person's words. They speak of commands, flags and paths, where the page has buttons."""

from __future__ import annotations

import re

from hybrid_calib_ros.capture.solving.summary import sentences

BUTTONS = {"reset": "Start again", "hand-over": "Hand to driver", "restore-driver": "Restore driver"}
BOARD_ADVICE = re.compile(r"\b[Uu]se ((?:--[\w-]+ |\w+:=)\w+(?:\.\d+)?(?: (?:--[\w-]+ |\w+:=)\w+(?:\.\d+)?)*)")

_COMMAND = re.compile(rf"(start again: )?ros2 run hybrid_calib_ros control ({'|'.join(BUTTONS)}) [\w/]+")
_FILE = r"/\S+\.(?:yaml|json)"
# A launch argument stays, with any path in it: only a new launch can follow that advice.
_REWRITES = (
    (r"\b([0-9a-f]{8})[0-9a-f]{24}\b", r"\1"),  # an id
    (r"(?<!\S)--([a-z]+)-([a-z]+)", r"the \1 \2"),  # a flag of the command line
    (r"(?<!\S)--([a-z]+)", r"the \1"),
    (r",? through /[\w/]+(?:(?:,| and) /[\w/]+)*", ""),  # the drivers' services
    (rf" to use what is saved as {_FILE}", ""),
    (rf"(?<= ){_FILE}(?:(?:,| and) {_FILE})*", "a file on the robot"),
    (r"(?<=result folder) /\S+", ""),
    (r"^[Oo]nly ([\d.]+ of \d+) frames a second arrive", r"Frames are being lost: only \1 a second arrive"),
)


def in_page_words(text: str) -> str:
    text = _COMMAND.sub(lambda found: f"press “{BUTTONS[found[2]]}”", text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return sentences(text)
