"""Poses through time, and their files in TUM format: `stamp tx ty tz qx qy qz qw`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import interpolate_each, quaternion_of
from p1ac_ros.io.recording import Footage
from p1ac_ros.io.tables.layout import METRES, Columns
from p1ac_ros.io.tables.reader import read_table
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike, write_text

SAME_INSTANT = 1e-3
MAX_INTERPOLATED_GAP = 0.11  # bridges poses at 10 Hz
_MAX_ROUGH_GAP = 0.55  # seconds between poses, across which a lag can still be measured

_PREFIX = "(field|pose|transform)*"
_POSITION = "(t|p|pos|position|trans|translation|prsr)?"  # the last is EuRoC's
_QUATERNION = "(q|quat|quaternion|orientation|r|rot|rotation|qrs)"
_COLUMNS = Columns(
    {
        **{f"t{axis}": f"{_PREFIX}{_POSITION}{axis}" for axis in "xyz"},
        **{f"q{axis}": f"{_PREFIX}{_QUATERNION}{axis}" for axis in "xyz"},
        "qw": f"{_PREFIX}{_QUATERNION}?w",
    },
    are_numbers=True,
    others=f"{_PREFIX}({_QUATERNION}[0-4ijkr]|roll|pitch|yaw)",
)
_FARTHEST = 1e9


@dataclass(frozen=True, eq=False)
class Trajectory:
    stamps: Float1  # ascending
    map_from_camera: Float3

    @classmethod
    def of(cls, stamps: Float1, positions: Float2, xyzw: Float2) -> "Trajectory":
        poses = np.tile(np.eye(4), (len(stamps), 1, 1))
        poses[:, :3, :3] = Rotation.from_quat(xyzw).as_matrix()
        poses[:, :3, 3] = positions
        return cls(stamps, poses)

    def at(self, stamp: float) -> Float2 | None:
        """The pose at `stamp`, interpolated across a short gap; None where it is not known."""
        after = int(np.searchsorted(self.stamps, stamp))
        near = slice(max(after - 1, 0), after + 1)
        pose = Trajectory(self.stamps[near], self.map_from_camera[near]).at_each(np.array([stamp]))
        return pose[0] if np.isfinite(pose).all() else None

    def at_each(self, stamps: Float1, max_gap: float = MAX_INTERPOLATED_GAP) -> Float3:
        """The same for many, with NaN where it is not known. It never extrapolates."""
        known, poses = self.stamps, np.full((len(stamps), 4, 4), np.nan)
        padded, after = np.array([-np.inf, *known, np.inf]), np.searchsorted(known, stamps)
        since, until = stamps - padded[after], padded[after + 1] - stamps
        is_same = np.minimum(since, until) <= SAME_INSTANT
        poses[is_same] = self.map_from_camera[(after - (since < until))[is_same]]
        if len(rows := np.flatnonzero(~is_same & (since + until <= max_gap))):
            start, end = (self.map_from_camera[after[rows] + side] for side in (-1, 0))
            poses[rows] = interpolate_each(start, end, since[rows] / (since + until)[rows])
        return poses


@dataclass(frozen=True, eq=False)
class Poses:
    origin: str  # for messages
    map_from_optical: Float3  # at each frame of a recording; NaN where it is not known
    span: tuple[float, float]  # the first and the last stamp that the origin has
    is_guess: bool = False  # as to which frame the origin speaks of
    drifts: bool | None = None  # as odometry does; None if the origin does not say
    #: At any other stamps, in nanoseconds, if the origin goes by time.
    at: Callable[[Index1], Float3] | None = None

    @classmethod
    def unknown(cls, footage: Footage) -> "Poses":
        return cls(str(footage.source), np.full((len(footage.frames), 4, 4), np.nan), (0, 0))

    def of_mounted(self, mount_at: Callable[[Index1], Array], footage: Footage) -> "Poses":
        """The camera's, if these are of the body that it is mounted on."""
        body_at = self.at
        return replace(
            self,
            map_from_optical=self.map_from_optical @ mount_at(footage.stamps_ns),
            at=None if body_at is None else lambda ns: body_at(ns) @ mount_at(ns),
        )


def poses_from_file(path: PathLike, footage: Footage) -> Poses:
    known = read_trajectory(path)
    poses = known.at_each(np.array([frame.stamp for frame in footage.frames]))
    span = known.stamps[0], known.stamps[-1]
    return Poses(str(path), poses, span, at=lambda ns: known.at_each(ns / 1e9, _MAX_ROUGH_GAP))


def read_trajectory(path: PathLike, *, may_be_empty: bool = False) -> Trajectory:
    table = read_table(path, _COLUMNS)
    if not table.rows:
        if may_be_empty:
            return Trajectory(np.empty(0), np.empty((0, 4, 4)))
        raise InputError(f"{path}: holds no poses; expected rows of {' '.join(_COLUMNS.names)}")
    values = np.array([row.fields for row in table.rows], np.float64)
    for row in np.flatnonzero(np.abs(values).max(axis=1) > _FARTHEST):
        raise InputError(f"{table.rows[row].place}: holds a number over {_FARTHEST:g}")
    lengths = np.linalg.norm(values[:, 3:], axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > 0.02):
        raise InputError(
            f"{table.rows[row].place}: the quaternion has length {lengths[row]:.3g}, not 1"
        )
    positions = values[:, :3] * [METRES.get(unit or "", 1) for unit in table.units[:3]]
    return Trajectory.of(np.array([row.stamp for row in table.rows]), positions, values[:, 3:])


def write_trajectory(path: PathLike, poses: Iterable[tuple[str, Float2]]) -> None:
    """Write pairs of a stamp, as text, and `map_from_camera`."""
    lines = ["# timestamp tx ty tz qx qy qz qw\n"]
    for stamp_text, pose in poses:
        values = " ".join(f"{value:.9f}" for value in (*pose[:3, 3], *quaternion_of(pose)))
        lines.append(f"{stamp_text} {values}\n")
    write_text(path, "".join(lines))
