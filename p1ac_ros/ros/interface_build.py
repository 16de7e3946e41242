"""Building and loading a package of ROS interfaces with rosidl, outside any colcon workspace."""

import ctypes
import fcntl
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import BinaryIO

from p1ac_ros.support.errors import InputError

TEMPLATE = Path(__file__).with_name("rosidl")

_MAX_JOBS = 8
_MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Generated interfaces</description>
  <maintainer email="nobody@example.invalid">nobody</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""


@dataclass(frozen=True)
class InterfacePackage:
    name: str
    definitions: tuple[Path, ...]  # .msg and .srv files
    dependencies: tuple[str, ...]


def build(package: InterfacePackage, destination: Path, log: Path) -> None:
    """Create `destination`, holding the shared libraries and the Python package."""
    environment = _environment()
    _check_tools(environment)
    with tempfile.TemporaryDirectory(prefix="p1ac_ros_") as scratch, log.open("wb") as output:
        source, binary, prefix = (Path(scratch, name) for name in ("source", "build", "install"))
        _write_source(package, source)
        options = {
            "PACKAGE": package.name,
            "DEPENDENCIES": ";".join(package.dependencies),
            "BUILD_TESTING": "OFF",
            "CMAKE_INSTALL_PREFIX": prefix,
            "CMAKE_INSTALL_RPATH": "$ORIGIN",
            "PYTHON_INSTALL_DIR": "lib",
            "Python3_EXECUTABLE": sys.executable,
        }
        definitions = [f"-D{name}={value}" for name, value in options.items()]
        jobs = min(os.cpu_count() or 1, _MAX_JOBS)
        for arguments in (
            ["-S", str(source), "-B", str(binary), "-G", "Unix Makefiles", *definitions],
            ["--build", str(binary), "--parallel", str(jobs), "--target", "install"],
        ):
            if not _succeeds(["cmake", *arguments], environment, output):
                raise InputError(f"the ROS messages of {package.name} failed to build; see {log}")
        shutil.copytree(prefix / "lib", destination)


def _environment() -> dict[str, str]:
    """Ours, as if the virtual environment that holds CMake and ROS had been activated."""
    # The flags of a make that started us, such as -n or its job server, are not for this build.
    environment = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
    for name, first in (
        ("PATH", sysconfig.get_path("scripts")),
        ("AMENT_PREFIX_PATH", sys.prefix),
        ("CMAKE_PREFIX_PATH", sys.prefix),
    ):
        environment[name] = os.pathsep.join(filter(None, (first, environment.get(name))))
    return environment


def _check_tools(environment: dict[str, str]) -> None:
    def is_found(*commands: str) -> bool:
        return any(shutil.which(command, path=environment["PATH"]) for command in commands)

    def has_compiler(variable: str, *usual: str) -> bool:
        return is_found(*(environment.get(variable, "").split()[:1] or usual))

    needs = {
        "CMake (pip install cmake)": is_found("cmake"),
        "make (apt install make)": is_found("make", "gmake"),
        "a C compiler (apt install gcc)": has_compiler("CC", "cc", "gcc", "clang"),
        # Fast DDS's type support is C++, even that for Python.
        "a C++ compiler (apt install g++)": has_compiler("CXX", "c++", "g++", "clang++"),
        "Python's headers (apt install python3-dev)": Path(
            sysconfig.get_path("include"), "Python.h"
        ).is_file(),
    }
    if missing := [need for need, is_met in needs.items() if not is_met]:
        raise InputError(f"building the ROS messages needs {' and '.join(missing)}")


def _write_source(package: InterfacePackage, source: Path) -> None:
    # By content alone: an installation's files may be read-only.
    files = {
        source / path.name: path
        for path in (TEMPLATE / "CMakeLists.txt", *TEMPLATE.glob("*.cmake"))
    }
    files |= {source / path.suffix[1:] / path.name: path for path in package.definitions}
    for copy, original in files.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(original, copy)
    (source / "package.xml").write_text(_MANIFEST.format(name=package.name))


def _succeeds(command: list[str], environment: dict[str, str], output: BinaryIO) -> bool:
    with subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as process:
        try:
            return process.wait() == 0
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # make and the compilers too
            raise


def load(package: InterfacePackage) -> Path:
    """Load the package's libraries, and return the folder that holds its Python package."""
    built = cached_build(package)
    # rosidl opens type support by bare name, which finds a library that is already loaded.
    for library in sorted(built.glob("*.so")):
        try:
            ctypes.CDLL(str(library))
        except OSError as error:
            raise InputError(f"{built}: cannot be loaded ({error}); delete it") from None
    return built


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
