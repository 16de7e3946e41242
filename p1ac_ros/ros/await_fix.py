"""A program that ends once a pose has come on a topic, to hold Nav2 back until then."""

import sys
from contextlib import suppress

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor

from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.ros.runtime.scope import latched

_POLL_PERIOD = 0.1

if __name__ == "__main__":
    with suppress(KeyboardInterrupt), camera_node("p1ac_await_fix") as node:
        poses: list[PoseWithCovarianceStamped] = []
        node.create_subscription(PoseWithCovarianceStamped, sys.argv[1], poses.append, latched())
        executor = SingleThreadedExecutor(context=node.context)
        executor.add_node(node)
        while not poses:
            executor.spin_once(_POLL_PERIOD)
