"""Comparing measured depth with triangulation."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.support.arrays import Float1, Float2

_MIN_COMPARED = 50
_MAX_DISAGREEMENT = 0.1

_log = logging.getLogger(__name__)


def most_consistent(
    view_features: ViewFeatures, readings: Sequence[Points], triangulated: Points, is_mesh: bool
) -> Points:
    """Of several readings of the measured depth, or else the first.

    Depth in another unit or frame than the poses' would give a map that only looks sound. So it is
    scaled to fit, or else left out. It stays if it only scatters, as rough poses make it.
    """
    ratios = [_ratios(view_features, measured, triangulated) for measured in readings]
    best = int(np.argmin([_misfit(each) for each in ratios]))
    measured, unit = readings[best], _unit(ratios[best])
    if not _MAX_DISAGREEMENT < _misfit(ratios[best]) < np.inf:
        return measured
    if unit == 1:
        fate = "check their frame, or give --refine"
    elif is_mesh or _misfit(ratios[best] / unit) > _MAX_DISAGREEMENT:
        measured, fate = Points.none(len(measured.of_feature)), "they are left out"
    else:
        centres, seen = np.zeros_like(measured.positions), measured.of_feature >= 0
        centres[measured.of_feature[seen]] = _centres(view_features)[seen]
        measured = replace(measured, positions=centres + (measured.positions - centres) / unit)
        fate = "they are scaled to fit, so check the unit of both"
    _log.warning(
        "the depth images or the mesh disagree with the poses, and put points at %.3g times "
        "their triangulated distance (median); %s",
        *(np.median(ratios[best]), fate),
    )
    return measured


def in_unit_of_poses(
    view_features: ViewFeatures, by_view: Sequence[Points], triangulated: Points
) -> list[Points]:
    """Of depth images' points, which are in each view's own frame."""
    placed = Points.joined([*map(Points.moved, by_view, view_features.map_from_camera)])
    unit = _unit(_ratios(view_features, placed, triangulated))
    return [replace(own, positions=own.positions / unit) for own in by_view]


def _misfit(ratios: Float1) -> float:
    return float(np.median(np.abs(np.log(ratios)))) if len(ratios) >= _MIN_COMPARED else np.inf


def _unit(ratios: Float1) -> float:
    unit = float(np.median(ratios)) if len(ratios) >= _MIN_COMPARED else 1.0
    return unit if abs(np.log(unit)) > _MAX_DISAGREEMENT else 1.0


def _centres(view_features: ViewFeatures) -> Float2:
    return np.asarray(view_features.map_from_camera[view_features.view_of, :3, 3])


def _ratios(view_features: ViewFeatures, measured: Points, triangulated: Points) -> Float1:
    both = (measured.of_feature >= 0) & (triangulated.of_feature >= 0)
    centres = _centres(view_features)[both]
    given, found = (
        np.linalg.norm(points.positions[points.of_feature[both]] - centres, axis=1)
        for points in (measured, triangulated)
    )
    return np.asarray(given / found)
