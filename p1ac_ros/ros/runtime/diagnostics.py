"""Telling people, on /diagnostics and in the log, what a node does or waits for."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from p1ac_ros.ros.runtime.loop import Loop, Timer

_PERIOD = 1.0
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Condition:
    """How one part of a node fares. It says nothing until it is set."""

    def __init__(self, on_new_error: Callable[[], None]) -> None:
        self.level, self.text = _OK, ""
        self._on_new_error = on_new_error

    def ok(self, text: str = "") -> None:
        self.level, self.text = _OK, text

    def warn(self, text: str) -> None:
        self.level, self.text = _WARN, text

    def waiting_for(self, what: str) -> None:
        self.warn(f"waiting for {what}")

    def error(self, cause: object) -> None:
        is_new = (self.level, self.text) != (_ERROR, str(cause))
        self.level, self.text = _ERROR, str(cause)
        if is_new:
            self._on_new_error()

    @property
    def is_error(self) -> bool:
        return bool(self.level == _ERROR)


class Diagnostics:
    """One status a second: its message lists the problems, and its values every condition."""

    def __init__(self, node: Node, loop: Loop) -> None:
        self._node = node
        self._conditions: dict[str, Condition] = {}
        self._logged = ""
        self.listeners: list[Callable[[DiagnosticStatus], None]] = []
        self._hurried_at = -math.inf
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        loop.timers.append(Timer(_PERIOD, self._publish))

    @contextmanager
    def condition(self, subject: str) -> Iterator[Condition]:
        self._conditions[subject] = Condition(self._hurry)
        try:
            yield self._conditions[subject]
        finally:
            del self._conditions[subject]

    def _hurry(self) -> None:
        # One bad image among good ones would be gone by the next tick.
        if time.monotonic() - self._hurried_at > _PERIOD:
            self._hurried_at = time.monotonic()
            self._publish()

    def _publish(self) -> None:
        worst_first = sorted(self._conditions.values(), key=lambda c: c.level, reverse=True)
        status = DiagnosticStatus(
            name=self._node.get_fully_qualified_name().removeprefix("/"),
            hardware_id="none",
            level=worst_first[0].level,
            message="; ".join(c.text for c in worst_first if c.level != _OK) or "OK",
            values=[
                KeyValue(key=key, value=c.text) for key, c in self._conditions.items() if c.text
            ],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
        for listener in self.listeners:
            listener(status)
        if status.message != self._logged:
            self._logged = status.message
            self._log(status)

    def _log(self, status: DiagnosticStatus) -> None:
        # rclpy ties a severity to each line of code that logs.
        logger = self._node.get_logger()
        if status.level == _ERROR:
            logger.error(status.message)
        elif status.level == _WARN:
            logger.warning(status.message)
        else:
            logger.info(status.message)
