"""Keeping a group of nodes to themselves, so that they never disturb a robot nearby."""

import os
import random
from collections.abc import Iterator
from contextlib import contextmanager

_DOMAINS = range(1, 102)  # the ports of higher ones are among those that Linux hands out
_WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS_LOCALHOST_ONLY",  # overrides the discovery range where it is set
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


@contextmanager
def private_domain() -> Iterator[None]:
    """Nodes and processes started in the block get a domain of their own, on this host alone."""
    domain = random.choice([n for n in map(str, _DOMAINS) if n != os.environ.get("ROS_DOMAIN_ID")])
    confinement = {"ROS_DOMAIN_ID": domain, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    before = {
        name: os.environ.pop(name) for name in (*confinement, *_WAYS_OUT) if name in os.environ
    }
    os.environ.update(confinement)
    try:
        yield
    finally:
        for name in confinement:
            del os.environ[name]
        os.environ.update(before)
