"""The images' check of poses that are taken as they are, where no track leads to the next view."""

import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from p1ac_ros.geometry.poses import invert, rotation_angle
from p1ac_ros.mapping.adjustment.lag import LAGS
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import Refinement, steps_of
from p1ac_ros.mapping.adjustment.registration import Registration, Shot, register
from p1ac_ros.mapping.adjustment.rounds import ROUGHNESS
from p1ac_ros.mapping.adjustment.step_check import REACH
from p1ac_ros.maps.summary import FEW_POINTS
from p1ac_ros.support.arrays import Byte2, Float3, Index1, Mask1, Single2

_ORDINARY = 3.0  # times the drive's longer steps
# A lag is plain if it leaves this share of the errors of at least so many turns, which had this.
_LEFT_BY_LAG, _MIN_TURNS, _MIN_ERROR = 1 / 3, 2, np.radians(0.5)

_log = logging.getLogger(__name__)


def objection(
    shots: Sequence[Shot],
    poses: Float3,
    names: Sequence[str],
    mounts: ShotMounts,
    is_bridged: Mask1,
    known: Refinement,
    to_unit: Callable[[Byte2], Single2],
) -> str:
    """What speaks for refining the poses after all; empty if nothing does.

    A camera cannot jump. So if the images say that it has, they may show a twin of the place.
    """
    views = mounts.leading_views()
    lengths = np.linalg.norm(steps_of(poses[views])[is_bridged, :3, 3], axis=1)
    longest, seen = _ORDINARY * np.percentile(np.append(lengths, 0), 90), []
    for before, after, found in _registered(shots, views, is_bridged, to_unit):
        a, b, step = views[before], views[after], found.reference_from_query
        seen.append((a, b, step))
        if found.miss_of(invert(poses[a]) @ poses[b], shots[a]) > ROUGHNESS:
            if np.linalg.norm(step[:3, 3]) < longest * (after - before):
                return f"the images contradict the pose of {names[b]}"
            _log.warning(
                "%s looks like a place near %s, but its pose is elsewhere; if that is no twin, "
                "give --refine",
                *(names[b], names[a]),
            )
    if len(seen) >= _MIN_TURNS and known.stamps is not None and known.poses_at is not None:
        firsts, seconds, steps = map(np.array, zip(*seen, strict=True))
        start, end = (
            known.poses_at((known.stamps[mounts.shot[own]] - LAGS[:, None]).ravel()).reshape(
                len(LAGS), -1, 4, 4
            )
            @ mounts.rig_from_view[own]
            for own in (firsts, seconds)
        )
        errors = np.nan_to_num(rotation_angle(invert(start) @ end, steps), nan=np.pi)
        is_off = errors[len(LAGS) // 2] > _MIN_ERROR
        sums = errors[:, is_off].sum(axis=1)
        if is_off.sum() >= _MIN_TURNS and sums.min() < _LEFT_BY_LAG * sums[len(LAGS) // 2]:
            return "the images turn earlier or later than the poses"
    return ""


def _registered(
    shots: Sequence[Shot], views: Index1, is_bridged: Mask1, to_unit: Callable[[Byte2], Single2]
) -> Iterator[tuple[int, int, Registration]]:
    """Rows of `views`, and the later one's pose by the points of the last one that has some."""
    rich = np.flatnonzero([len(shots[view].points.positions) >= FEW_POINTS for view in views])
    for row in np.flatnonzero(~is_bridged).tolist():
        for before in rich[(rich <= row) & (rich > row - REACH)][-1:].tolist():
            query = shots[views[row + 1]]
            found = register(shots[views[before]], query, to_unit)
            if found and len(found.inliers) >= FEW_POINTS and found.is_spread(query):
                yield before, row + 1, found
