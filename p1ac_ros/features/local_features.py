"""An image's features, whichever detector found them."""

from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2, Float1, Float2, Float3, Index1, ranks_within

DESCRIPTOR_SIZE = 128

# Features compete within each cell of the image. More cells, with fewer features for each, serve
# small dark things, and make the choice less repeatable.
_MOST_CELLS, _PER_CELL = 256, 7

_RADIUS_PX = 11
_SUBPIXEL_BITS = 4
_ANGLES = np.linspace(0, 2 * np.pi, 25)
#: From the centre out along the first axis, and once around.
_OUTLINE = np.vstack([[0, 0], np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])])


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


def draw_affine_frames(image: Array, pixels: Float2, affines: Float3) -> Array:
    """A BGR copy with each affine as the ellipse that it makes of a circle, and one radius."""
    canvas = image.copy() if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    outlines = pixels[:, None] + _RADIUS_PX * _OUTLINE @ affines.swapaxes(1, 2)
    curves = list(np.rint(outlines * 2**_SUBPIXEL_BITS).astype(np.int32))
    for colour, thickness in (((0, 0, 0), 2), ((0, 255, 255), 1)):
        cv2.polylines(canvas, curves, False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)
    return canvas
