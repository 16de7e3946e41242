"""Matching descriptors between two images."""

import math

import numpy as np

from p1ac_ros.support.arrays import Float1, Index1, Index2, Single2, unit_rows
from p1ac_ros.support.jit import kernel

# The cells for each root of the number of descriptors, and how many of them each descriptor is
# in. Fewer cells or more overlap miss fewer matches, and take longer.
_CELLS_PER_ROOT, _OVERLAP = 1.2, 4


def mutual_matches(first: Single2, second: Single2, ratio: float) -> tuple[Index2, Float1]:
    """Rows (M, 2) of unit descriptors that are each other's nearest and pass Lowe's ratio test,
    and the ratio of each."""
    return _mutual(first @ second.T, np.zeros(len(second), np.int64), ratio)


class DescriptorCells:
    """One image's unit descriptors in overlapping clusters, to be matched to many other images.

    Another descriptor is compared only with the members of its nearest cluster. Nothing is kept
    of the other images, so a map needs no index of its own.
    """

    def __init__(self, descriptors: Single2) -> None:
        self._count = len(descriptors)
        cells = round(_CELLS_PER_ROOT * math.sqrt(self._count))
        if cells <= 2 * _OVERLAP:
            self._centres, self._members = descriptors[:1], [np.arange(self._count)]
        else:
            self._centres = _centres(descriptors, cells)
            likeness = descriptors @ self._centres.T
            is_member = np.sort(likeness, axis=1)[:, -_OVERLAP] <= likeness.T
            self._members = [own.nonzero()[0] for own in is_member]
        self._descriptors = [descriptors.take(rows, 0) for rows in self._members]

    def matches(self, others: Single2, image: Index1, ratio: float) -> tuple[Index2, Float1]:
        """About what `mutual_matches` gives for each `image` of the `others`, best first."""
        found, ratios = [np.empty((0, 2), np.int64)], [np.empty(0)]
        if not self._count:
            return found[0], ratios[0]
        nearest = (others @ self._centres.T).argmax(axis=1)
        by_cell, start = nearest.astype(np.uint16).argsort(kind="stable"), 0
        stops = np.bincount(nearest, minlength=len(self._members)).cumsum().tolist()
        for rows, own, stop in zip(self._members, self._descriptors, stops, strict=True):
            columns, start = by_cell[start:stop], stop
            pairs, of_pairs = _mutual(own @ others.take(columns, 0).T, image.take(columns), ratio)
            pairs[:, 0], pairs[:, 1] = rows.take(pairs[:, 0]), columns.take(pairs[:, 1])
            found.append(pairs)
            ratios.append(of_pairs)
        pairs, of_pairs = np.concatenate(found), np.concatenate(ratios)
        # A descriptor may have found a partner in the same image in each of its cells.
        order = of_pairs.argsort()
        keys = (image[pairs[:, 1]] * self._count + pairs[:, 0])[order]
        kept = order[np.sort(np.unique(keys, return_index=True)[1])]
        return pairs[kept], of_pairs[kept]


def _centres(descriptors: Single2, count: int) -> Single2:
    """One round of spherical k-means, from evenly spaced rows. A second finds no more matches."""
    seeds = descriptors[np.arange(count) * len(descriptors) // count]
    nearest = (descriptors @ seeds.T).argmax(axis=1)
    return unit_rows((nearest == np.arange(count)[:, None]).astype(np.float32) @ descriptors)


@kernel
def _mutual(similarity: Single2, image: Index1, ratio: float) -> tuple[Index2, Float1]:
    """A row may match one column of each `image`."""
    rows, columns = similarity.shape
    best, runner_up = np.full(columns, -1, np.float32), np.full(columns, -1, np.float32)
    best_row = np.zeros(columns, np.int32)
    for i in range(rows):
        for j in range(columns):
            value, leader = similarity[i, j], best[j]
            beaten = leader if value > leader else value
            runner_up[j] = beaten if beaten > runner_up[j] else runner_up[j]
            best_row[j] = np.int32(i) if value > leader else best_row[j]
            best[j] = value if value > leader else leader
    matches, ratios, count = np.empty((columns, 2), np.int64), np.empty(columns), 0
    for j in range(columns if rows else 0):
        # The squared distance of unit vectors is 2 (1 - similarity).
        if 1 - best[j] < ratio**2 * (1 - runner_up[j]):
            i, better = best_row[j], 0
            for other in range(columns):
                better += (similarity[i, other] > best[j]) & (image[other] == image[j])
            if not better:
                matches[count, 0], matches[count, 1] = i, j
                ratios[count] = np.sqrt(max(1 - best[j], 0) / (1 - runner_up[j]))
                count += 1
    return matches[:count], ratios[:count]
