"""A subscription that follows its publishers' reliability and durability.

No fixed choice will do. A reliable subscription hears nothing from a best-effort camera, and a
best-effort one loses most raw images, even those of a reliable camera. A volatile one misses a
CameraInfo that was latched and sent once, and a latched one hears no volatile publisher.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from p1ac_ros.ros.runtime.loop import Unattended, take
from p1ac_ros.ros.runtime.scope import Scope

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_RELIABLE, _BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT
_LATCHED, _VOLATILE = DurabilityPolicy.TRANSIENT_LOCAL, DurabilityPolicy.VOLATILE
_FORCED = {"auto": None, "reliable": _RELIABLE, "best_effort": _BEST_EFFORT}
_DEPTH = 2  # the newest message, and room for the fragments of the next


class SensorSubscription:
    """Subscribes at the first `refresh`, and again when a later one finds other publishers.

    Without a callback, messages stay in the middleware until `take_all`. That suits a fast topic,
    since waking the node costs many times what a small message does.
    """

    def __init__(
        self,
        scope: Scope,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None] | None,
        reliability: str = "auto",
        depth: int = _DEPTH,
    ) -> None:
        self._node = scope.node
        self._message_type, self._callback = message_type, callback
        self._unresolved_topic, self._depth = topic, depth
        self._group = None if callback else Unattended()
        self._delivered: deque[Any] = deque(maxlen=depth)
        self._forced = _FORCED[reliability]
        self._publishers: list[Any] = []
        self._subscription: Subscription | None = None
        self._policies: object = None
        self.topic: str = self._node.resolve_topic_name(topic)
        scope.on_close(self._unsubscribe)

    def refresh(self) -> None:
        self._publishers = self._node.get_publishers_info_by_topic(self._unresolved_topic)
        reliability = self._forced or (_BEST_EFFORT if self._is_best_effort else _RELIABLE)
        is_latched = {each.qos_profile.durability for each in self._publishers} == {_LATCHED}
        durability = _LATCHED if is_latched else _VOLATILE
        if self._policies != (reliability, durability):
            self._unsubscribe()
            self._policies = (reliability, durability)
            self._subscription = self._node.create_subscription(
                self._message_type,
                self._unresolved_topic,
                self._callback or (lambda message: self._delivered.append(message)),
                QoSProfile(depth=self._depth, reliability=reliability, durability=durability),
                callback_group=self._group,
                # Without rclpy's warning of a mismatch, which the next refresh mends.
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            )

    def move_to(self, topic: str) -> None:
        """From the next `refresh` on."""
        self._unsubscribe()
        self._unresolved_topic, self._policies = topic, None
        self.topic = self._node.resolve_topic_name(topic)

    def take_all(self) -> Iterator[Any]:
        while self._delivered:
            yield self._delivered.popleft()
        if self._subscription is None:
            return
        if (taken := take(self._subscription, self._depth)) is not None:
            yield from taken
        elif self._group is not None:  # from the next refresh on, the executor takes them
            self._group = self._policies = None

    def describe_silence(self) -> str:
        """The topic, and why nothing arrives on it where that is known."""
        if not self._publishers:
            return f"{self.topic}, which has no publisher"
        kinds = {each.topic_type.rpartition("/")[2] for each in self._publishers}
        if (expected := self._message_type.__name__) not in kinds:
            return f"{self.topic}, which carries {min(kinds)} and not {expected}"
        if self._is_best_effort and self._forced == _RELIABLE:
            return f"{self.topic}, which is best effort while camera_reliability is reliable"
        return self.topic

    @property
    def _is_best_effort(self) -> bool:
        return any(each.qos_profile.reliability == _BEST_EFFORT for each in self._publishers)

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
