"""Has Fast DDS bring a node its messages through a large socket buffer, where the kernel allows one.

A driver's shared memory holds 512 kB, so a larger best-effort frame overwrites its own start unless the reader wakes at
once. A node that offers only UDP addresses gets it whole, with no change at the driver.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from rclpy.node import Node

_KERNELS_LIMIT = Path("/proc/sys/net/core/rmem_max")
_LEAST_BYTES, _MOST_BYTES = 2**20, 2**25  # under the least, shared memory does as well
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_OTHER_VARIABLES = ("FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")
_DEFAULT_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
# Shared memory stays, for what the node sends. The range of peers is the one that ROS gives its own UDP transport.
_PROFILE = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor><transport_id>memory</transport_id><type>SHM</type></transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id><type>UDPv4</type>
      <receiveBufferSize>{size}</receiveBufferSize><maxInitialPeersRange>32</maxInitialPeersRange>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="whole_frames" is_default_profile="true"><rtps>
    <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    <userTransports><transport_id>memory</transport_id><transport_id>udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
  </rtps></participant>
</profiles>
"""


def with_whole_frames(make_node: Callable[[], Node]) -> Node:
    """It must be the process's first node, with which Fast DDS reads its profile."""
    if (size := socket_buffer_bytes()) < _LEAST_BYTES or _user_has_chosen():
        return make_node()
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as profile:
        print(_PROFILE.format(size=size), file=profile, flush=True)
        os.environ.update(dict.fromkeys(_PROFILE_VARIABLES, profile.name))
        try:
            return make_node()
        finally:
            for name in _PROFILE_VARIABLES:
                del os.environ[name]


def socket_buffer_bytes() -> int:
    try:
        return min(int(_KERNELS_LIMIT.read_text()), _MOST_BYTES)
    except (OSError, ValueError):
        return 0


def _user_has_chosen() -> bool:
    """ROS_LOCALHOST_ONLY counts, since it would not hold our transport to loopback."""
    has_variable = any(os.environ.get(name) for name in (*_PROFILE_VARIABLES, *_OTHER_VARIABLES))
    return has_variable or os.environ.get("ROS_LOCALHOST_ONLY") == "1" or any(map(os.path.exists, _DEFAULT_FILES))
