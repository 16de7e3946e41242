"""Which arrays a map file holds. docs/maps.md describes each."""

from collections.abc import Mapping

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.support.arrays import Array, checked_array
from p1ac_ros.support.errors import InputError


def to_arrays(
    feature_type: str,
    views: tuple[View, ...],
    positions: Array,
    normals: Array,
    observations: Observations,
    vocabulary: Array,
) -> dict[str, Array]:
    cameras = [view.camera for view in views]
    return {
        "feature_type": np.array([feature_type]),
        "vocabulary": vocabulary,
        "view_name": np.array([view.name for view in views]),
        "view_pose": np.array([view.map_from_camera for view in views]),
        "view_size": np.array([(c.width, c.height) for c in cameras], np.int32),
        "view_pinhole": np.array([(c.fx, c.fy, c.cx, c.cy) for c in cameras]),
        "view_model": np.array([c.model for c in cameras]),
        "view_distortion": np.array([c.distortion for c in cameras]),
        "view_retrieval": np.array([view.retrieval for view in views]),
        "view_image": np.frombuffer(b"".join(view.encoded_image for view in views), np.uint8),
        "view_image_end": np.cumsum([len(view.encoded_image) for view in views], dtype=np.int64),
        "point_position": positions,
        "point_normal": normals,
        "observation_view": observations.view.astype(np.uint32),
        "observation_point": observations.point.astype(np.uint32),
        "observation_pixel": observations.pixel,
        "observation_frame": observations.frame,
        "observation_descriptor": observations.descriptor,
    }


def from_arrays(
    arrays: Mapping[str, Array],
) -> tuple[str, tuple[View, ...], Array, Array, Observations, Array]:
    """The inverse of `to_arrays`."""
    try:
        fields = ("view", "point", "pixel", "frame", "descriptor")
        return (
            _texts(arrays, "feature_type", 1)[0],
            _views(arrays),
            checked_array("point_position", arrays["point_position"], np.float64, (None, 3)),
            arrays["point_normal"],
            Observations(*(arrays[f"observation_{field}"] for field in fields)),
            arrays["vocabulary"],
        )
    except KeyError as error:
        raise InputError(f"the map is damaged: it lacks the array {error}") from None


def _views(arrays: Mapping[str, Array]) -> tuple[View, ...]:
    poses = checked_array("view_pose", arrays["view_pose"], np.float64, (None, 4, 4))

    def per_view(name: str, dtype: type, *shape: int | None) -> Array:
        return checked_array(name, arrays[name], dtype, (len(poses), *shape))

    names, models = (_texts(arrays, key, len(poses)) for key in ("view_name", "view_model"))
    sizes = per_view("view_size", np.int64, 2)
    pinholes = per_view("view_pinhole", np.float64, 4)
    distortions = per_view("view_distortion", np.float64, None)
    retrievals = per_view("view_retrieval", np.float32, None)
    ends = [0, *per_view("view_image_end", np.int64)]
    images = checked_array("view_image", arrays["view_image"], np.uint8, (None,))
    views = []
    for i, pose in enumerate(poses):
        (width, height), (fx, fy, cx, cy) = sizes[i], pinholes[i]
        camera = Camera(width, height, fx, fy, cx, cy, tuple(distortions[i]), models[i])
        image = images[ends[i] : ends[i + 1]].tobytes()
        views.append(View(names[i], camera, pose, image, retrievals[i]))
    return tuple(views)


def _texts(arrays: Mapping[str, Array], name: str, count: int) -> list[str]:
    if arrays[name].dtype.kind != "U" or arrays[name].shape != (count,):
        raise InputError(f"{name} must hold {count} strings")
    return [str(text) for text in arrays[name]]
