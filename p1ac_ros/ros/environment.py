"""The environment variables through which ROS's middleware is set up."""

import os
import random
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from importlib import metadata

from p1ac_ros.ros.interfaces import ensure_interfaces, share_directory

_DOMAINS = range(1, 102)  # the ports of higher ones are among those that Linux hands out
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # Fast DDS 3 and 2
_JAZZY, _KILTED = 7, 9  # the major versions of their rclpy
_TRANSPORT_SETTINGS = (
    *_PROFILES,
    "FASTDDS_BUILTIN_TRANSPORTS",
    "CYCLONEDDS_URI",
)
_DISCOVERY_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
)


def private_domain() -> AbstractContextManager[None]:
    """Nodes and processes started in the block get a domain of their own, on this host alone."""
    domain = random.choice([n for n in map(str, _DOMAINS) if n != os.environ.get("ROS_DOMAIN_ID")])
    ways_out = dict.fromkeys((*_TRANSPORT_SETTINGS, *_DISCOVERY_SETTINGS))
    confined = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        # The only one that Humble knows, and one that Jazzy warns of.
        "ROS_LOCALHOST_ONLY": "1" if _rclpy_major() < _JAZZY else None,
    }
    # Zenoh finds nothing without a router, and through one it would leave this host.
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):
        confined["RMW_IMPLEMENTATION"] = "rmw_fastrtps_cpp"
    return _changed({**ways_out, **confined, "ROS_DOMAIN_ID": domain})


def load_ros_for_private_domains() -> None:
    """In place of `ensure_interfaces`: importing rclpy chooses the middleware for good."""
    with private_domain():
        ensure_interfaces()


def room_for_images() -> AbstractContextManager[None]:
    """Have Fast DDS carry raw images without loss, unless the user has set up its transports.

    It reads the profile once, when a process makes its first node.
    """
    # Humble confines a node by adding a transport, which would leave the profile's own open.
    is_confined = _rclpy_major() < _JAZZY and os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    if is_confined or any(name in os.environ for name in _TRANSPORT_SETTINGS):
        return _changed({})
    profile = share_directory() / "config/fastdds_large_images.xml"
    # Not both, since Kilted warns of the older one.
    return _changed({_PROFILES[_rclpy_major() < _KILTED]: str(profile)})


def _rclpy_major() -> int:
    """What tells the distributions apart, since ROS from PyPI sets no ROS_DISTRO."""
    try:
        return int(metadata.version("rclpy").partition(".")[0])
    except metadata.PackageNotFoundError:
        return 0  # with the older variables beside the newer, any distribution stays on this host


@contextmanager
def _changed(variables: Mapping[str, str | None]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    _assign(variables)
    try:
        yield
    finally:
        _assign(before)


def _assign(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
