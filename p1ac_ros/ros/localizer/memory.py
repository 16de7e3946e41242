"""Giving back the memory that a search or a map's arrival has freed. glibc would keep it."""

import ctypes
from pathlib import Path

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Each thread's heap keeps this much free at its end, and serves blocks up to the other size. Less
# makes every frame fetch its buffers from the system again. glibc would raise both to 64 and 32 MB.
_KEPT_BYTES, _HEAP_BLOCK_BYTES = 8 << 20, 4 << 20
_PERIOD = 1.0
_GROWTH_PAGES = 4096  # since the last trim: fewer trim more often, which holds up a frame for 1 ms


def keep_memory_small(node: Node) -> None:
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

    node.create_timer(_PERIOD, trim, clock=Clock(clock_type=ClockType.STEADY_TIME))
