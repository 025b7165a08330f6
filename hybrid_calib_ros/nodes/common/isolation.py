"""A ROS graph of one's own on this machine, for the demo and the tests."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.dds_profile import PROFILE_VARIABLES

_DOMAINS = range(30, 100)  # their UDP ports lie below those that Linux hands out by itself
_FIRST_LOCK_PORT = 22119  # as in ROS's domain_coordinator, so that its users and we keep out of each other's way
_WIDER_DISCOVERY = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI", *PROFILE_VARIABLES)


@contextmanager
def private_graph() -> Iterator[None]:
    """Set this process's environment to an unused domain that is discovered on loopback only."""
    before = dict(os.environ)
    with socket.socket() as lock:
        domain = _claim_domain(lock)
        for name in (*_WIDER_DISCOVERY, "ROS_LOCALHOST_ONLY"):
            os.environ.pop(name, None)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


def _claim_domain(lock: socket.socket) -> int:
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):  # the user's own robot may be there
            continue
        try:
            lock.bind(("127.0.0.1", _FIRST_LOCK_PORT + domain))
        except OSError:
            continue
        return domain
    raise InputError(f"every ROS domain from {_DOMAINS[0]} to {_DOMAINS[-1]} is in use on this machine")
