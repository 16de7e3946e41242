"""Everything that one lifecycle state owns, and that goes when the state is left."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import Subscription

from p1ac_ros.ros.runtime.diagnostics import Condition, Diagnostics
from p1ac_ros.ros.runtime.loop import Loop, Timer


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and kept for those who subscribe later."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Scope:
    def __init__(self, node: Node, loop: Loop, diagnostics: Diagnostics) -> None:
        self.node = node
        self._loop, self._diagnostics = loop, diagnostics
        self._owned = ExitStack()

    def publisher(self, message_type: type, topic: str, qos: QoSProfile | int) -> Publisher:
        publisher = self.node.create_publisher(message_type, topic, qos)
        self._owned.callback(self.node.destroy_publisher, publisher)
        return publisher

    def subscribe(
        self, message_type: type, topic: str, callback: Callable[[Any], None], qos: QoSProfile | int
    ) -> Subscription:
        subscription = self.node.create_subscription(message_type, topic, callback, qos)
        self._owned.callback(self.node.destroy_subscription, subscription)
        return subscription

    def serve(self, service_type: type, name: str, callback: Callable[[Any, Any], Any]) -> None:
        service = self.node.create_service(service_type, name, callback)
        self._owned.callback(self.node.destroy_service, service)

    def every(self, seconds: float, callback: Callable[[], None]) -> Timer:
        self._loop.timers.append(timer := Timer(seconds, callback))
        self._owned.callback(self._loop.timers.remove, timer)
        self._owned.callback(timer.stop)  # it may be due in this very turn
        return timer

    def condition(self, subject: str) -> Condition:
        return self._owned.enter_context(self._diagnostics.condition(subject))

    def on_diagnostics(self, callback: Callable[[DiagnosticStatus], None]) -> None:
        self._diagnostics.listeners.append(callback)
        self._owned.callback(self._diagnostics.listeners.remove, callback)

    def on_close(self, callback: Callable[[], object]) -> None:
        self._owned.callback(callback)

    def close(self) -> None:
        """Release everything, last made first. The scope can then be filled again."""
        self._owned.close()
