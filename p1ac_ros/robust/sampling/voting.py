"""Voting in pose space: each hypothesis is a vote, and the right ones fall close together."""

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.robust.problem import Problem
from p1ac_ros.support.arrays import Float3, Index1

_NEIGHBOURS = 4
_MODES = 8
_SAME_MODE = 0.15  # about radians


def modes(problem: Problem, poses: Float3) -> Index1:
    """The hypotheses (H, 3, 4) in the densest places, densest first, apart from each other.

    A pose is its rotation and where it sees the middle of the scene, over its distance from
    there. So a turn and a shift that move the image alike count alike, in any unit of length.
    Density is the distance to a near neighbour, which needs no bandwidth.
    """
    seen = poses[:, :, :3] @ np.median(problem.columns[:3], axis=1) + poses[:, :, 3]
    distance = np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), np.finfo(float).tiny)
    votes = np.hstack([poses[:, 0, :3], poses[:, 2, :3], seen / distance, np.log(distance)])
    reach = KDTree(votes).query(votes, [min(_NEIGHBOURS + 1, len(votes))], eps=0.5)[0][:, 0]
    chosen: list[int] = []
    while len(chosen) < _MODES and np.isfinite(reach).any():
        chosen.append(int(reach.argmin()))
        reach[np.linalg.norm(votes - votes[chosen[-1]], axis=1) < _SAME_MODE] = np.inf
    return np.array(chosen, np.int64)
