"""A map's points as a PLY cloud, for MeshLab, CloudCompare, Open3D and PCL."""

import numpy as np

from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Byte1
from p1ac_ros.support.files import PathLike, write_bytes

_SINGLE_REACH = 10_000  # metres from the origin within which a float holds a millimetre
_TYPES = {"float": "<f4", "double": "<f8", "uchar": "u1"}


def export_ply(path: PathLike, exported: OrientedPointMap) -> None:
    """Position, normal and brightness. Not every reader takes doubles, so only far maps do."""
    position = "float" if np.abs(exported.positions).max() < _SINGLE_REACH else "double"
    properties = {
        **dict.fromkeys(("x", "y", "z"), position),
        **dict.fromkeys(("nx", "ny", "nz"), "float"),
        **dict.fromkeys(("red", "green", "blue"), "uchar"),
    }
    vertices = np.rec.fromarrays(
        [*exported.positions.T, *exported.normals.T, *[_brightness(exported)] * 3],
        dtype=[(name, _TYPES[kind]) for name, kind in properties.items()],
    )
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(vertices)}\n"
        + "".join(f"property {kind} {name}\n" for name, kind in properties.items())
        + "end_header\n"
    )
    write_bytes(path, header.encode() + vertices.tobytes())


def _brightness(exported: OrientedPointMap) -> Byte1:
    observations, grey = exported.observations, np.zeros(len(exported.positions), np.uint8)
    starts = np.searchsorted(observations.view, np.arange(len(exported.views) + 1))
    for view, rows in zip(exported.views, map(slice, starts, starts[1:]), strict=True):
        last = (view.camera.width - 1, view.camera.height - 1)
        column, row = np.clip(np.rint(observations.pixel[rows]), 0, last).astype(np.int64).T
        grey[observations.point[rows]] = view.image()[row, column]
    return grey
