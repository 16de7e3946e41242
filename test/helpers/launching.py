"""What the tests of the launch files share. Importing it skips where ROS has no launch system."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="PyPI's ROS has no launch system")
pytest.importorskip("launch_testing", reason="PyPI's ROS has no launch system")

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch_testing import post_shutdown_test
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

from p1ac_ros.ros import ensure_interfaces
from p1ac_ros.ros.interfaces import share_directory

ensure_interfaces()

from helpers import robot as robots

__all__ = ["CleanEnd", "launched", "p1ac", "post_shutdown_test", "robots", "scratch_folder"]

_folders = []  # each is removed when Python ends


def scratch_folder():
    _folders.append(tempfile.TemporaryDirectory(prefix="p1ac_ros_"))
    return Path(_folders[-1].name)


def p1ac(*arguments):
    subprocess.run([sys.executable, "-m", "p1ac_ros", *arguments], check=True)


def launched(name, **arguments):
    path = share_directory() / "launch" / name
    texts = [(key, str(value)) for key, value in arguments.items()]
    included = IncludeLaunchDescription(str(path), launch_arguments=texts)
    return LaunchDescription([included, ReadyToTest()])


class CleanEnd:
    def test_every_process_ends_cleanly(self, proc_info, proc_output):
        assertExitCodes(proc_info)
        assert not [each.text for each in proc_output if b"Traceback" in each.text]
