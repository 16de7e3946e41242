"""The executables p1ac_localizer and p1ac_map_server, for pip and colcon alike."""

import os
import pkgutil
import signal
import sys
import threading
from typing import NoReturn

from p1ac_ros.ros.interfaces import ensure_interfaces
from p1ac_ros.support.errors import InputError


def p1ac_localizer() -> NoReturn:
    _run("p1ac_ros.ros.localizer.node:LocalizerNode")


def p1ac_map_server() -> NoReturn:
    _run("p1ac_ros.ros.map_server:MapServer")


def _run(node_class: str) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        ensure_interfaces()
        from p1ac_ros.ros.runtime.managed_node import spin_until_signalled

        spin_until_signalled(pkgutil.resolve_name(node_class))
    except KeyboardInterrupt:
        pass
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        _exit(2)
    _exit(0)


def _exit(status: int) -> NoReturn:
    # Ctrl-C comes twice under ros2 launch: from the terminal, and passed on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if threading.active_count() > 1:
        # Numba is still compiling. It cannot be stopped, nor Python be torn down around it.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
