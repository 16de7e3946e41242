"""Affine correspondences between the map's observations and a frame's images."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.linalg import (
    compose2,
    count_below,
    inverse2,
    inverse_2x2,
    load2,
    product_2x2,
    store2,
)
from p1ac_ros.geometry.projection import unproject_all
from p1ac_ros.localization.frames import CameraImage
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1, Mask1
from p1ac_ros.support.jit import kernel

_CAMERA_BIT = 48


@dataclass(frozen=True, eq=False)
class Correspondences:
    camera: Index1  # in the rig
    observation: Index1
    pixel: Float2  # (N, 2) in that camera's image
    bearing: Float2  # (N, 3) the same, as a unit ray in the camera's frame
    jacobian: Float3  # (N, 2, 2) of the pixel, by the bearing's tangent plane
    #: (N, 2, 2) to that plane from the tangent plane of the reference's ray.
    affine: Float3
    from_previous: Mask1  # whether the reference is the camera's previous image, or a map's view
    weight: Float1  # inverse variance, up to a common factor

    @classmethod
    def at(
        cls, image: CameraImage, observation: Index1, pixel: Float2, warp: Float3, weight: Float1
    ) -> "Correspondences":
        """`warp` leads to the image's pixels from the tangent plane of the reference's ray."""
        (bearing, jacobian), count = unproject_all(image.lens, pixel), len(pixel)
        camera, affine = np.full(count, image.number), product_2x2(inverse_2x2(jacobian), warp)
        return cls(
            camera, observation, pixel, bearing, jacobian, affine, np.zeros(count, bool), weight
        )

    @classmethod
    def joined(cls, parts: Sequence["Correspondences"]) -> "Correspondences":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part._columns() for part in (NO_CORRESPONDENCES, *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __getitem__(self, rows: Array) -> "Correspondences":
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return Correspondences(*[column.take(rows, 0) for column in self._columns()])

    def __len__(self) -> int:
        return len(self.observation)

    @property
    def key(self) -> Index1:
        """Tells apart one observation in two cameras, and ascends with the camera first."""
        keys: Index1 = self.camera << _CAMERA_BIT | self.observation
        return keys

    def are_among(self, others: "Correspondences") -> Mask1:
        """The keys of the `others` must be ascending."""
        keys, own = np.append(others.key, -1), self.key
        is_among: Mask1 = keys[keys[:-1].searchsorted(own)] == own
        return is_among

    def without(self, is_dropped: Mask1) -> "Correspondences":
        """The rows stay in their places, but no pose fits those that are dropped."""
        return replace(self, bearing=np.where(is_dropped[:, None], np.nan, self.bearing))

    def relative_to(self, previous: "Correspondences") -> "Correspondences":
        """Take the previous image as the reference of every patch that was found there too.

        Both affines start in the same view of the map, so one after the inverse of the other
        leads from frame to frame. What the map's normal got wrong cancels on the way. Our own
        keys must be ascending.
        """
        affine, from_previous = _relative(self.key, self.affine, previous.key, previous.affine)
        own = self.camera, self.observation, self.pixel, self.bearing, self.jacobian
        return Correspondences(*own, affine, from_previous, self.weight)

    def _columns(self) -> tuple[Array, ...]:
        return tuple(vars(self).values())


NO_CORRESPONDENCES = Correspondences(
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty((0, 2)),
    np.empty((0, 3)),
    np.empty((0, 2, 2)),
    np.empty((0, 2, 2)),
    np.empty(0, bool),
    np.empty(0),
)


@kernel
def _relative(
    ascending: Index1, affine: Float3, earlier: Index1, earlier_affine: Float3
) -> tuple[Float3, Mask1]:
    relative, was_found = affine.copy(), np.zeros(len(ascending), np.bool_)
    for k, key in enumerate(earlier):
        row = count_below(ascending, key)
        if row < len(ascending) and ascending[row] == key:
            store2(relative, row, compose2(load2(affine, row), inverse2(load2(earlier_affine, k))))
            was_found[row] = True
    return relative, was_found
