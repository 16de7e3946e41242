"""Comparing measured depth with triangulation."""

import logging

import numpy as np

from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures

_MIN_COMPARED = 50
_MAX_DISAGREEMENT = 0.1

_log = logging.getLogger(__name__)


def warn_of_wrong_depth(
    view_features: ViewFeatures, measured: Points, triangulated: Points
) -> None:
    """Depth in other units or another frame than the poses' gives a map that only looks sound."""
    both = (measured.of_feature >= 0) & (triangulated.of_feature >= 0)
    if both.sum() < _MIN_COMPARED:
        return
    centres = view_features.map_from_camera[view_features.view_of[both], :3, 3]
    given, found = (
        np.linalg.norm(points.positions[points.of_feature[both]] - centres, axis=1)
        for points in (measured, triangulated)
    )
    if np.median(np.abs(np.log(given / found))) > _MAX_DISAGREEMENT:
        _log.warning(
            "the depth images or the mesh disagree with the poses, and put points at %.3g times "
            "their triangulated distance (median); check their units and frame",
            np.median(given / found),
        )
