"""The node p1ac_localizer: a map, cameras and an IMU in, poses and TF out."""

import ctypes
from pathlib import Path

from p1ac_ros.ros.displays.state import StateDisplay
from p1ac_ros.ros.localizer.dispatcher import Dispatcher
from p1ac_ros.ros.localizer.inputs.map import MapInput
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.localizer.outputs.publishers import Outputs
from p1ac_ros.ros.localizer.parameters import PARAMETERS, TUNING
from p1ac_ros.ros.runtime.managed_node import ManagedNode
from p1ac_ros.ros.runtime.scope import Scope

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Each thread's heap keeps this much free at its end, and serves blocks up to the other size. Less
# makes every frame fetch its buffers from the system again. glibc would raise both to 64 and 32 MB.
_KEPT_BYTES, _HEAP_BLOCK_BYTES = 8 << 20, 4 << 20
_PERIOD = 1.0
_GROWTH_PAGES = 4096  # since the last trim: fewer trim more often, which holds up a frame for 1 ms


def keep_memory_small(scope: Scope) -> None:
    libc, sizes = ctypes.CDLL(None), Path("/proc/self/statm")
    if not (hasattr(libc, "malloc_trim") and sizes.exists()):
        return
    libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
    libc.mallopt(_M_MMAP_THRESHOLD, _HEAP_BLOCK_BYTES)
    least = 0

    def resident_pages() -> int:
        return int(sizes.read_text().split()[1])

    def trim() -> None:
        nonlocal least
        least = min(least, pages := resident_pages())
        if pages > least + _GROWTH_PAGES:
            libc.malloc_trim(0)
            least = resident_pages()

    scope.every(_PERIOD, trim)


class LocalizerNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("p1ac_localizer", PARAMETERS, TUNING)
        keep_memory_small(self._always)

    def configure(self, scope: Scope) -> None:
        self._frames = RobotFrames(scope, self.parameters)
        self._maps = MapInput(scope, self.parameters["map_file"], self._frames.map)
        self._outputs = Outputs(scope, self.parameters, self._frames)
        StateDisplay(scope)

    def activate(self, scope: Scope) -> None:
        # It lives on in its callbacks.
        Dispatcher(scope, self.parameters, self._frames, self._maps, self._outputs)
        scope.on_close(self._outputs.drop_pending)
