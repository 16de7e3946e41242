"""demo.launch.py, from nothing to poses."""

import unittest

import pytest
from helpers.launching import CleanEnd, launched, post_shutdown_test, robots, scratch_folder

from p1ac_ros.ros.messages.geometry import pose_from, stamp_ns_of


@pytest.mark.launch_test
def generate_test_description():
    output = scratch_folder()
    return launched("demo.launch.py", output=output, rviz=False), {"output": output}


class TestDemo(unittest.TestCase):
    def test_the_walk_is_localized_over_and_over(self, proc_output, output):
        proc_output.assertWaitFor("Winning solver", timeout=600, stream="stdout")
        with robots.Robot(output / "query", namespace="/") as robot:
            poses = robot.heard[robots.CAMERA_POSE]
            robot.wait(lambda: len(poses) > len(robot.recording.frames))
            index_at = {frame.stamp_ns: i for i, frame in enumerate(robot.recording.frames)}
            for pose in poses:
                truth = robot.truth(index_at[stamp_ns_of(pose.header)])
                assert robots.is_near(pose_from(pose.pose), truth)


@post_shutdown_test()
class TestEnd(CleanEnd, unittest.TestCase):
    pass
