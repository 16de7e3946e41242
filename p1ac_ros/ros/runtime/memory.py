"""When glibc gives freed memory back to the system: soon, but not after every search.

Each page that comes back costs a fault, and outside the map one search follows another.
"""

import ctypes
import math
import time
from pathlib import Path

from p1ac_ros.ros.runtime.scope import Scope

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
# The heap keeps this much free at its end, and serves blocks up to the other size.
_KEPT_BYTES, _HEAP_BLOCK_BYTES = 64 << 20, 16 << 20
_GROWTH_PAGES = 4096  # since the last trim: fewer trim more often, which holds up a frame for 1 ms
_PERIOD, _REST = 1.0, 10.0  # seconds between looks, and the fewest between trims

_LIBC, _SIZES = ctypes.CDLL(None), Path("/proc/self/statm")
_CAN_TRIM = hasattr(_LIBC, "malloc_trim") and _SIZES.exists()


def keep_freed_memory() -> None:
    """Before any thread starts, so that all share the only heap whose end a trim gives back."""
    if _CAN_TRIM:
        _LIBC.mallopt(_M_ARENA_MAX, 1)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, _HEAP_BLOCK_BYTES)


def return_freed_memory(scope: Scope) -> None:
    least, trimmed_at = 0, -math.inf

    def trim() -> None:
        nonlocal least, trimmed_at
        least = min(least, pages := _resident_pages())
        if pages > least + _GROWTH_PAGES and time.monotonic() - trimmed_at > _REST:
            _LIBC.malloc_trim(0)
            least, trimmed_at = _resident_pages(), time.monotonic()

    if _CAN_TRIM:
        scope.every(_PERIOD, trim)


def _resident_pages() -> int:
    return int(_SIZES.read_text().split()[1])
