"""A program that ends once a topic has a subscriber, to hold `ros2 bag play` back until then."""

import sys
import time
from contextlib import suppress

from p1ac_ros.ros.runtime.context import camera_node

_POLL_PERIOD = 0.1

if __name__ == "__main__":
    with suppress(KeyboardInterrupt), camera_node("p1ac_await_subscriber") as node:
        while not node.count_subscribers(sys.argv[1]):
            time.sleep(_POLL_PERIOD)
