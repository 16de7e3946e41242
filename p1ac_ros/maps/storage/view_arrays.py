"""The arrays that name and place the views, in every version of the format."""

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.maps.contents import check_view_camera
from p1ac_ros.maps.limits import check_views
from p1ac_ros.support.arrays import Array, Float3, checked_array
from p1ac_ros.support.errors import InputError, blaming

_COEFFICIENTS = 8


def view_arrays(names: Sequence[str], cameras: Sequence[Camera], poses: Float3) -> dict[str, Array]:
    return {
        "view_name": np.array(names),
        "view_pose": poses,
        "view_size": np.array([(c.width, c.height) for c in cameras], np.int32),
        "view_pinhole": np.array([(c.fx, c.fy, c.cx, c.cy) for c in cameras]),
        "view_model": np.array([c.model for c in cameras]),
        "view_distortion": np.array(
            [(*c.distortion, *[0.0] * _COEFFICIENTS)[:_COEFFICIENTS] for c in cameras]
        ),
    }


def read_views(arrays: Mapping[str, Array]) -> tuple[list[str], list[Camera], Float3]:
    """What `view_arrays` was given. The poses are not checked."""
    sizes = checked_array("view_size", arrays["view_size"], np.int64, (None, 2))
    check_views(len(sizes), np.abs(sizes.prod(axis=1, dtype=float)).sum())
    names, models = (texts(arrays, key, len(sizes)) for key in ("view_name", "view_model"))
    poses, pinholes, distortions = (
        checked_array(name, arrays[name], np.float64, (len(sizes), *shape))
        for name, shape in (
            ("view_pose", (4, 4)),
            ("view_pinhole", (4,)),
            ("view_distortion", (_COEFFICIENTS,)),
        )
    )
    cameras, made = [], dict[object, Camera]()  # thousands of views may share one
    for i, name in enumerate(names):
        (width, height), (fx, fy, cx, cy) = sizes[i].tolist(), pinholes[i].tolist()
        key = (width, height, fx, fy, cx, cy, tuple(distortions[i].tolist()), models[i])
        if key not in made:
            with blaming(f"view {name!r}"):
                made[key] = Camera(*key)
                check_view_camera(made[key])
        cameras.append(made[key])
    return names, cameras, poses


def texts(arrays: Mapping[str, Array], name: str, count: int) -> list[str]:
    found = arrays[name]
    if (
        found.dtype.str[:2] != "<U"
        or found.shape != (count,)
        or np.frombuffer(found.tobytes(), "<u4").max(initial=0) > sys.maxunicode
    ):
        raise InputError(f"{name} must hold {count} strings")
    return [str(text) for text in found]
