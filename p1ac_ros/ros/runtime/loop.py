"""A node's main loop: its timers, and waiting for its messages.

For every callback, rclpy's executor twice builds a wait set of all that the node has, in Python.
That takes several times as long as our callbacks do. So the loop keeps its own timers and takes
messages itself, and leaves to the executor only what is rare: services, and events of the QoS.
A timer or a client of rclpy's own would be served only once a second.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

_LONGEST_WAIT_NS = 200_000_000  # Python handles no signal during a wait
_EVENTS_PERIOD = 1.0


class Unattended(ReentrantCallbackGroup):  # type: ignore[misc]
    """Neither the loop nor an executor waits for the subscriptions of this group."""

    def can_execute(self, _: object) -> bool:
        return False


def take(subscription: Subscription, most: int) -> list[Any] | None:
    """The oldest messages that wait. rclpy has no public way: None if this one no longer works."""
    try:
        with subscription.handle:
            one = partial(subscription.handle.take_message, subscription.msg_type, False)
            return [message for message, _ in islice(iter(one, None), most)]
    except InvalidHandle:  # an earlier callback has destroyed it
        return []
    except (AttributeError, TypeError):
        return None


class Timer:
    """By the wall clock, whatever simulated time does. It is due at multiples of its period, so
    that one waking serves many timers."""

    def __init__(self, seconds: float, callback: Callable[[], None]) -> None:
        self._period_ns, self.callback = round(seconds * 1e9), callback
        self.due_ns: float
        self.start()

    def start(self) -> None:
        self.due_ns = (time.monotonic_ns() // self._period_ns + 1) * self._period_ns

    def stop(self) -> None:
        self.due_ns = math.inf


class Loop:
    """With an rclpy whose wait set has changed, the executor does the waiting too."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._knows_rclpy = True
        self.timers = [Timer(_EVENTS_PERIOD, self._run_executor)]

    def turn(self) -> None:
        """Wait until there is something to do, and do it."""
        due_ns = min(timer.due_ns for timer in self.timers)
        timeout_ns = int(min(max(due_ns - time.monotonic_ns(), 0), _LONGEST_WAIT_NS))
        for callback in self._wait(timeout_ns):
            callback()
        now_ns = time.monotonic_ns()
        for timer in tuple(self.timers):
            if timer.due_ns <= now_ns:
                timer.start()
                timer.callback()

    def _wait(self, timeout_ns: int) -> list[Callable[[], None]]:
        if self._knows_rclpy:
            try:
                return self._wait_directly(timeout_ns)
            except (AttributeError, TypeError):
                self._knows_rclpy = False
        return [partial(self._executor.spin_once, timeout_ns / 1e9)]

    def _wait_directly(self, timeout_ns: int) -> list[Callable[[], None]]:
        node = self._node
        topics = [s for s in node.subscriptions if not isinstance(s.callback_group, Unattended)]
        guards, services = list(node.guards), list(node.services)
        counts = len(topics), len(guards), 0, 0, len(services), 0  # no timers, clients or events
        waiting = rclpy_implementation.WaitSet(*counts, node.context.handle)
        waiting.clear_entities()
        for topic in topics:
            waiting.add_subscription(topic.handle)
        for guard in guards:
            waiting.add_guard_condition(guard.handle)
        for service in services:
            waiting.add_service(service.handle)
        waiting.wait(timeout_ns)

        callbacks: list[Callable[[], None]] = [
            partial(self._deliver, topic)
            for k, topic in enumerate(topics)
            if waiting.is_ready("subscription", k)
        ]
        callbacks += [
            guard.callback
            for k, guard in enumerate(guards)
            if waiting.is_ready("guard_condition", k)
        ]
        if waiting.get_ready_entities("service"):
            callbacks.append(self._run_executor)
        return callbacks

    def _deliver(self, subscription: Subscription) -> None:
        if (messages := take(subscription, 1)) is None:
            self._knows_rclpy = False
        for message in messages or ():
            subscription.callback(message)

    def _run_executor(self) -> None:
        """All that is ready. `spin_once` would run one callback, and hold on to the others."""
        with suppress(TimeoutException):
            while True:
                task, _, _ = self._executor.wait_for_ready_callbacks(timeout_sec=0)
                task()
                task.result()  # raises what the callback did
