"""Affine correspondences between the map's observations and a frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.linalg import compose2, inverse2, load2, store2
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1, Mask1
from p1ac_ros.support.jit import kernel


@dataclass(frozen=True, eq=False)
class Correspondences:
    observation: Index1
    pixel: Float2  # (N, 2) in the frame
    y: Float2  # (N, 2) the same, normalized
    affine: Float3  # (N, 2, 2) normalized, from the observation's view or the previous frame
    from_previous: Mask1  # which of the two
    weight: Float1  # inverse variance, up to a common factor

    @classmethod
    def joined(cls, parts: Sequence["Correspondences"]) -> "Correspondences":
        columns = zip(*(part._columns() for part in (NO_CORRESPONDENCES, *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __getitem__(self, rows: Array) -> "Correspondences":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Correspondences(*[column.take(rows, axis=0) for column in self._columns()])

    def __len__(self) -> int:
        return len(self.observation)

    def relative_to(self, previous: "Correspondences") -> "Correspondences":
        """Take the previous frame as the reference of every patch that was found there too.

        Both affines start in the same view of the map, so one after the inverse of the other
        leads from frame to frame. What the map's normal got wrong cancels on the way. Our own
        observations must be ascending.
        """
        affine, from_previous = _relative(
            self.observation, self.affine, previous.observation, previous.affine
        )
        return Correspondences(
            self.observation, self.pixel, self.y, affine, from_previous, self.weight
        )

    def _columns(self) -> tuple[Array, ...]:
        return self.observation, self.pixel, self.y, self.affine, self.from_previous, self.weight


NO_CORRESPONDENCES = Correspondences(
    np.empty(0, np.int64),
    np.empty((0, 2)),
    np.empty((0, 2)),
    np.empty((0, 2, 2)),
    np.empty(0, bool),
    np.empty(0),
)


@kernel
def _relative(
    ascending: Index1, affine: Float3, earlier: Index1, earlier_affine: Float3
) -> tuple[Float3, Mask1]:
    relative, was_found = affine.copy(), np.zeros(len(ascending), np.bool_)
    for k, observation in enumerate(earlier):
        row = np.searchsorted(ascending, observation)
        if row < len(ascending) and ascending[row] == observation:
            store2(relative, row, compose2(load2(affine, row), inverse2(load2(earlier_affine, k))))
            was_found[row] = True
    return relative, was_found
