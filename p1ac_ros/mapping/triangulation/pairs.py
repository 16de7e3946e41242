"""Which views to match with which, and matching them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from p1ac_ros.mapping.triangulation.epipolar import match_along_epipolar_lines
from p1ac_ros.mapping.view_features import ViewRays
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Float3, Index2, Single1, Single2

MAX_TURN = np.radians(100)  # two views may see one wall from 50 degrees on either side

_PARTNERS = 10
_MIN_BASELINE = 1e-4  # of the trajectory's extent
_SPACING = 0.45  # between two partners, in baselines
_PAIRS_PER_TASK = 8
_BLOCK = 256


def likenesses(retrieval: Single2) -> Iterator[Single1]:
    """Of each view to all. In blocks, since one view at a time reads all the vectors for each."""
    for start in range(0, len(retrieval), _BLOCK):
        yield from retrieval[start : start + _BLOCK] @ retrieval.T


def choose_pairs(
    map_from_camera: Float3, retrieval: Single2, reach: float = np.inf
) -> list[tuple[int, int]]:
    """Pair each view with those that look most like it, at a range of baselines.

    The scene's depth is not known yet, so no baseline can be called too short. Keeping partners
    apart in proportion to their distance gives short and long ones at any frame rate.
    """
    centres, axes = map_from_camera[:, :3, 3], map_from_camera[:, :3, 2]
    shortest = _MIN_BASELINE * np.linalg.norm(np.ptp(centres, axis=0))
    pairs = set()
    for view, (centre, likeness) in enumerate(zip(centres, likenesses(retrieval), strict=True)):
        baselines = np.linalg.norm(centres - centre, axis=1)
        faces_alike = axes @ axes[view] > np.cos(MAX_TURN)
        left = np.flatnonzero((baselines > shortest) & (baselines < reach) & faces_alike)
        for _ in range(_PARTNERS):
            if not len(left):
                break
            partner = int(left[likeness[left].argmax()])
            pairs.add((min(view, partner), max(view, partner)))
            apart = np.linalg.norm(centres[left] - centres[partner], axis=1)
            left = left[apart > _SPACING * baselines[left]]
    return sorted(pairs)


def match_pairs(
    rays: Sequence[ViewRays], pairs: Sequence[tuple[int, int]], workers: Workers, label: str
) -> Index2:
    """Matches (M, 2) of features, which are numbered across the views."""
    starts = np.cumsum([0, *(len(own.direction) for own in rays)])

    def prepare(first: int) -> Callable[[], Index2]:
        batch = pairs[first : first + _PAIRS_PER_TASK]
        both = [(rays[one], rays[other]) for one, other in batch]
        return partial(_match_each, both, starts[np.array(batch)])

    batches = workers.run(label, range(0, len(pairs), _PAIRS_PER_TASK), prepare)
    return np.concatenate([np.empty((0, 2), np.int64), *batches])


def _match_each(pairs: Sequence[tuple[ViewRays, ViewRays]], starts: Index2) -> Index2:
    return np.concatenate(
        [match_along_epipolar_lines(*pair) + own for pair, own in zip(pairs, starts, strict=True)]
    )
