"""The parameter that names the lenses which a rig keeps as they are."""

from __future__ import annotations

import re
from dataclasses import dataclass

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings

DRIVER = "driver"


@dataclass(frozen=True)
class KeptLensSettings(RigSettings):
    intrinsics: str = setting(
        "", "Lenses to keep: driver, or files and folders with commas between them. CAMERA=... is for one camera."
    )

    def kept_lenses(self) -> dict[str, tuple[str, ...]]:
        """For each camera whose lens is kept, where to look for it: in some paths, or at its `DRIVER`."""
        cameras = self.names().camera_names
        named = {}
        for_the_rest = []
        for entry in filter(None, (each.strip(" '\"") for each in self.intrinsics.strip("[]").split(","))):
            match = re.fullmatch(r"(\w+) *= *(.+)", entry)
            source = match[2] if match else entry
            source = DRIVER if source.lower() == DRIVER else source
            if not match:
                for_the_rest.append(source)
            elif match[1] in cameras and match[1] not in named:
                named[match[1]] = (source,)
            else:
                raise InputError(f"intrinsics: {entry!r:.200} must name one of {', '.join(cameras)}, each only once")
        if DRIVER in for_the_rest and set(for_the_rest) != {DRIVER}:
            raise InputError(f"intrinsics mixes files with {DRIVER}, so name their cameras: {cameras[0]}=FILE,{DRIVER}")
        return {name: sources for name in cameras if (sources := named.get(name, tuple(for_the_rest)))}
