"""Building the messages on first use, and living without ROS."""

import os
import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from helpers.waiting import TIMEOUT, wait_for

import p1ac_ros
from p1ac_ros.ros.interface_build import InterfacePackage, cached_build
from p1ac_ros.ros.interfaces import share_directory
from p1ac_ros.support.errors import InputError

WITHOUT_ROS = "import sys; sys.modules['rclpy'] = None\n"
USE_PROBE = """
import signal, sys
from pathlib import Path
from rclpy.serialization import deserialize_message, serialize_message
from p1ac_ros.ros.interface_build import InterfacePackage, load

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
sys.path.append(str(load(InterfacePackage("probe", (Path(sys.argv[1]),), ()))))
from probe.msg import Probe
print(deserialize_message(serialize_message(Probe(value=7)), Probe).value)
"""


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """A package of one message, and an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a cache"))
    (tmp_path / "Probe.msg").write_text("int32 value\n")
    return InterfacePackage("probe", (tmp_path / "Probe.msg",), ())


def test_after_an_interrupted_build_two_processes_share_one_more(probe, tmp_path):
    def has_cmake_started():
        return any(log.stat().st_size for log in tmp_path.glob("a cache/p1ac_ros/*.log"))

    with python(USE_PROBE, *probe.definitions) as interrupted:
        assert "Building" in interrupted.stderr.readline()
        wait_for(interrupted, has_cmake_started)
        interrupted.send_signal(signal.SIGINT)
    (lock,) = tmp_path.glob("a cache/p1ac_ros/*.lock")
    assert not lock.with_suffix("").exists()
    (lock.with_suffix(".partial") / "probe").mkdir(parents=True)  # as a power cut would leave it

    racers = [python(USE_PROBE, *probe.definitions) for _ in range(2)]
    outputs = [racer.communicate(timeout=TIMEOUT) for racer in racers]
    assert [printed for printed, _ in outputs] == ["7\n", "7\n"], outputs
    assert sum("Building" in logged for _, logged in outputs) == 1


def test_a_missing_compiler_is_named(probe, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(InputError, match=r"needs a C\+\+ compiler"):
        cached_build(probe)


def test_a_failed_build_points_to_its_log(probe):
    probe.definitions[0].write_text("not a definition\n")
    with pytest.raises(InputError, match=r"failed to build; see .*\.log"):
        cached_build(probe)


def test_a_cache_that_cannot_be_made_is_named(probe, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    with pytest.raises(InputError, match="XDG_CACHE_HOME"):
        cached_build(probe)


def test_the_messages_come_without_numba_and_opencv():
    code = """
import sys
from p1ac_ros.ros import ensure_interfaces
ensure_interfaces()
import p1ac_ros.msg, p1ac_ros.srv, tf2_msgs.msg
print({"numba", "cv2"} & set(sys.modules))
"""
    assert python(code).communicate(timeout=TIMEOUT)[0] == "set()\n"


@pytest.mark.parametrize(
    "code",
    [
        "from p1ac_ros.__main__ import p1ac_localizer; p1ac_localizer()",
        "from p1ac_ros.cli.main import main; main()",
    ],
    ids=["node", "play"],
)
def test_without_ros_one_message_says_how_to_get_it(room, code):
    process = python(WITHOUT_ROS + code, "play", room.query_folder)
    (message,) = process.communicate(timeout=TIMEOUT)[1].splitlines()
    assert process.returncode == 2
    assert "p1ac_ros[ros]" in message


def test_without_ros_a_replay_points_to_no_ros():
    code = "from p1ac_ros.ros.replay import replay_through_nodes; replay_through_nodes('a', 'b')"
    last_line = python(WITHOUT_ROS + code).communicate(timeout=TIMEOUT)[1].splitlines()[-1]
    assert "InputError" in last_line
    assert "--no-ros" in last_line


def test_the_manifest_and_the_package_agree_on_the_version():
    manifest = ElementTree.parse(share_directory() / "package.xml")
    assert manifest.findtext("version") == p1ac_ros.__version__
