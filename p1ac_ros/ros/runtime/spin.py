"""Running a node until a signal ends it."""

import signal
import sys
import threading
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor

from p1ac_ros.ros.runtime.context import initialize
from p1ac_ros.ros.runtime.managed_node import ManagedNode

_SIGNAL_LATENCY = 0.2  # Python handles no signal while the executor waits


def spin_until_signalled(make_node: Callable[[], ManagedNode]) -> None:
    signalled = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: signalled.set())
    initialize(sys.argv)
    node = make_node()
    try:
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        node.autostart()
        while not signalled.is_set():
            executor.spin_once(timeout_sec=_SIGNAL_LATENCY)
    finally:
        node.destroy_node()
        rclpy.shutdown()
