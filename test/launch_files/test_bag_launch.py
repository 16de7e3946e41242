"""localize.launch.py with a bag of a real street, against `p1ac localize`.

The machine decides how many frames are dropped, so test_node_playing.py counts the fixes.
"""

import unittest
from pathlib import Path

import numpy as np
import pytest
from helpers.bag_writing import write_bag
from helpers.launching import CleanEnd, launched, p1ac, post_shutdown_test, robots, scratch_folder

from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.ros.messages.geometry import pose_from, stamp_ns_of

STREET = Path(__file__).resolve().parents[3] / "shared" / "scenes" / "street"


@pytest.mark.launch_test
@pytest.mark.skipif(not STREET.is_dir(), reason="the real scenes are not at ../shared/scenes")
def generate_test_description():
    folder = scratch_folder()
    map_file, offline = folder / "street.p1map", folder / "offline.txt"
    p1ac("map", "build", STREET / "map", "-o", map_file)
    p1ac("localize", STREET / "query", "--map", map_file, "-o", offline)
    bag = write_bag(folder / "street.mcap", STREET / "query")
    return launched("localize.launch.py", map=map_file, bag=bag), {"offline": offline}


class TestStreet(unittest.TestCase):
    def test_the_poses_agree_with_the_command_lines(self, offline):
        with robots.Robot(STREET / "query", namespace="/") as robot:
            last_ns, poses = robot.stamp_ns(-1), robot.heard[robots.CAMERA_POSE]
            robot.answer("tf", last_ns + 500 * robots.MILLISECOND)
            robot.diagnostic(robots.LOCALIZER)
            assert abs(stamp_ns_of(robot.heard["diagnostics"][-1].header) - last_ns) < 2e9
        expected = read_trajectory(offline)
        errors = np.array(
            [pose_error(pose_from(p.pose), expected.at(stamp_ns_of(p.header) / 1e9)) for p in poses]
        )
        print(f"{len(poses)} poses; median {np.median(errors, axis=0)}, most {errors.max(axis=0)}")
        assert (errors < (0.25, np.radians(2))).all()
        assert np.median(errors[:, 0]) < 0.03


@post_shutdown_test()
class TestEnd(CleanEnd, unittest.TestCase):
    pass
