"""Waiting beside nodes that run as child processes."""

import time
import uuid
from collections.abc import Callable

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from p1ac_ros.ros.replaying.node_process import NodeProcess

_TIME_TO_START = 600.0  # a slow machine may have to compile the kernels
_TIME_TO_SETTLE = 0.5  # discovery ends a little later on the other side
_POLL_PERIOD = 0.05


def private_remappings() -> tuple[str, ...]:
    """Two runs may draw the same domain, but not the same namespace."""
    shared = ("tf", "tf_static", "diagnostics")
    return (f"__ns:=/replay_{uuid.uuid4().hex}", *(f"/{name}:={name}" for name in shared))


class Spinner:
    """Passes time by serving the node's subscriptions and watching over the children."""

    def __init__(self, node: Node, children: list[NodeProcess]) -> None:
        self._children = children
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        deadline = time.monotonic() + seconds
        while not until():
            for child in self._children:
                child.check_alive()
            if (remaining := deadline - time.monotonic()) <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(remaining, _POLL_PERIOD))
        return True

    def await_start(self, is_ready: Callable[[], bool], describe: Callable[[], object]) -> None:
        if not self.spin(_TIME_TO_START, until=is_ready):
            raise RuntimeError(f"the nodes did not become ready: {describe()}")
        self.spin(_TIME_TO_SETTLE)

    def close(self) -> None:
        self._executor.shutdown()
