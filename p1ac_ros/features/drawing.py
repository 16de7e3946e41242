"""Drawing affine frames onto an image."""

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Float2, Float3

_RADIUS_PX = 11
_SUBPIXEL_BITS = 4
_ANGLES = np.linspace(0, 2 * np.pi, 25)
#: From the centre out along the first axis, and once around.
_OUTLINE = np.vstack([[0, 0], np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])])


def draw_affine_frames(image: Array, pixels: Float2, affines: Float3) -> Array:
    """A BGR copy with each affine as the ellipse that it makes of a circle, and one radius."""
    canvas = image.copy() if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    outlines = pixels[:, None] + _RADIUS_PX * _OUTLINE @ affines.swapaxes(1, 2)
    curves = list(np.rint(outlines * 2**_SUBPIXEL_BITS).astype(np.int32))
    for colour, thickness in (((0, 0, 0), 2), ((0, 255, 255), 1)):
        cv2.polylines(canvas, curves, False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)
    return canvas
