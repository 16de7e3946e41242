"""Where built interfaces are kept. A folder under its final name is always complete."""

import fcntl
import hashlib
import os
import shutil
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from p1ac_ros.ros.interface_build import TEMPLATE, InterfacePackage, build
from p1ac_ros.support.errors import InputError


def cached_build(package: InterfacePackage) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "p1ac_ros"
    built = cache / f"{package.name}-{_fingerprint(package)}"
    try:
        if not built.is_dir():
            _build_once(package, built)
    except OSError as error:
        raise InputError(
            f"{error.filename or cache}: cannot build the ROS messages: {error.strerror}; "
            "XDG_CACHE_HOME chooses where they are kept"
        ) from None
    return built


def _build_once(package: InterfacePackage, built: Path) -> None:
    built.parent.mkdir(parents=True, exist_ok=True)
    with built.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if built.is_dir():  # by the process that held the lock
            return
        print(f"Building the ROS messages of {package.name}, once, in {built}", file=sys.stderr)
        partial = built.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        build(package, partial, log=built.with_suffix(".log"))
        _flush_to_disk(partial)  # a robot may lose power at any time
        partial.rename(built)


def _flush_to_disk(folder: Path) -> None:
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as stream:
            os.fsync(stream.fileno())


def _fingerprint(package: InterfacePackage) -> str:
    """Changes with anything that the built libraries depend on."""
    versions = [metadata.version(name) for name in ("numpy", "rclpy", *package.dependencies)]
    digest = hashlib.sha256(repr((sysconfig.get_config_var("SOABI"), versions)).encode())
    for path in (*package.definitions, TEMPLATE / "CMakeLists.txt"):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:16]
