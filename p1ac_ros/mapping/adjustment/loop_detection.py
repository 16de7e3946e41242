"""Finding the views that may show a place again: by retrieval, and then by P1AC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.mounts import Mounts
from p1ac_ros.mapping.adjustment.registration import Registration, Shot, register
from p1ac_ros.mapping.triangulation.pairs import likenesses
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Byte2, Float2, Index2, Mask1, Single2

#: Shots that are this near in the drive are one visit to a place.
VISIT = 8

_CANDIDATES = 3  # visits for each view: more get past more places that look alike, and take longer
_VIEWS_PER_TASK = 8


@dataclass(frozen=True, eq=False)
class Loop:
    """Between two shots."""

    earlier: int
    later: int
    earlier_from_later: Float2
    inliers: Index2  # features, which are numbered across the views


def detect_loops(
    views: Sequence[Shot],
    mounts: Mounts,
    retrieval: Single2,
    within_reach: Callable[[int], Mask1],
    to_unit: Callable[[Byte2], Single2],
    workers: Workers,
) -> list[Loop]:
    """Places that only look alike are among them."""
    pairs, shot = [], mounts.shot
    for later, likeness in enumerate(likenesses(retrieval)):
        eligible = within_reach(later)
        for _ in range(_CANDIDATES):
            if eligible.any():
                earlier = int(np.where(eligible, likeness, -np.inf).argmax())
                pairs.append((earlier, later))
                eligible &= (shot < shot[earlier] - 2 * VISIT) | (shot >= shot[earlier] + 2 * VISIT)

    def prepare(first: int) -> Callable[[], list[Registration | None]]:
        batch = pairs[first : first + _VIEWS_PER_TASK]
        return partial(_register_each, [(views[i], views[j]) for i, j in batch], to_unit)

    batches = workers.run("Finding loops", range(0, len(pairs), _VIEWS_PER_TASK), prepare)
    found = zip(pairs, (each for batch in batches for each in batch), strict=True)
    starts, mount = np.cumsum([0, *(len(view.features) for view in views)]), mounts.rig_from_view
    return [
        Loop(
            int(shot[i]),
            int(shot[j]),
            mount[i] @ each.reference_from_query @ invert(mount[j]),
            each.inliers + starts[[i, j]],
        )
        for (i, j), each in found
        if each
    ]


def _register_each(
    pairs: Sequence[tuple[Shot, Shot]], to_unit: Callable[[Byte2], Single2]
) -> list[Registration | None]:
    return [register(*pair, to_unit) for pair in pairs]
