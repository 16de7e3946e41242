"""Ranking single-correspondence hypotheses where nearly all correspondences are wrong.

Such a pose is good only near its own point, and at a threshold wide enough for the rest, chance
outvotes the inliers. So the tolerance grows with the distance from that point, a vote is worth more
the less likely chance would cast it, and the voter's affine must agree too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.linalg import Mat2, load, load2, load_pose
from p1ac_ros.geometry.plane_warp import plane_warp
from p1ac_ros.robust.problem import NOWHERE, Problem, between_frames
from p1ac_ros.robust.refinement.covariance import pose_in_map
from p1ac_ros.robust.sampling.hypotheses import Gravity, hypothesize
from p1ac_ros.robust.scoring.reprojection import in_camera
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Mask1, Single2
from p1ac_ros.support.jit import inline, kernel

_TOLERANCE_SLOPE = 0.2  # of the distance from the hypothesis's own point
_AFFINE_TOLERANCE = 0.45
_AFFINE_CHANCE = 0.1  # that a wrong correspondence's affine is within that
_OWN_PLACE = 3.0  # thresholds around the own point, where agreement says nothing
# The first so many correspondences, or this share of them, choose so many hypotheses, on which all
# then vote. More of each finds a pose whose inliers come late, and takes longer.
_FIRST_VOTERS, _FIRST_SHARE, _FINALISTS = 800, 0.2, 200


class RankedHypothesis(NamedTuple):
    map_from_camera: Float2
    voters: Mask1  # its own correspondence among them
    evidence: float


def ranked_hypotheses(
    problem: Problem,
    place: Index1,
    solver: AffineSolver,
    threshold: float,
    limit: int,
    gravity: Gravity | None = None,
) -> Iterator[RankedHypothesis]:
    """The best poses of the first `limit` correspondences, by falling evidence.

    Correspondences with the same `place`, a number below their count, share one vote.
    """
    acs = problem.acs
    samples = np.arange(min(limit, len(acs)))[:, None]
    hypotheses = hypothesize(problem, solver, samples, 0.0, gravity)
    y = problem.columns[3:5, problem.columns[3] < NOWHERE]
    area = float(np.prod(np.ptp(y, axis=1) + threshold)) if y.size else 1.0
    given = (
        problem.columns.astype(np.float32),
        acs.x,
        acs.affine,
        acs.depth,
        acs.normal,
        problem.frames,
        problem.reference_from_anchor,
        problem.query_from_rig,
        place,
        threshold,
        _AFFINE_CHANCE * math.pi * len(acs) / area,
    )
    poses, own = hypotheses.poses, hypotheses.sample
    if len(poses) > _FINALISTS and len(acs) > _FIRST_VOTERS:
        first = max(_FIRST_VOTERS, int(_FIRST_SHARE * len(acs)))
        evidence, _ = _count_votes(poses, own, first, *given)
        finalists = np.argsort(-evidence, kind="stable")[:_FINALISTS]
        poses, own = poses[finalists], own[finalists]
    evidence, _ = _count_votes(poses, own, len(acs), *given)
    for h in np.argsort(-evidence, kind="stable").tolist():
        _, voters = _count_votes(poses[h : h + 1], own[h : h + 1], len(acs), *given)
        yield RankedHypothesis(pose_in_map(problem.map_from_anchor, poses[h]), voters, evidence[h])


@kernel
def _count_votes(
    poses: Float3,
    own: Index1,
    count: int,
    columns: Single2,
    x: Float2,
    affine: Float3,
    depth: Float1,
    normal: Float2,
    frames: Index1,
    reference_from_anchor: Float3,
    query_from_rig: Float3,
    place: Index1,
    threshold: float,
    crowding: float,
) -> tuple[Float1, Mask1]:
    """Each pose's evidence from the first `count` correspondences, and the last one's voters.

    Chance votes `crowding` r^2 times within r.
    """
    base, slope = np.float32(threshold**2), np.float32(_TOLERANCE_SLOPE**2)
    evidence, voters = np.zeros(len(poses)), np.zeros(len(x), np.bool_)
    misses, vote_of_place = np.empty(count, np.float32), np.zeros(len(x))
    own_place = np.float32(_OWN_PLACE**2) * base
    for h in range(len(poses)):
        rotation, translation = load_pose(poses[h].astype(np.float32))
        u, v = columns[3, own[h]], columns[4, own[h]]
        for i in range(count):
            px, py, pz = in_camera(columns, i, rotation, translation)
            miss = ((px - pz * columns[3, i]) ** 2 + (py - pz * columns[4, i]) ** 2) / (pz * pz)
            apart = (columns[3, i] - u) ** 2 + (columns[4, i] - v) ** 2
            is_near = (pz > 0) & (miss < base + slope * apart) & (apart > own_place)
            misses[i] = miss + base if is_near else np.float32(0)
        vote_of_place[:] = 0.0
        voters[:] = False
        voters[own[h]] = True
        for i in range(count):
            if misses[i]:
                pose = between_frames(
                    load_pose(poses[h]), reference_from_anchor, query_from_rig, frames[i]
                )
                point = (depth[i] * x[i, 0], depth[i] * x[i, 1], depth[i])
                _, j = plane_warp(pose, point, load(normal, i))
                if _is_within(load2(affine, i), j):
                    voters[i], vote = True, math.log1p(1 / (crowding * misses[i]))
                    evidence[h] += max(vote - vote_of_place[place[i]], 0.0)
                    vote_of_place[place[i]] = max(vote, vote_of_place[place[i]])
    return evidence, voters


@inline
def _is_within(a: Mat2, j: Mat2) -> bool:
    difference = size = 0.0
    for k in range(4):
        difference, size = difference + (a[k] - j[k]) ** 2, size + j[k] ** 2
    return difference < _AFFINE_TOLERANCE**2 * size
