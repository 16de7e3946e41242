"""Starting rclpy, for the executables and for commands that need a node of their own."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.context import Context
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from p1ac_ros.ros.environment import room_for_images
from p1ac_ros.support.errors import InputError


def initialize(arguments: Sequence[str], context: Context | None = None) -> None:
    """`rclpy.init` without its signal handlers, which end the context under running code."""
    try:
        rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rclpy exports no names for its own kinds
        raise InputError(f"the ROS arguments cannot be used: {error}") from None


@contextmanager
def camera_node(name: str, remappings: Iterable[str] = ()) -> Iterator[Node]:
    """A node to publish images from, in a context of its own."""
    context = Context()
    initialize(["--ros-args", *(word for rule in remappings for word in ("-r", rule))], context)
    try:
        with room_for_images():
            node = Node(name, context=context, start_parameter_services=False)
        try:
            yield node
        finally:
            node.destroy_node()
    finally:
        context.shutdown()
