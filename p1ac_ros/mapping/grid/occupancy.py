"""Counting what fans of rays say of each cell, and deciding."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.support.arrays import Byte2, Float1, Float2, Mask1
from p1ac_ros.support.errors import InputError

#: As in the pictures of Nav2's map saver.
FREE, UNKNOWN, OCCUPIED = 254, 205, 0
MAX_RANGE = 6.0  # metres

_MAX_CELLS = 200_000_000
_SUBPIXEL_BITS = 4
_MIN_VOTES, _MAJORITY = 2, 2  # more of either frees less, also of what is solid
_NARROWEST = 0.15  # metres: a thinner streak of free cells is a ray that has leaked


@dataclass(frozen=True, eq=False)
class Fan:
    """Rays on the floor plan, in the order of their angles. The way to each end is free."""

    origin: Float1
    ends: Float2
    is_hit: Mask1  # something stands at the end

    @classmethod
    def of(cls, origin: Float1, azimuths: Float1, lengths: Float1, is_hit: Mask1) -> "Fan":
        ways = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
        ends = origin + np.minimum(lengths, MAX_RANGE)[:, None] * ways
        return cls(origin, ends, is_hit & (lengths < MAX_RANGE))


@dataclass(frozen=True, eq=False)
class Grid:
    cells: Byte2  # the first row has the least y
    origin: Float1  # the outer corner of its first cell
    resolution: float


class Votes:
    def __init__(self, places: Float2, resolution: float) -> None:
        """For the ground within range of these places. Nothing farther off counts."""
        self._resolution, margin = resolution, 2 * MAX_RANGE
        self._origin = resolution * np.floor((places.min(axis=0) - margin) / resolution)
        width, height = np.ceil((places.max(axis=0) + margin - self._origin) / resolution)
        if width * height > _MAX_CELLS:
            raise InputError(
                f"a grid of {width:.0f} by {height:.0f} cells is too large; raise --resolution"
            )
        self._free, self._hit = np.zeros((2, int(height), int(width)), np.uint32)
        self._points, self._driven = np.zeros((2, *self._free.shape), np.uint8)

    def add(self, fan: Fan) -> None:
        """One vote a cell. What the fan hits anywhere in a cell, it does not also free."""
        outline = self._cells(np.vstack([fan.origin, fan.ends]))
        low, high = outline.min(axis=0).astype(int) - 1, outline.max(axis=0).astype(int) + 3
        if (low < 0).any() or (high > self._free.shape[::-1]).any():
            return
        window = np.s_[low[1] : high[1], low[0] : high[0]]
        said = np.zeros(self._free[window].shape, np.uint8)
        fine = np.rint((outline - low) * 2**_SUBPIXEL_BITS).astype(np.int32)
        cv2.fillPoly(said, [fine], 1, shift=_SUBPIXEL_BITS)
        columns, rows = np.rint(outline[1:][fan.is_hit] - low).astype(int).T
        said[rows, columns] = 2
        self._free[window] += said == 1
        self._hit[window] += said == 2

    def add_points(self, places: Float2) -> None:
        """Of things in the robot's way, such as a table's top, that rays may have passed under."""
        cells = np.rint(self._cells(places)).astype(int)
        cells = cells[((cells >= 0) & (cells < self._hit.shape[::-1])).all(axis=1)]
        self._points[cells[:, 1], cells[:, 0]] = 1

    def add_way(self, start: Float1, end: Float1, width: float) -> None:
        a, b = np.rint(self._cells(np.array([start, end]))).astype(int).tolist()
        cv2.line(self._driven, a, b, 1, max(math.floor(width / self._resolution), 1))

    def grid(self) -> Grid:
        """Cut to what is known."""
        is_clear = (self._free >= _MIN_VOTES) & (self._free > _MAJORITY * self._hit)
        side = 2 * round(_NARROWEST / self._resolution / 2 - 0.5) + 1
        clear = (is_clear & (self._points == 0)).astype(np.uint8) | self._driven
        clear = cv2.morphologyEx(clear, cv2.MORPH_OPEN, np.ones((max(side, 1),) * 2, np.uint8))
        cells = np.full(clear.shape, UNKNOWN, np.uint8)
        cells[((self._hit >= _MIN_VOTES) & ~is_clear) | (self._points > 0)] = OCCUPIED
        cells[(clear | self._driven) > 0] = FREE
        x, y, width, height = cv2.boundingRect((cells != UNKNOWN).astype(np.uint8))
        cells = np.pad(cells[y : y + height, x : x + width], 1, constant_values=UNKNOWN)
        corner = self._origin + self._resolution * np.array([x - 1, y - 1])
        return Grid(cells, corner, self._resolution)

    def _cells(self, places: Float2) -> Float2:
        return np.asarray((places - self._origin) / self._resolution - 0.5)
