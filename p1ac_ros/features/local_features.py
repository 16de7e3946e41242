"""An image's features, whichever detector found them."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.support.arrays import Array, Byte2, Float1, Float2, Float3, Index1, ranks_within

DESCRIPTOR_SIZE = 128

# Features compete within each cell of the image. More cells, with fewer features for each, serve
# small dark things, and make the choice less repeatable.
_MOST_CELLS, _PER_CELL = 256, 7


@dataclass(frozen=True, eq=False)
class Features:
    pixel: Float2  # (N, 2)
    frame: Float3  # (N, 2, 2) takes the feature's unit circle to pixels
    descriptor: Byte2  # (N, 128)

    @classmethod
    def none(cls) -> "Features":
        return cls(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, DESCRIPTOR_SIZE), np.uint8))

    def __len__(self) -> int:
        return len(self.pixel)

    def __getitem__(self, rows: Array) -> "Features":
        return Features(self.pixel[rows], self.frame[rows], self.descriptor[rows])

    @property
    def radii_px(self) -> Float1:
        a, b, c, d = self.frame.reshape(-1, 4).T
        radii: Float1 = np.sqrt(np.abs(a * d - b * c))
        return radii


def strongest_around(pixels: Float2, responses: Float1, area: int, limit: int) -> Index1:
    """The rows of the best, best first. Each counts less for every stronger one in its cell, or a
    sunlit facade would take all, and leave none to the wall in the shade or to the floor."""
    side = np.sqrt(area / np.clip(limit / _PER_CELL, 1, _MOST_CELLS))
    cells = np.floor(pixels / side) @ (1, area)
    merits = responses / (1 + ranks_within(cells, responses))
    return np.lexsort((cells, -merits))[:limit]
