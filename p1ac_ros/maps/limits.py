"""How large a map may be. Each limit is checked before the memory or time that it guards."""

from collections.abc import Sequence

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.errors import InputError

MAX_BYTES = 4_000_000_000  # of the file, and of its arrays once unpacked
MAX_VIEWS = 50_000
MAX_PIXELS = 20_000_000_000  # of all the views together

# Real maps unpack to under twice their size; Deflate can reach a thousand times.
_MAX_EXPANSION = 20
_FREE_BYTES = 32_000_000


def check_file_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the map has {size:,} bytes, over the limit of {MAX_BYTES:,}")


def check_unpacked_size(unpacked: int, file_size: int) -> None:
    limit = min(MAX_BYTES, _FREE_BYTES + _MAX_EXPANSION * file_size)
    if unpacked > limit:
        raise InputError(
            f"the map unpacks to {unpacked:,} bytes, over the limit of {limit:,} for its size"
        )


def check_cameras(cameras: Sequence[Camera]) -> None:
    check_views(len(cameras), sum(camera.width * camera.height for camera in cameras))


def check_views(views: int, pixels: float) -> None:
    if views > MAX_VIEWS:
        raise InputError(f"the map has {views:,} views, over the limit of {MAX_VIEWS:,}")
    if pixels > MAX_PIXELS:
        raise InputError(
            f"the map's images have {pixels:,.0f} pixels, over the limit of {MAX_PIXELS:,}"
        )
