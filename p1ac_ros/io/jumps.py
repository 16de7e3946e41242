"""Mending odometry that jumps, as it does when its node is restarted or reset."""

import logging

import numpy as np
from scipy.ndimage import median_filter

from p1ac_ros.geometry.poses import invert, rotation_angle
from p1ac_ros.io.recording import Footage
from p1ac_ros.support.arrays import Float3

# A jump is this many times as fast as the steps around it, and as a brisk robot; and not small.
_FASTER, _BRISK, _SMALL = 4.0, np.array([1.0, 2.0]), np.array([0.1, 0.1])  # metres and radians
_AROUND = 9

_log = logging.getLogger(__name__)


def without_jumps(footage: Footage, poses: Float3) -> Float3:
    """`poses` are at each frame, or NaN. A jump becomes no motion, which the images can correct."""
    rows = np.flatnonzero(np.isfinite(poses).all(axis=(1, 2)))
    if len(rows) < 2:
        return poses
    steps = invert(poses[rows[:-1]]) @ poses[rows[1:]]
    sizes = np.column_stack(
        [np.linalg.norm(steps[:, :3, 3], axis=1), rotation_angle(steps, np.eye(4))]
    )
    seconds = np.maximum(
        np.abs(np.diff([footage.frames[row].stamp for row in rows.tolist()])), 1e-6
    )
    speeds = sizes / seconds[:, None]
    usual = np.maximum(median_filter(speeds, (_AROUND, 1), mode="mirror"), _BRISK)
    jumps = np.flatnonzero(((speeds > _FASTER * usual) & (sizes > _SMALL)).any(axis=1)).tolist()
    mended = poses.copy()
    for jump in jumps:
        before, after = rows[jump : jump + 2]
        mended[after:] = mended[before] @ invert(poses[after]) @ poses[after:]
    if jumps:
        place = footage.frames[rows[jumps[0] + 1]].place
        _log.warning(
            "%s: the odometry jumps (%d times in all); that is taken out", place, len(jumps)
        )
    return mended
