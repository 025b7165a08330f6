"""What the nodes tell each other on /diagnostics, since the released messages have no field for it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields

from hybrid_calib_ros.nodes.common.diagnostics import OK


@dataclass(frozen=True)
class Report:
    """A node's line."""

    message: str = ""
    level: bytes = OK
    values: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Check:
    """The last check of one calibration. In the calibration node's line, each key begins with `check_`."""

    id: str = ""  # of the calibration
    capture_id: str = ""  # of the capture that was running at its end
    status: str = ""  # right, off or unknown. Empty if it was cancelled or aborted
    message: str = ""
    found_off: str = ""  # the message of the last check that said off, until one says right
    stage: str = ""  # of the check that is running now
    fraction: float = 0.0

    @classmethod
    def in_report(cls, report: Report) -> Check:
        texts = {each.name: report.values.get(f"check_{each.name}", "") for each in fields(cls)}
        fraction = texts.pop("fraction")
        return cls(**texts, fraction=float(fraction) if re.fullmatch(r"\d\.\d+", fraction) else 0.0)

    def values(self) -> dict[str, object]:
        return {f"check_{name}": value for name, value in asdict(self).items()}
