"""The map that a camera is localized in."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.maps.archive import pack_archive, read_archive
from p1ac_ros.maps.contents import MapContents
from p1ac_ros.maps.layout import from_arrays, to_arrays
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.files import PathLike, write_bytes


@dataclass(frozen=True, eq=False, repr=False)
class OrientedPointMap(MapContents):
    """Reference views, 3D points with unit normals, and the observations that link them.

    `load` and `save` are the public interface; the constructor and the fields are not.
    """

    @classmethod
    def load(cls, path: PathLike) -> "OrientedPointMap":
        # What overflows is not finite, and is refused for that.
        with blaming(path), np.errstate(over="ignore", invalid="ignore"):
            return cls(**from_arrays(read_archive(path)))

    def save(self, path: PathLike) -> None:
        with blaming(path):
            content = pack_archive(to_arrays(self))
        write_bytes(path, content)

    def __repr__(self) -> str:
        return f"<OrientedPointMap: {len(self.views)} views, {len(self.positions)} points>"
