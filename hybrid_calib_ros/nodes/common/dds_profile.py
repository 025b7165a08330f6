"""How our processes set up Fast DDS, unless the user has done so.

They look up no types. ROS has no use for that, and Fast DDS 3.2 now and then crashes in it while nodes start.

A driver's shared memory holds 512 kB, so a larger best-effort frame overwrites its own start unless the reader wakes at
once. A node that offers only UDP addresses, with a large socket buffer, gets it whole with no change at the driver.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_KERNELS_LIMIT = Path("/proc/sys/net/core/rmem_max")
_LEAST_BYTES = 2**20  # with a smaller buffer, shared memory does as well
_MOST_BYTES = 2**25  # holds a 4K colour frame
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_OTHER_VARIABLES = ("FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")
_DEFAULT_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_PROFILE = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">{transports}
  <participant profile_name="hybrid_calib_ros" is_default_profile="true"><rtps>{choice}
    <propertiesPolicy><properties>
      <property><name>fastdds.type_propagation</name><value>disabled</value></property>
    </properties></propertiesPolicy>
  </rtps></participant>
</profiles>
"""
# Shared memory stays, for what the node sends. The range of peers is the one that ROS gives its own UDP transport.
_TRANSPORTS = """
  <transport_descriptors>
    <transport_descriptor><transport_id>memory</transport_id><type>SHM</type></transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id><type>UDPv4</type>
      <receiveBufferSize>{size}</receiveBufferSize><maxInitialPeersRange>32</maxInitialPeersRange>
    </transport_descriptor>
  </transport_descriptors>"""
_RECEIVE_OVER_UDP = """
    <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    <userTransports><transport_id>memory</transport_id><transport_id>udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>"""


@contextmanager
def our_profile(*, whole_frames: bool = False) -> Iterator[None]:
    """Make the process's first node inside it, since Fast DDS reads its profile then."""
    with ExitStack() as stack:
        if not _user_has_chosen():
            with suppress(OSError):  # on a full disk, the node still runs
                file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "profile.xml")
                file.write_text(_profile(socket_buffer_bytes() if whole_frames else 0))
                os.environ[name := profile_variable()] = str(file)
                stack.callback(os.environ.pop, name)
        yield


def profile_variable() -> str:
    """Fast DDS 3 renamed it with its library, and ROS warns of the old name. Call it after `rclpy.init`."""
    return PROFILE_VARIABLES[b"/libfastdds" in Path("/proc/self/maps").read_bytes()]


def _profile(buffer_bytes: int) -> str:
    if buffer_bytes < _LEAST_BYTES:
        return _PROFILE.format(transports="", choice="")
    return _PROFILE.format(transports=_TRANSPORTS.format(size=buffer_bytes), choice=_RECEIVE_OVER_UDP)


def socket_buffer_bytes() -> int:
    try:
        return min(int(_KERNELS_LIMIT.read_text()), _MOST_BYTES)
    except (OSError, ValueError):
        return 0


def _user_has_chosen() -> bool:
    """ROS_LOCALHOST_ONLY counts, since it would not hold our transport to loopback."""
    has_variable = any(os.environ.get(name) for name in (*PROFILE_VARIABLES, *_OTHER_VARIABLES))
    return has_variable or os.environ.get("ROS_LOCALHOST_ONLY") == "1" or any(map(os.path.exists, _DEFAULT_FILES))
