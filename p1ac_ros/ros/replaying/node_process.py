"""One of our executables as a child process, which cannot outlive its parent."""

import ctypes
import json
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

_PR_SET_PDEATHSIG = 1
_TIME_TO_END = 10.0

TIME_TO_ANSWER = 60.0  # reached only if a message is lost
_TIME_TO_START = 600.0  # a slow machine may have to compile the kernels
_TIME_TO_SETTLE = 0.5  # discovery ends a little later on the other side
_POLL_PERIOD = 0.05


class NodeProcess:
    def __init__(
        self, executable: str, parameters: Mapping[str, object], remappings: Iterable[str] = ()
    ) -> None:
        self.executable = executable
        # Not the installed script, which may be off the path or belong to another Python.
        code = f"from p1ac_ros.__main__ import {executable}; {executable}()"
        command = [sys.executable, "-c", code, "--ros-args", "--disable-external-lib-logs"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]  # JSON is YAML
        for rule in remappings:
            command += ["-r", rule]
        self._folder = tempfile.TemporaryDirectory(prefix="p1ac_ros_")
        self._log = Path(self._folder.name, "log")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                preexec_fn=partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGTERM),
            )

    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def check_alive(self) -> None:
        if (status := self.process.poll()) is not None:
            raise RuntimeError(f"{self.executable} ended with status {status}:\n{self.output()}")

    def close(self) -> None:
        try:
            self.process.terminate()
            self.process.wait(_TIME_TO_END)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.process.kill()
            self.process.wait()
            self._folder.cleanup()


def private_remappings() -> tuple[str, ...]:
    """Two runs may draw the same domain, but not the same namespace."""
    shared = ("tf", "tf_static", "diagnostics")
    return (f"__ns:=/replay_{uuid.uuid4().hex}", *(f"/{name}:={name}" for name in shared))


class Spinner:
    """Passes time by serving the node's subscriptions and watching over the children."""

    def __init__(self, node: Node, children: list[NodeProcess]) -> None:
        self._children = children
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        deadline = time.monotonic() + seconds
        while not until():
            for child in self._children:
                child.check_alive()
            if (remaining := deadline - time.monotonic()) <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(remaining, _POLL_PERIOD))
        return True

    def await_start(self, is_ready: Callable[[], bool], describe: Callable[[], object]) -> None:
        if not self.spin(_TIME_TO_START, until=is_ready):
            raise RuntimeError(f"the nodes did not become ready: {describe()}")
        self.spin(_TIME_TO_SETTLE)

    def close(self) -> None:
        self._executor.shutdown()
