"""A lifecycle node whose subclasses say only what each state sets up."""

import gc
import signal
import sys
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import rclpy
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from p1ac_ros.ros.runtime.bond import Bond
from p1ac_ros.ros.runtime.context import initialize
from p1ac_ros.ros.runtime.diagnostics import Diagnostics
from p1ac_ros.ros.runtime.loop import Loop
from p1ac_ros.ros.runtime.parameters import AUTOSTART, Option, Parameters, Tuning
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.settings import Setting


class ManagedNode(LifecycleNode, ABC):  # type: ignore[misc]
    """Bad input fails no transition: the node reports it, and waits for better."""

    def __init__(self, name: str, parameters: Iterable[Option | Setting], tuning: Tuning) -> None:
        super().__init__(name)
        self._is_configured = False
        self.parameters = Parameters(
            self, (AUTOSTART, *parameters), tuning, may_change=lambda: not self._is_configured
        )
        self.loop = Loop(self)
        new_scope = partial(Scope, self, self.loop, Diagnostics(self, self.loop))
        self._always, self._configured, self._active = new_scope(), new_scope(), new_scope()
        self._lifecycle = self._always.condition("lifecycle")
        self._bond = Bond(self._always)
        self._unconfigure()
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)

    @abstractmethod
    def configure(self, scope: Scope) -> None:
        """Set up what lasts until the node is cleaned up."""

    @abstractmethod
    def activate(self, scope: Scope) -> None:
        """Set up what lasts until the node is deactivated."""

    def autostart(self) -> None:
        if self.parameters["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._is_configured = True
        self._lifecycle.waiting_for("the lifecycle transition activate")
        return self._attempt(self.configure, self._configured)

    def on_activate(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._lifecycle.ok("active")
        self._bond.keep(self._active)
        return self._attempt(self.activate, self._active)

    def on_deactivate(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._active.close()
        gc.collect()  # callbacks tie the state's parts into cycles, which hold on to a whole map
        self._lifecycle.waiting_for("the lifecycle transition activate")
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._unconfigure()
        return TransitionCallbackReturn.SUCCESS

    def on_error(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._unconfigure()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._unconfigure()
        self._lifecycle.error("the node has been shut down")
        return TransitionCallbackReturn.SUCCESS

    def destroy_node(self) -> None:
        self._unconfigure()
        super().destroy_node()

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """Before Kilted, rclpy lets a transition that the state does not allow end the node."""
        try:
            return change(request, response)
        except RuntimeError as error:  # rclpy exports no name for RCLError
            self.get_logger().warning(f"the lifecycle transition is refused: {error}")
            response.success = False
            return response

    def _unconfigure(self) -> None:
        self._active.close()
        self._configured.close()
        self._is_configured = False
        self._lifecycle.waiting_for("the lifecycle transition configure")

    def _attempt(self, set_up: Callable[[Scope], None], scope: Scope) -> TransitionCallbackReturn:
        try:
            set_up(scope)
        except Exception:
            self.get_logger().error(traceback.format_exc())  # rclpy would swallow it
            return TransitionCallbackReturn.ERROR
        return TransitionCallbackReturn.SUCCESS


def spin_until_signalled(make_node: Callable[[], ManagedNode]) -> None:
    signalled = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: signalled.set())
    initialize(sys.argv)
    node = make_node()
    try:
        node.autostart()
        while not signalled.is_set():
            node.loop.turn()
    finally:
        node.destroy_node()
        rclpy.shutdown()
