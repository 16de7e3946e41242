"""A map, moved and scaled."""

from dataclasses import replace

import numpy as np

from p1ac_ros.experiments.alignment import Similarity
from p1ac_ros.mapping.reduction.quantization import rounded_map
from p1ac_ros.maps.oriented_point_map import OrientedPointMap


def moved_map(old: OrientedPointMap, new_from_old: Similarity) -> OrientedPointMap:
    poses = new_from_old(np.array([view.map_from_camera for view in old.views]))
    moved = replace(
        old,
        views=tuple(replace(v, map_from_camera=p) for v, p in zip(old.views, poses, strict=True)),
        positions=new_from_old.points(old.positions),
        normals=(old.normals @ new_from_old.rotation.T).astype(np.float32),
    )
    # Turning fills the digits that the builder dropped. Descriptors must not be rounded twice.
    return replace(rounded_map(moved), observations=old.observations)
