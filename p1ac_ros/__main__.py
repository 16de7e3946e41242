"""Where the executables start. `python -m p1ac_ros` is the `p1ac` command.

Little is imported up here, since Ctrl-C and a missing library are dealt with only in `run`.
"""

import _thread
import os
import pkgutil
import signal
import sys
import time
from typing import Any

_RETRY_DELAY = 0.01
# The libraries read these once, as they are imported. Our matrices are small, and a pool's idle
# threads spin on cores that the robot needs.
_VARIABLES = {"OPENBLAS_NUM_THREADS": "1"}
_NODE_VARIABLES = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENCV_THREAD_POOL_ACTIVE_WAIT_WORKER": "0",
    "OPENCV_THREAD_POOL_ACTIVE_WAIT_MAIN": "0",
    "NUMPY_MADVISE_HUGEPAGE": "0",  # a huge page is seldom wholly free again
}


def p1ac() -> None:
    run("p1ac_ros.cli.main:main", interrupted_status=1, for_tools=True)  # as click ends


def p1ac_localizer() -> None:
    _run_node("p1ac_ros.ros.executables:p1ac_localizer")


def p1ac_map_server() -> None:
    _run_node("p1ac_ros.ros.executables:p1ac_map_server")


def run(program: str, interrupted_status: int, for_tools: bool = False) -> None:
    """Call `module:function`, if the libraries are there, and end it quietly on Ctrl-C."""
    _set_defaults(_VARIABLES)
    interrupt = _Interrupt()
    try:
        try:
            interrupt.install()
            _check_libraries(for_tools)
            pkgutil.resolve_name(program)()
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # only the teardown is left to interrupt
    except KeyboardInterrupt:
        sys.exit(interrupted_status)
    except Exception:
        # Compiled libraries turn an interrupt into errors of their own, such as ImportError.
        if not interrupt.has_come:
            raise
        sys.exit(interrupted_status)


def _run_node(program: str) -> None:
    _set_defaults(_NODE_VARIABLES)
    run(program, interrupted_status=0)


def _set_defaults(variables: dict[str, str]) -> None:
    for name, value in variables.items():
        os.environ.setdefault(name, value)


def _check_libraries(for_tools: bool) -> None:
    from p1ac_ros.support.libraries import LibraryError, require_libraries

    try:
        require_libraries(for_tools)
    except LibraryError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


class _Interrupt:
    """Ctrl-C as a KeyboardInterrupt that is neither printed nor lost on its way up."""

    has_come = False

    def install(self) -> None:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # not in a background job
            signal.signal(signal.SIGINT, self._raise)
        self._print_error, sys.excepthook = sys.excepthook, self._on_error
        self._print_unraisable, sys.unraisablehook = sys.unraisablehook, self._on_unraisable

    def _raise(self, *_: object) -> None:
        self.has_come = True
        raise KeyboardInterrupt

    def _on_error(self, *error: Any) -> None:
        """An extension module prints what made its import of NumPy fail."""
        if not self.has_come:
            self._print_error(*error)

    def _on_unraisable(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python prints and drops what is raised in a destructor, or in a callback from LLVM."""
        if unraisable.exc_type is KeyboardInterrupt:
            _thread.start_new_thread(_interrupt_again, ())
        elif not self.has_come:
            self._print_unraisable(unraisable)


def _interrupt_again() -> None:
    time.sleep(_RETRY_DELAY)
    os.kill(os.getpid(), signal.SIGINT)


if __name__ == "__main__":
    p1ac()
