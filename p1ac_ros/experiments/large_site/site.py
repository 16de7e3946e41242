"""A large map, made of one that is real and of copies that show other places."""

import math
from dataclasses import replace

import numpy as np

from p1ac_ros.features.extractors import FEATURE_TYPES
from p1ac_ros.features.retrieval.vlad import retrieval_vector
from p1ac_ros.mapping.reduction.quantization import rounded_retrieval
from p1ac_ros.maps.editing import joined
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.progress import Progress, silently


def site_around(
    real: OrientedPointMap, places: int, progress: Progress = silently
) -> OrientedPointMap:
    """The places lie side by side on a grid. The real one is the middle one, and does not move."""
    check_cameras([view.camera for view in real.views] * places)
    low, high = np.percentile(real.positions, [1, 99], axis=0)
    centres = np.array([view.map_from_camera[:3, 3] for view in real.views])
    extent = np.ptp(np.vstack([low, high, centres]), axis=0)
    steps, side = np.diag(np.ceil(extent))[np.argsort(extent)[1:]], math.ceil(math.sqrt(places))
    cells = np.column_stack(np.divmod(np.arange(places), side))
    middle = int(np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin())
    return joined(
        *(
            real if k == middle else _other_place(real, (cells[k] - cells[middle]) @ steps, k)
            for k in progress(range(places), "Copying")
        )
    )


def _other_place(real: OrientedPointMap, shift: Float1, seed: int) -> OrientedPointMap:
    """Its descriptors have their bytes in another order, so they match those of no other place."""
    seen, to_unit = real.observations, FEATURE_TYPES[real.feature_type].unit_descriptors
    order = np.random.default_rng(seed).permutation(seen.descriptor.shape[1])
    descriptors, radii = (
        seen.descriptor.take(order, axis=1),
        np.abs(np.linalg.det(seen.frame)) ** 0.5,
    )
    starts = parts_of(real).catalogue.view_start
    vectors = [
        retrieval_vector(to_unit(descriptors[rows]), radii[rows], real.vocabulary)
        for rows in map(slice, starts, starts[1:])
    ]
    move = np.zeros((4, 4))
    move[:3, 3] = shift
    views = tuple(
        replace(view, map_from_camera=view.map_from_camera + move, retrieval=vector)
        for view, vector in zip(real.views, rounded_retrieval(np.array(vectors)), strict=True)
    )
    observations = replace(seen, descriptor=descriptors)
    return replace(real, views=views, positions=real.positions + shift, observations=observations)
