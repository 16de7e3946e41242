"""A program for the launch files that ends once a topic has a `fix`, or a `subscriber`.

The first holds Nav2 back until then, and the second `ros2 bag play`.
"""

import sys
import time
from contextlib import suppress

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.ros.runtime.scope import latched

_POLL_PERIOD = 0.1


def _await_fix(node: Node, topic: str) -> None:
    poses: list[PoseWithCovarianceStamped] = []
    node.create_subscription(PoseWithCovarianceStamped, topic, poses.append, latched())
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    while not poses:
        executor.spin_once(_POLL_PERIOD)


def _await_subscriber(node: Node, topic: str) -> None:
    while not node.count_subscribers(topic):
        time.sleep(_POLL_PERIOD)


if __name__ == "__main__":
    awaited, topic = sys.argv[1:]
    with suppress(KeyboardInterrupt), camera_node(f"p1ac_await_{awaited}") as node:
        {"fix": _await_fix, "subscriber": _await_subscriber}[awaited](node, topic)
