"""Comparing measured depth with triangulation."""

import logging
from collections.abc import Sequence

import numpy as np

from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.support.arrays import Float1

_MIN_COMPARED = 50
_MAX_DISAGREEMENT = 0.1

_log = logging.getLogger(__name__)


def most_consistent(
    view_features: ViewFeatures, readings: Sequence[Points], triangulated: Points
) -> Points:
    """Of several readings of the measured depth, or else the first, with a warning if it is off.

    Depth in other units or another frame than the poses' gives a map that only looks sound.
    """
    ratios = [_ratios(view_features, measured, triangulated) for measured in readings]
    misfits = [np.median(np.abs(np.log(r))) if len(r) >= _MIN_COMPARED else np.inf for r in ratios]
    best = int(np.argmin(misfits))
    if _MAX_DISAGREEMENT < misfits[best] < np.inf:
        _log.warning(
            "the depth images or the mesh disagree with the poses, and put points at %.3g times "
            "their triangulated distance (median); check their units and frame",
            np.median(ratios[best]),
        )
    return readings[best]


def _ratios(view_features: ViewFeatures, measured: Points, triangulated: Points) -> Float1:
    both = (measured.of_feature >= 0) & (triangulated.of_feature >= 0)
    centres = view_features.map_from_camera[view_features.view_of[both], :3, 3]
    given, found = (
        np.linalg.norm(points.positions[points.of_feature[both]] - centres, axis=1)
        for points in (measured, triangulated)
    )
    return np.asarray(given / found)
