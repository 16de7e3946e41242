"""Which arrays a map file holds. docs/maps.md describes each."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.maps.contents import MapContents, Observations, View
from p1ac_ros.maps.descriptor_codes import decode_descriptors, encode_descriptors
from p1ac_ros.maps.limits import check_views
from p1ac_ros.support.arrays import Array, checked_array
from p1ac_ros.support.errors import InputError, blaming

_COEFFICIENTS = 8


def to_arrays(source: MapContents) -> dict[str, Array]:
    views, observations = source.views, source.observations
    cameras = [view.camera for view in views]
    levels, means, differences = encode_descriptors(
        observations.descriptor, observations.point, len(source.positions)
    )
    return {
        "feature_type": np.array([source.feature_type]),
        "retrieval_method": np.array([source.retrieval_method]),
        "vocabulary": _narrowed(source.vocabulary),
        "descriptor_levels": levels,
        "view_name": np.array([view.name for view in views]),
        "view_pose": np.array([view.map_from_camera for view in views]),
        "view_size": np.array([(c.width, c.height) for c in cameras], np.int32),
        "view_pinhole": np.array([(c.fx, c.fy, c.cx, c.cy) for c in cameras]),
        "view_model": np.array([c.model for c in cameras]),
        "view_distortion": np.array(
            [np.pad(c.distortion, (0, _COEFFICIENTS - len(c.distortion))) for c in cameras]
        ),
        "view_retrieval": _narrowed(np.array([view.retrieval for view in views])),
        "view_image": np.frombuffer(b"".join(view.encoded_image for view in views), np.uint8),
        "view_image_end": np.cumsum([len(view.encoded_image) for view in views], dtype=np.int64),
        "point_position": _narrowed(source.positions),
        "point_normal": _narrowed(source.normals),
        "point_descriptor": means,
        "observation_view": observations.view.astype(np.uint32),
        "observation_point": observations.point.astype(np.uint32),
        "observation_pixel": _narrowed(observations.pixel),
        "observation_frame": _narrowed(observations.frame),
        "observation_descriptor": differences,
    }


def from_arrays(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The fields of the map that `to_arrays` was given."""
    try:
        positions = checked_array("point_position", arrays["point_position"], float, (None, 3))
        return {
            "feature_type": _texts(arrays, "feature_type", 1)[0],
            "retrieval_method": _texts(arrays, "retrieval_method", 1)[0],
            "views": _views(arrays),
            "positions": positions,
            "normals": arrays["point_normal"],
            "observations": _observations(arrays, len(positions)),
            "vocabulary": arrays["vocabulary"],
        }
    except KeyError as error:
        raise InputError(f"the map is damaged: it lacks the array {error}") from None


def _narrowed(values: Array) -> Array:
    """In the narrowest type that holds every value exactly."""
    for dtype in (np.float16, np.float32):
        with np.errstate(over="ignore"):
            narrow = values.astype(dtype)
        if np.array_equal(narrow, values):
            return narrow
    return values


def _observations(arrays: Mapping[str, Array], points: int) -> Observations:
    def checked(name: str, dtype: type, *shape: int | None) -> Array:
        return checked_array(name, arrays[name], dtype, shape)

    point = checked("observation_point", np.int64, None)
    means = checked("point_descriptor", np.uint8, points, None)
    differences = checked("observation_descriptor", np.uint8, len(point), means.shape[1])
    levels = checked("descriptor_levels", np.uint8, None)
    return Observations(
        arrays["observation_view"],
        point,
        arrays["observation_pixel"],
        arrays["observation_frame"],
        decode_descriptors(levels, means, differences, point),
    )


def _views(arrays: Mapping[str, Array]) -> tuple[View, ...]:
    sizes = checked_array("view_size", arrays["view_size"], np.int64, (None, 2))
    check_views(len(sizes), np.abs(sizes.prod(axis=1, dtype=float)).sum())

    def per_view(name: str, dtype: type, *shape: int | None) -> Array:
        return checked_array(name, arrays[name], dtype, (len(sizes), *shape))

    names, models = (_texts(arrays, key, len(sizes)) for key in ("view_name", "view_model"))
    poses = per_view("view_pose", np.float64, 4, 4)
    pinholes = per_view("view_pinhole", np.float64, 4)
    distortions = per_view("view_distortion", np.float64, _COEFFICIENTS)
    retrievals = per_view("view_retrieval", np.float32, None)
    ends = [0, *per_view("view_image_end", np.int64)]
    images = checked_array("view_image", arrays["view_image"], np.uint8, (None,))
    if ends != sorted(ends):  # or every view could take a copy of all the images
        raise InputError("view_image_end must not decrease")
    views = []
    for i, pose in enumerate(poses):
        (width, height), (fx, fy, cx, cy) = sizes[i].tolist(), pinholes[i]
        with blaming(f"view {names[i]!r}"):
            camera = Camera(width, height, fx, fy, cx, cy, tuple(distortions[i]), models[i])
        image = images[ends[i] : ends[i + 1]].tobytes()
        views.append(View(names[i], camera, pose, image, retrievals[i]))
    return tuple(views)


def _texts(arrays: Mapping[str, Array], name: str, count: int) -> list[str]:
    texts = arrays[name]
    if (
        texts.dtype.str[:2] != "<U"
        or texts.shape != (count,)
        or np.frombuffer(texts.tobytes(), "<u4").max(initial=0) > sys.maxunicode
    ):
        raise InputError(f"{name} must hold {count} strings")
    return [str(text) for text in texts]
