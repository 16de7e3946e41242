"""The ROS 2 nodes and their messages.

Importing this package needs no ROS. Most of its modules do, and need `ensure_interfaces` to have
run before they are imported.
"""

from p1ac_ros.ros.interfaces import ensure_interfaces

__all__ = ["ensure_interfaces"]
