"""A subscription that follows its publishers' reliability.

Neither fixed choice will do. A reliable subscription hears nothing from a best-effort camera, and
a best-effort one loses most raw images, even those of a reliable camera.
"""

from collections.abc import Callable
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from p1ac_ros.ros.runtime.scope import Scope

_POLICIES = {"reliable": ReliabilityPolicy.RELIABLE, "best_effort": ReliabilityPolicy.BEST_EFFORT}
_DEPTH = 2  # the newest message, and room for the fragments of the next


class SensorSubscription:
    """Subscribes at the first `refresh`, and again when a later one finds other publishers."""

    def __init__(
        self,
        scope: Scope,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        reliability: str,
    ) -> None:
        self._node = scope.node
        self._arguments = (message_type, topic, callback)
        self._forced = _POLICIES.get(reliability)
        self._offered: set[ReliabilityPolicy] = set()
        self._subscription: Subscription | None = None
        self.topic: str = self._node.resolve_topic_name(topic)
        scope.on_close(self._unsubscribe)

    def refresh(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self._offered = {publisher.qos_profile.reliability for publisher in publishers}
        wanted = self._forced or _POLICIES["best_effort" if self._is_best_effort else "reliable"]
        if self._subscription is None or self._subscription.qos_profile.reliability != wanted:
            self._unsubscribe()
            self._subscription = self._node.create_subscription(
                *self._arguments,
                QoSProfile(depth=_DEPTH, reliability=wanted),
                # Without rclpy's warning of a mismatch, which the next refresh mends.
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            )

    def describe_silence(self) -> str:
        """The topic, and why nothing arrives on it where that is known."""
        if not self._offered:
            return f"{self.topic}, which has no publisher"
        if self._is_best_effort and self._forced == ReliabilityPolicy.RELIABLE:
            return f"{self.topic}, which is best effort while camera_reliability is reliable"
        return self.topic

    @property
    def _is_best_effort(self) -> bool:
        return ReliabilityPolicy.BEST_EFFORT in self._offered

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
