"""One of our executables as a child process, which cannot outlive its parent."""

import ctypes
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_TIME_TO_END = 10.0


class NodeProcess:
    def __init__(
        self, executable: str, parameters: Mapping[str, object], remappings: Iterable[str] = ()
    ) -> None:
        self.executable = executable
        # Not the installed script, which may be off the path or belong to another Python.
        code = f"from p1ac_ros.ros.executables import {executable}; {executable}()"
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
