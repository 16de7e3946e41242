"""Trajectories in TUM format: `stamp tx ty tz qx qy qz qw`, camera to map."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import from_quaternion, interpolate, quaternion_of
from p1ac_ros.io.tables import Row, parse_number, read_rows
from p1ac_ros.support.arrays import Float1, Float2, Float3
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike, write_text

SAME_INSTANT = 1e-3
MAX_INTERPOLATED_GAP = 0.11  # bridges poses at 10 Hz


@dataclass(frozen=True, eq=False)
class Trajectory:
    stamps: Float1  # ascending
    map_from_camera: Float3

    def at(self, stamp: float) -> Float2 | None:
        """The pose at `stamp`, interpolated across a short gap; None where it is not known."""
        after = int(np.searchsorted(self.stamps, stamp))
        near = [i for i in (after - 1, after) if 0 <= i < len(self.stamps)]
        for i in sorted(near, key=lambda i: abs(self.stamps[i] - stamp)):
            if abs(self.stamps[i] - stamp) <= SAME_INSTANT:
                return np.array(self.map_from_camera[i])
        if len(near) < 2:
            return None
        start, end = self.stamps[near]
        if end - start > MAX_INTERPOLATED_GAP:
            return None
        first, second = self.map_from_camera[near]
        return interpolate(first, second, (stamp - start) / (end - start))


def read_trajectory(path: PathLike) -> Trajectory:
    rows = read_rows(path)
    poses = np.array([_pose(row) for row in rows]).reshape(-1, 4, 4)
    return Trajectory(np.array([row.stamp for row in rows]), poses)


def write_trajectory(path: PathLike, poses: Iterable[tuple[str, Float2]]) -> None:
    """Write pairs of a stamp, as text, and `map_from_camera`."""
    lines = ["# timestamp tx ty tz qx qy qz qw\n"]
    for stamp_text, pose in poses:
        values = " ".join(f"{value:.9f}" for value in (*pose[:3, 3], *quaternion_of(pose)))
        lines.append(f"{stamp_text} {values}\n")
    write_text(path, "".join(lines))


def _pose(row: Row) -> Float2:
    values = [parse_number(field, row.place, "a number") for field in row.rest.split()]
    if len(values) != 7:
        raise InputError(
            f"{row.place}: expected 8 fields, stamp tx ty tz qx qy qz qw, found {len(values) + 1}"
        )
    length = np.hypot.reduce(values[3:])
    if abs(length - 1) > 0.02:
        raise InputError(f"{row.place}: the quaternion has length {length:.3g}, not 1")
    return from_quaternion(values[:3], values[3:])
