"""Map observations found in a frame, each with the affine that was measured for it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.linalg import compose2, inverse2, load2, store2
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1, Mask1
from p1ac_ros.support.jit import kernel


@dataclass(frozen=True, eq=False)
class Sightings:
    observation: Index1
    pixel: Float2  # (N, 2) in the frame
    y: Float2  # (N, 2) the same, normalized
    affine: Float3  # (N, 2, 2) normalized, from the observation's view or the previous frame
    from_previous: Mask1  # which of the two
    weight: Float1  # inverse variance, up to a common factor

    @classmethod
    def joined(cls, parts: Sequence["Sightings"]) -> "Sightings":
        columns = zip(*(part._columns() for part in (NO_SIGHTINGS, *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __getitem__(self, rows: Array) -> "Sightings":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Sightings(*[column.take(rows, axis=0) for column in self._columns()])

    def __len__(self) -> int:
        return len(self.observation)

    def relative_to(self, previous: "Sightings") -> "Sightings":
        """Take the previous frame as the reference of every patch that was sighted there too.

        Both affines start in the same view of the map, so one after the inverse of the other
        leads from frame to frame. What the map's normal got wrong cancels on the way. Our own
        observations must be ascending.
        """
        at = np.minimum(np.searchsorted(self.observation, previous.observation), len(self) - 1)
        earlier = (
            np.flatnonzero(self.observation[at] == previous.observation) if len(self) else at[:0]
        )
        rows = at[earlier]
        affine, from_previous = self.affine.copy(), self.from_previous.copy()
        affine[rows] = product_2x2(affine[rows], inverse_2x2(previous.affine[earlier]))
        from_previous[rows] = True
        return dataclasses.replace(self, affine=affine, from_previous=from_previous)

    def _columns(self) -> tuple[Array, ...]:
        return self.observation, self.pixel, self.y, self.affine, self.from_previous, self.weight


NO_SIGHTINGS = Sightings(
    np.empty(0, np.int64),
    np.empty((0, 2)),
    np.empty((0, 2)),
    np.empty((0, 2, 2)),
    np.empty(0, bool),
    np.empty(0),
)


@kernel
def inverse_2x2(matrices: Float3) -> Float3:
    """Not finite for a singular matrix, where NumPy would refuse the whole stack."""
    inverses = np.empty((len(matrices), 2, 2))
    for i in range(len(matrices)):
        store2(inverses, i, inverse2(load2(matrices, i)))
    return inverses


@kernel
def product_2x2(left: Float3, right: Float3) -> Float3:
    """NumPy's matmul calls BLAS once for each pair."""
    products = np.empty((len(left), 2, 2))
    for i in range(len(left)):
        store2(products, i, compose2(load2(left, i), load2(right, i)))
    return products
