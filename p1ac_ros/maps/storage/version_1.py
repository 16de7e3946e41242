"""Reading format version 1, whose arrays each span the whole map."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.maps.storage.columns import PACKED_LEVELS, from_codes
from p1ac_ros.maps.storage.view_arrays import read_views, texts
from p1ac_ros.support.arrays import Array, checked_array
from p1ac_ros.support.errors import InputError


def fields_of_version_1(arrays: Mapping[str, Array]) -> dict[str, Any]:
    positions = checked_array("point_position", arrays["point_position"], float, (None, 3))
    return {
        "feature_type": texts(arrays, "feature_type", 1)[0],
        "retrieval_method": texts(arrays, "retrieval_method", 1)[0],
        "views": _views(arrays),
        "positions": positions,
        "normals": arrays["point_normal"],
        "observations": _observations(arrays, len(positions)),
        "vocabulary": arrays["vocabulary"],
    }


def _observations(arrays: Mapping[str, Array], points: int) -> Observations:
    def checked(name: str, dtype: type, *shape: int | None) -> Array:
        return checked_array(name, arrays[name], dtype, shape)

    point = checked("observation_point", np.int64, None)
    means = checked("point_descriptor", np.uint8, points, None)
    differences = checked("observation_descriptor", np.uint8, len(point), means.shape[1])
    levels = checked("descriptor_levels", np.uint8, None)
    if not 0 < len(levels) <= 256:
        raise InputError("descriptor_levels must hold from 1 to 256 values")
    if point.size and not 0 <= point.min() <= point.max() < points:
        raise InputError("an observation names a point that the map does not have")
    own_means = means[point]
    codes = own_means + differences
    if len(levels) <= PACKED_LEVELS:  # each half of a byte wraps around by itself
        codes = codes & 15 | ((own_means & 240) + differences) & 240
    return Observations(
        arrays["observation_view"],
        point,
        arrays["observation_pixel"],
        arrays["observation_frame"],
        from_codes(levels, codes),
    )


def _views(arrays: Mapping[str, Array]) -> tuple[View, ...]:
    names, cameras, poses = read_views(arrays)
    vectors = checked_array(
        "view_retrieval", arrays["view_retrieval"], np.float32, (len(names), None)
    )
    ends = [0, *checked_array("view_image_end", arrays["view_image_end"], np.int64, (len(names),))]
    images = checked_array("view_image", arrays["view_image"], np.uint8, (None,))
    if ends != sorted(ends):  # or every view could take a copy of all the images
        raise InputError("view_image_end must not decrease")
    return tuple(
        View(names[i], cameras[i], pose, images[ends[i] : ends[i + 1]].tobytes(), vectors[i])
        for i, pose in enumerate(poses)
    )
