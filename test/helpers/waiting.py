"""Waiting for a condition, however slow the machine is. `Robot.wait` also serves ROS meanwhile."""

import time

# Reached only when a test fails. A busy machine may first have to compile the kernels.
TIMEOUT = 180.0


def wait_for(process, condition):
    """The process must live until the condition holds."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
