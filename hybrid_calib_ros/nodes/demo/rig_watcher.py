"""The subscriber of the demo's rig."""

from __future__ import annotations

import subprocess
from collections.abc import Mapping

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.msg import LookupTable, Rig
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.demo.watcher import Watcher
from hybrid_calib_ros.nodes.messages.rigs import camera_from_rig_of
from hybrid_calib_ros.simulation.rigs import SimulatedRig
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px


class RigWatcher(Watcher):
    def __init__(self, processes: Mapping[str, subprocess.Popen[bytes]], names: RigNames) -> None:
        super().__init__(processes)
        self._namespaces = dict(zip(names.camera_names, names.camera_namespaces, strict=True))
        self._listen(Rig, "rig", LATCHED)
        for namespace in names.camera_namespaces:
            self._listen(CameraInfo, f"{namespace}/camera_info", qos_profile_sensor_data)
            self._listen(LookupTable, f"{namespace}/lookup_table", LATCHED)

    def report_pair(self, truth: SimulatedRig) -> str:
        """Wait for the mounts and both cameras' outputs, and describe them."""
        self._wait_until_live(more_may_come=True)
        self._wait("the mounts and the tables", self._has_the_rig)
        infos = [f"{namespace}/camera_info" for namespace in self._namespaces.values()]
        for topic in infos:  # they may be of an earlier result
            self._newest.pop(topic, None)
        self._wait("CameraInfo", lambda: all(topic in self._newest for topic in infos))
        second = list(self._namespaces)[1]
        found, true = camera_from_rig_of(self._newest["rig"])[second], truth.camera_from_rig[second]
        baselines_mm = [1e3 * np.linalg.norm(mount[:3, 3]) for mount in (found, true)]
        turn_rad, p = Rotation.from_matrix(found[:3, :3] @ true[:3, :3].T).magnitude(), self._newest[infos[1]].p
        lines = [
            f"Received the rig {self._outcome['id']}, with the verdict {self._outcome['verdict']}.",
            "  Baseline:      {:.2f} mm, and truly {:.2f} mm".format(*baselines_mm),
            f"  Its rotation is {1e3 * turn_rad:.2f} mrad from the true one",
            f"  P of {second}:    fx {p[0]:.2f}, cx {p[2]:.2f}, cy {p[6]:.2f}, Tx {p[3]:.3f}",
        ]
        for name, lens in truth.lenses.items():
            table = GenericModel.from_message(self._newest[f"{self._namespaces[name]}/lookup_table"])
            pixels = probe_pixels(lens)
            error_px = ray_error_px(table, lens, pixels[table.covers(pixels)])
            lines.append(f"  Error of the table of {name} against the true lens: {error_px:.3f} px")
        return "\n".join(lines + self._folder_lines())

    def _has_the_rig(self) -> bool:
        rig = self._newest.get("rig", Rig())
        tables = (self._newest.get(f"{space}/lookup_table", LookupTable()) for space in self._namespaces.values())
        ids = [table.calibration_id for table in tables]
        return rig.id == self._outcome["id"] and ids == [mount.calibration_id for mount in rig.mounts]
