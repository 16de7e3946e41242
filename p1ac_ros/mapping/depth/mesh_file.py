"""Reading a mesh or a cloud of the scene."""

import io
import logging
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from p1ac_ros.mapping.depth.surfaces import MIN_CLOUD_POINTS, Cloud, Mesh
from p1ac_ros.support.arrays import Float2, Float3, checked_array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, read_bytes

MAX_MESH_BYTES = 2_000_000_000

_SUFFIXES = (".ply", ".obj", ".stl")
_MAX_COORDINATE = 1e12  # whose square must not overflow; scanners mark a miss with NaN or 3e38
_PLY_ELEMENT = re.compile(rb"^element\s+(vertex|face)\s+(\d{1,30})\s", re.MULTILINE)

Part = dict[str, Any]  # trimesh's "vertices", and perhaps "faces" and "vertex_normals"


def read_surface(path: PathLike) -> Mesh | Cloud:
    """A file with no faces is a cloud. Nothing that the file refers to is opened."""
    file = Path(path)
    if file.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a mesh or cloud must be one of {', '.join(_SUFFIXES)}")
    content = read_bytes(path, MAX_MESH_BYTES)
    with blaming(path), np.errstate(invalid="ignore", over="ignore"):
        parts = _parse(content, file.suffix.lower())
        if not parts:
            raise InputError("holds no vertices: it is empty, damaged or cut short")
        if file.suffix.lower() == ".ply":
            _check_whole(content, parts[0])
        meshes = [part for part in parts if _count(part, "faces")]
        return _mesh(meshes) if meshes else _cloud(parts[0])


def _parse(content: bytes, suffix: str) -> list[Part]:
    from trimesh.exchange import obj, ply, stl  # slow to import

    logging.getLogger("trimesh").setLevel(logging.ERROR)  # it warns with whole tracebacks
    load: Any = {".ply": ply.load_ply, ".obj": obj.load_obj, ".stl": stl.load_stl}[suffix]
    if suffix == ".obj":  # names and comments come in any encoding
        content = content.decode("utf-8-sig", "replace").encode()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = load(io.BytesIO(content), skip_materials=True, fix_texture=False)
    except Exception as error:  # trimesh has no error of its own for a bad file
        kind = suffix[1:].upper()
        raise InputError(f"is damaged, cut short or no {kind} file ({error!r:.120})") from None
    parts = loaded["geometry"].values() if "geometry" in loaded else [loaded]
    return [part for part in parts if _count(part, "vertices")]


def _count(part: Part, key: str) -> int:
    return len(part[key]) if np.ndim(part.get(key, 0)) else 0


def _check_whole(content: bytes, part: Part) -> None:
    for element, declared in _PLY_ELEMENT.findall(content, 0, content.find(b"end_header")):
        key = "vertices" if element == b"vertex" else "faces"
        if (found := _count(part, key)) < int(declared):
            raise InputError(f"is cut short: it has {found} of its {int(declared)} {key}")


def _mesh(parts: list[Part]) -> Mesh:
    corners = np.concatenate([_triangles(part) for part in parts])
    corners = corners[(np.abs(corners) < _MAX_COORDINATE).all(axis=(1, 2))]
    if not len(corners):
        raise InputError("has no face with three finite corners")
    return Mesh(corners)


def _triangles(part: Part) -> Float3:
    """Each face as a fan of triangles."""
    vertices = _vectors(part, "vertices")
    faces = checked_array("the faces", part["faces"], np.int64, (None, None))
    if faces.size and not -len(vertices) <= faces.min() <= faces.max() < len(vertices):
        raise InputError("a face names a vertex that the file does not have")
    fans = [faces[:, [0, corner - 1, corner]] for corner in range(2, faces.shape[1])]
    return vertices.take(np.concatenate([np.empty((0, 3), np.int64), *fans]), axis=0)


def _cloud(part: Part) -> Cloud:
    positions = _vectors(part, "vertices")
    rows = np.flatnonzero((np.abs(positions) < _MAX_COORDINATE).all(axis=1))
    rows = rows[np.unique(positions[rows], axis=0, return_index=True)[1]]
    if len(rows) < MIN_CLOUD_POINTS:
        raise InputError(f"has no faces, and only {len(rows)} points: too few for a cloud")
    if _count(part, "vertex_normals") != len(positions):
        return Cloud(positions[rows], None)
    normals = _vectors(part, "vertex_normals")[rows]
    return Cloud(positions[rows], np.where(np.abs(normals) < _MAX_COORDINATE, normals, 0))


def _vectors(part: Part, key: str) -> Float2:
    return checked_array(f"the {key.replace('_', ' ')}", part[key], np.float64, (None, 3))
