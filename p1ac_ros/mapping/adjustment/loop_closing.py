"""Telling true loops from places that look alike, and closing them in a pose graph.

A loop is true only if it moves a view no farther than that can have drifted, along the shortest
way to the other view over steps and accepted loops. So the likeliest loop is closed first, and
each leaves less room for the others. The poses are those of shots.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from p1ac_ros.geometry.poses import invert, rotation_angle
from p1ac_ros.mapping.adjustment.factor_graph import Link, adjusted_poses
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import Steps, progress_of, steps_of
from p1ac_ros.mapping.adjustment.registration import Registration, Shot, register
from p1ac_ros.mapping.triangulation.pairs import likenesses
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Index1, Index2, Mask1, Single2

#: Shots that are this near in the drive are one visit to a place.
VISIT = 8

_CANDIDATES = 3  # visits for each view: more get past more places that look alike, and take longer
_VIEWS_PER_TASK = 8

# Drift for the root of each radian of progress, in radians and in scene distances, as with a
# calibration that is a little off. More closes loops after worse drives, but false ones too.
_TURN_DRIFT, _SHIFT_DRIFT = math.radians(0.5), 0.02
_BLIND = 100.0  # times the variance, for a step that the images did not measure
_OWN_PROGRESS = 2.0  # a loop's own error is that of so much
_GATE = 3.5  # sigmas
_TIGHT = 0.15  # a sigma, in scene distances, that leaves no room for another place
_MIN_AGREEING = 3  # loops, to close a wider gap


@dataclass(frozen=True, eq=False)
class Loop:
    """Between two shots."""

    earlier: int
    later: int
    earlier_from_later: Float2
    inliers: Index2  # features, which are numbered across the views


def detect_loops(
    views: Sequence[Shot],
    mounts: ShotMounts,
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


class PoseGraph:
    def __init__(self, poses: Float3, steps: Steps, is_seen: Mask1, scene_distance: float) -> None:
        """`is_seen` says which steps the images measured."""
        self.poses, self._steps, self._scene_distance = poses, steps, scene_distance
        between = steps_of(poses)
        progress = progress_of(between, scene_distance) + 1e-3
        lengths = np.linalg.norm(between[:, :3, 3], axis=1)
        self._travelled = np.concatenate([[0], np.cumsum(lengths)])
        self._extent = float(np.linalg.norm(np.ptp(poses[:, :3, 3], axis=0)))
        blind = np.where(np.isfinite(steps.measured[:, 0, 0]), progress, _BLIND)
        progress = np.where(is_seen, progress, _BLIND * blind)
        # Two fixes are tied to each other through the map.
        fixed = [fix.view for fix in steps.fixes]
        self._edges = {pair: _OWN_PROGRESS / len(fixed) for pair in pairwise(fixed)}
        self._edges |= {(view, view + 1): each for view, each in enumerate(progress)}
        self._links = [self._link(n, n + 1, between[n], each) for n, each in enumerate(progress)]
        self._progress = np.concatenate([[0], np.cumsum(progress)])
        self.loop_links: list[Link] = []

    def start_from_fixes(self, run: Index1) -> None:
        """Each shot goes by the nearest fix, in its own `run` of seen steps if that has one."""
        if fixes := self._steps.fixes:
            fixed = np.array([fix.view for fix in fixes])
            motions = [fix.map_from_camera for fix in fixes] @ invert(self.poses[fixed])
            place = np.arange(len(run)) + len(run) * run
            nearest = KDTree(place[fixed, None]).query(place[:, None])[1]
            self.poses = motions[nearest] @ self.poses

    def within_reach(self, map_from_camera: Float3, shot: Index1, view: int) -> Mask1:
        """The views of earlier visits that may show what this one does, however it has drifted."""
        progress, travelled = (
            np.abs(s[shot] - s[shot[view]]) for s in (self._progress, self._travelled)
        )
        shift, turn = self._sigmas(progress, travelled)
        centres, axes = map_from_camera[:, :3, 3], map_from_camera[:, :3, 2]
        apart = np.linalg.norm(centres - centres[view], axis=1)
        angle = np.arccos(np.clip(axes @ axes[view], -1, 1))
        is_near = (apart < _GATE * shift + self._scene_distance) & (shot < shot[view] - VISIT)
        return np.asarray(is_near & (angle < _GATE * turn + math.pi / 3))

    def hold(self, links: Sequence[Link]) -> None:
        """Loops that are closed already."""
        for a, b in ((link.first, link.second) for link in links):
            self._link_loop(a, b, invert(self.poses[a]) @ self.poses[b])

    def close(self, loops: Sequence[Loop]) -> list[Loop]:
        """The true ones."""
        accepted: list[Loop] = []
        self._add([])  # levels the poses, if there is anything to level them by
        while loops:
            ends = np.array([(loop.earlier, loop.later) for loop in loops])
            implied = self.poses[ends[:, 0]] @ [loop.earlier_from_later for loop in loops]
            shift, turn = self._drift(ends)
            present = self.poses[ends[:, 1]]
            misfit = np.hypot(
                np.linalg.norm((implied - present)[:, :3, 3], axis=1) / shift,
                rotation_angle(implied, present) / turn,
            )
            is_possible = misfit < _GATE
            chosen = is_possible & (shift < _TIGHT * self._scene_distance)
            if not chosen.any():
                likelihood = np.where(is_possible, np.exp(-(misfit**2) / 2) / shift, 0)
                chosen = self._best_supported(loops, ends, implied, likelihood)
            if not chosen.any():
                break
            self._add([loops[row] for row in np.flatnonzero(chosen).tolist()])
            accepted += [loops[row] for row in np.flatnonzero(chosen).tolist()]
            loops = [loops[row] for row in np.flatnonzero(is_possible & ~chosen).tolist()]
        return accepted

    def _best_supported(
        self, loops: Sequence[Loop], ends: Index1, implied: Float3, likelihood: Float1
    ) -> Mask1:
        """Groups of one visit's loops that agree on a correction: the best, of each stretch."""
        present = self.poses[ends[:, 1]]
        corrections, inliers = implied @ invert(present), [len(loop.inliers) for loop in loops]
        groups = []
        for row in np.flatnonzero(likelihood):
            near = np.flatnonzero((np.abs(ends - ends[row]) <= 2 * VISIT).all(axis=1))
            apart = np.linalg.norm(
                (corrections[row] @ present[near] - implied[near])[:, :3, 3], axis=1
            )
            group = near[(apart < _TIGHT * self._scene_distance) & (likelihood[near] > 0)]
            merit = likelihood[row] * sum(inliers[each] for each in group) ** 2
            if len(group) >= _MIN_AGREEING:
                groups.append((merit, group))
        chosen, is_taken = np.zeros(len(loops), bool), np.zeros(len(self.poses), bool)
        for _, group in sorted(groups, key=lambda each: -each[0]):
            stretch = is_taken[
                max(ends[group].min() - 2 * VISIT, 0) : ends[group].max() + 2 * VISIT
            ]
            if not stretch.any():
                chosen[group] = stretch[:] = True
        return chosen

    def _add(self, loops: Sequence[Loop]) -> None:
        for loop in loops:
            self._link_loop(loop.earlier, loop.later, loop.earlier_from_later)
        priors = self._steps.with_links(self._links + self.loop_links, self._scene_distance)
        self.poses = adjusted_poses(self.poses, priors)

    def _link_loop(self, earlier: int, later: int, between: Float2) -> None:
        self._edges[earlier, later] = _OWN_PROGRESS
        self.loop_links.append(self._link(earlier, later, between, _OWN_PROGRESS))

    def _drift(self, ends: Index1) -> tuple[Float1, Float1]:
        """The sigmas of each later view's position and rotation, against the earlier one."""
        edges, size = np.array(list(self._edges)), len(self.poses)
        graph = coo_matrix((list(self._edges.values()), edges.T), (size, size)).tocsr()
        # From one view of each visit, which is nearly as short and several times as fast.
        starts, start = np.unique(ends[:, 1] // VISIT * VISIT, return_inverse=True)
        ways = dijkstra(graph, directed=False, indices=starts)
        progress = ways[start, ends[:, 0]] + ways[start, ends[:, 1]]
        travelled = np.diff(self._travelled[ends], axis=1)[:, 0]
        return self._sigmas(progress, np.minimum(travelled, progress * self._scene_distance))

    def _sigmas(self, progress: Float1, travelled: Float1) -> tuple[Float1, Float1]:
        """A turn on the way moves its end by the distance between the two."""
        root, lever = np.sqrt(progress + _OWN_PROGRESS), np.minimum(travelled / 2, self._extent)
        shift = np.hypot(_SHIFT_DRIFT * self._scene_distance, _TURN_DRIFT * lever / math.sqrt(3))
        return root * shift, root * _TURN_DRIFT

    def _link(self, first: int, second: int, between: Float3, progress: float) -> Link:
        root = math.sqrt(progress)
        shift, turn = root * _SHIFT_DRIFT * self._scene_distance, root * _TURN_DRIFT
        return Link(first, second, between, shift, turn, may_be_wrong=False)
