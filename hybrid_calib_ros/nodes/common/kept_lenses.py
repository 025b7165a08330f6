"""The parameter that names the lenses which a rig keeps as they are."""

from __future__ import annotations

from dataclasses import dataclass

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings

DRIVER, SOLVE = "driver", "solve"


@dataclass(frozen=True)
class KeptLensSettings(RigSettings):
    intrinsics: str = setting(
        "", "Lenses to keep, for all cameras or with commas for each: driver, a file or folder, or solve."
    )

    def kept_lenses(self) -> dict[str, str]:
        """For each camera whose lens is kept: a path, or `DRIVER` for the driver's own CameraInfo."""
        names = self.names().camera_names
        sources = [source.strip().strip("'\"") or SOLVE for source in self.intrinsics.strip("[]").split(",")]
        sources = [source.lower() if source.lower() in (DRIVER, SOLVE) else source for source in sources]
        if len(sources) not in (1, len(names)):
            raise InputError(
                f"intrinsics needs one entry for all cameras, or one for each of the {len(names)}, "
                f"not {self.intrinsics!r:.200}"
            )
        return {name: source for name, source in zip(names, sources * len(names), strict=False) if source != SOLVE}
