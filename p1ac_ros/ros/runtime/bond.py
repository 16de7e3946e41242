"""The heartbeat by which Nav2's lifecycle manager knows that a node lives."""

import uuid

from bond.msg import Status

from p1ac_ros.ros.runtime.scope import Scope

_PERIOD, _TIMEOUT = 0.1, 4.0  # as in Nav2's own nodes


class Bond:
    """Our half of bond's protocol. Like Nav2's nodes, we do not act on the manager's death."""

    def __init__(self, scope: Scope) -> None:
        self._node = scope.node
        # It outlasts each activation, since the manager waits only two seconds for a new bond.
        self._publisher = scope.publisher(Status, "bond", 10)

    def keep(self, scope: Scope) -> None:
        """Form a new bond, and break it when the scope closes."""
        instance = str(uuid.uuid4())
        scope.on_close(lambda: self._send(instance, is_active=False))
        scope.every(_PERIOD, lambda: self._send(instance, is_active=True))

    def _send(self, instance: str, *, is_active: bool) -> None:
        status = Status(
            id=self._node.get_name(),
            instance_id=instance,
            active=is_active,
            heartbeat_timeout=_TIMEOUT,
            heartbeat_period=_PERIOD,
        )
        status.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(status)
