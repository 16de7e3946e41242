"""The map that a camera is localized in."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from p1ac_ros.maps.contents import MapContents
from p1ac_ros.maps.parts import HeldParts, MapParts
from p1ac_ros.maps.storage.archive import read_archive
from p1ac_ros.maps.storage.version_1 import fields_of_version_1
from p1ac_ros.maps.storage.version_2 import PagedParts, pack_version_2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, write_bytes

_FIELDS = tuple(field.name for field in fields(MapContents))
_READ_WHEN_USED = ("views", "positions", "normals", "observations")


@dataclass(frozen=True, eq=False, repr=False)
class OrientedPointMap(MapContents):
    """Reference views, 3D points with unit normals, and the observations that link them.

    `load` and `save` are the public interface; the constructor and the fields are not. A loaded
    map reads a field whole when it is first used, so what runs on a robot uses `parts_of`.
    """

    @classmethod
    def load(cls, path: PathLike) -> "OrientedPointMap":
        # What overflows is not finite, and is refused for that.
        with blaming(path), np.errstate(over="ignore", invalid="ignore"):
            archive = read_archive(path)
            try:
                if archive.version == 1:
                    return cls(**fields_of_version_1(archive.arrays))
                parts = PagedParts(archive, path)
            except KeyError as error:
                raise InputError(f"the map is damaged: it lacks the array {error}") from None
        if archive.pages and archive.pages.is_held:
            parts.check()
        loaded = object.__new__(cls)
        small = {name: parts.field(name) for name in _FIELDS if name not in _READ_WHEN_USED}
        vars(loaded).update(small, _parts=parts)
        return loaded

    def save(self, path: PathLike) -> None:
        with blaming(path):
            content = pack_version_2(self._parts)
        write_bytes(path, content)

    @cached_property
    def _parts(self) -> MapParts:
        return HeldParts(self)

    if not TYPE_CHECKING:  # which would take this for leave to ask for any name

        def __getattr__(self, name):
            if name not in _READ_WHEN_USED:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, vars(self)["_parts"].field(name))

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot go to another process."""
        return type(self), tuple(getattr(self, name) for name in _FIELDS)

    def __repr__(self) -> str:
        known = self._parts.catalogue
        return f"<OrientedPointMap: {len(known.names)} views, {known.point_count} points>"


def check_file_of(loaded: OrientedPointMap) -> None:
    """`load` leaves a large file's pages unread. This finds a damaged one now."""
    if isinstance(loaded._parts, PagedParts):
        loaded._parts.check_sums()


def parts_of(oriented_point_map: OrientedPointMap) -> MapParts:
    return oriented_point_map._parts
