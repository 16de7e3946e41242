"""When RANSAC has drawn enough samples.

The usual rule takes every sample of inliers to lead to the pose. An affine may be too rough for
that, and how often depends on the features. So count the samples that really did lead to the best
pose. A better pose would be hit at least as often, and has been missed with a probability of
about exp(-count).
"""

import numpy as np

from p1ac_ros.support.arrays import Float1, Index1, Index2, Mask1
from p1ac_ros.support.jit import kernel

_ENOUGH = 5  # 99.3%
_SPARE_SAMPLES = 6
_NEAR_SCORE = 0.3  # of the best pose's, for a hypothesis to count as having found it
_UNSCORED_WORTH = 0.25  # the share of inlier samples taken to lead to the pose, if not measured


class Rediscoveries:
    def __init__(self) -> None:
        self._batches: list[tuple[Index2, Index1, Float1]] = []
        self._target: tuple[Mask1, float] | None = None
        self._hits, self._counted = 0.0, 0

    def note(self, samples: Index2, sample_of: Index1, scores: Float1) -> None:
        """Remember a batch's samples, and the scores of the hypotheses that they gave."""
        self._batches.append((np.ascontiguousarray(samples), sample_of, scores))

    def note_unscored(self, samples: Index2) -> None:
        self.note(samples, np.arange(len(samples)), np.full(len(samples), np.nan))

    def aim_at(self, inliers: Mask1, score: float) -> None:
        """There is a new best pose."""
        self._target, self._hits, self._counted = (inliers, _NEAR_SCORE * score), 0.0, 0

    def suffice(self) -> bool:
        if self._target is not None:
            self._hits += sum(
                _hits(*batch, *self._target) for batch in self._batches[self._counted :]
            )
            self._counted = len(self._batches)
        return self._hits >= _ENOUGH

    def samples_wanted(self, drawn: int, most: int) -> int:
        """About as many as should bring the missing hits, at the rate that `suffice` last saw."""
        if not 0 < self._hits < _ENOUGH:
            return most
        return min(most, _SPARE_SAMPLES + int(drawn * (_ENOUGH - self._hits) / self._hits))


@kernel
def _hits(
    samples: Index2, sample_of: Index1, scores: Float1, inliers: Mask1, needed: float
) -> float:
    hits, last = 0.0, -1
    for h in range(len(scores)):
        is_hit = sample_of[h] != last and not scores[h] < needed
        for row in samples[sample_of[h]]:
            is_hit &= inliers[row]
        if is_hit:
            hits, last = hits + (_UNSCORED_WORTH if np.isnan(scores[h]) else 1.0), sample_of[h]
    return hits
