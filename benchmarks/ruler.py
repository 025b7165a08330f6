"""The ruler in HYBRID_CALIB_SHARED: a scorer that shares no code with this project, and the peers' figures by it."""

import csv
import importlib
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import hybrid_calib_ros as hc
from benchmarks.common import shared_folder


@dataclass(frozen=True)
class Ruler:
    folder: Path
    scenes: ModuleType
    scores: ModuleType
    tools: ModuleType

    def calibrate(self, corners: Any) -> hc.Calibration:
        return hc.calibrate(self.tools.observations_of(corners))

    def best_peers(self, figure: str, table: str = "peers.tsv") -> dict[str, tuple[float, str]]:
        """By scene: the lowest recorded `figure` of any other calibrator, and its name."""
        best: dict[str, tuple[float, str]] = {}
        with open(self.folder / table, newline="") as file:
            for scene, tool, *figures in csv.reader(file, delimiter="\t"):
                value = dict(entry.split("=") for entry in figures if "=" in entry).get(figure)
                if value and tool != "oracle" and not tool.startswith("hybrid"):
                    best[scene] = min(best.get(scene, (float(value), tool)), (float(value), tool))
        return best


def shared_ruler() -> Ruler | None:
    shared = shared_folder()
    if shared is None or not (shared / "ruler" / "scores.py").is_file():
        return None
    sys.path.append(str(shared / "ruler"))  # its modules import each other by their bare names
    return Ruler(shared / "ruler", *map(importlib.import_module, ("scenes", "scores", "tools")))
