"""Leaving out the two-view points that a repeated pattern may have made up.

Where a row of windows runs along an epipolar line, a feature may match the wrong window. Such
matches agree with each other on a wall that is not there, and that wall gives a wrong pose.
"""

from collections.abc import Sequence

import numpy as np

from p1ac_ros.mapping.view_features import ViewRays
from p1ac_ros.support.arrays import Byte2, Float2, Index1, Mask1, unit_rows

_LOOKALIKE_DISTANCE = 1.25  # of the match's own descriptor distance
_ON_LINE = 2.0  # tolerances
_ELSEWHERE = 3.0


def without_ambiguous_points(
    rays: Sequence[ViewRays], positions: Float2, point_of: Index1
) -> tuple[Float2, Index1]:
    """Without the two-view points in which a feature has a lookalike on its epipolar line."""
    track_length = np.bincount(point_of[point_of >= 0], minlength=len(positions))
    lone = np.flatnonzero(np.append(track_length, 0)[point_of] == 2)
    lone = lone[np.argsort(point_of[lone], kind="stable")]
    partner = lone.reshape(-1, 2)[:, ::-1].ravel()
    starts = np.cumsum([0, *(len(own.direction) for own in rays)])
    view, partner_view = (np.searchsorted(starts, f, side="right") - 1 for f in (lone, partner))
    descriptors = np.concatenate([own.descriptor for own in rays])
    origins, kept = np.array([own.origin for own in rays]), np.ones(len(positions), bool)
    for number, own in enumerate(rays):
        at = np.flatnonzero(view == number)
        baselines, matched = origins[partner_view[at]] - own.origin, descriptors[partner[at]]
        ambiguous = _has_lookalike(own, lone[at] - starts[number], baselines, matched)
        kept[point_of[lone[at[ambiguous]]]] = False
    renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    return positions[kept], renumbered[point_of]


def _has_lookalike(rays: ViewRays, rows: Index1, baselines: Float2, matched: Byte2) -> Mask1:
    directions = rays.direction[rows]
    off_line = unit_rows(np.cross(baselines, directions)) @ rays.direction.T
    feature, other = np.nonzero(np.abs(off_line) < _ON_LINE * rays.tolerance)
    own = rays.descriptor[rows].astype(np.float32)
    apart = np.linalg.norm(directions[feature] - rays.direction[other], axis=1)
    unlike = np.linalg.norm(own[feature] - rays.descriptor[other], axis=1)
    allowed = _LOOKALIKE_DISTANCE * np.linalg.norm(own - matched, axis=1)
    is_lookalike = (apart > _ELSEWHERE * rays.tolerance) & (unlike < allowed[feature])
    return np.isin(np.arange(len(rows)), feature[is_lookalike])
