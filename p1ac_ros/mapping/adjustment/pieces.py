"""Where a drive has come apart, and joining its pieces by the places that they share."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.drive import Drive
from p1ac_ros.mapping.adjustment.loop_closing import Loop
from p1ac_ros.mapping.adjustment.priors import Refinement, progress_of
from p1ac_ros.maps.summary import FEW_POINTS
from p1ac_ros.support.arrays import Float3, Index1, Mask1

_SAME_VIEW = 0.35  # of progress: two views with points that are so near would have matched
_PAUSE_SECONDS, _PAUSE_STEPS = 1.0, 5.0  # a pause is longer than both
_NEAR_ZERO = 3.0  # metres: a mounting, and the way until the camera is up again
# Loops agree on a piece's place to this much progress. So many must, and outvote any other place.
_AGREEMENT, _MIN_AGREEING, _MAJORITY = 0.2, 3, 2.0


def pieces_of(drive: Drive, known: Refinement) -> Index1:
    """Each shot's piece, or -1 for one that saw too little while the way was lost.

    A step that the images did not see is believed, as along a blank wall, unless something speaks
    against it: the odometry fell silent, or it leads to a view that should have been recognized.
    """
    poses, mounts = drive.scene.poses, drive.scene.mounts
    counts = np.bincount(mounts.shot, [len(shot.points.positions) for shot in drive.shots])
    run = np.cumsum(np.append(0, ~drive.is_tied))
    is_rich = counts >= FEW_POINTS
    is_void = ~drive.is_tied & (_are_silent(known, len(poses)) | np.isnan(drive.measured[:, 0, 0]))
    is_void &= ~drive.is_wrong  # a jump from one frame to the next has been taken out
    piece = np.zeros(len(poses), np.int64)
    for before, after in pairwise(np.unique(run[is_rich]).tolist()):
        last, first = np.flatnonzero(run == before)[-1], np.flatnonzero(run == after)[0]
        arrival = np.flatnonzero(is_rich & (run == after))[0]
        earlier = poses[: last + 1][is_rich[: last + 1] & (piece[: last + 1] == piece[last])]
        is_known = progress_of(invert(earlier) @ poses[arrival], drive.scene_distance) < _SAME_VIEW
        if is_void[last:first].any() or is_known.any():
            piece[last + 1 : first], piece[first:] = -1, piece[last] + 1
    if is_rich.any():  # what hangs on nothing at either end
        part = np.cumsum(np.append(0, is_void))
        piece[(part < part[is_rich][0]) | (part > part[is_rich][-1])] = -1
    return piece


def joined(
    poses: Float3, piece: Index1, is_placed: Mask1, loops: Sequence[Loop], scene_distance: float
) -> tuple[Float3, Mask1]:
    """With each piece moved to where its loops agree on, and which pieces have a place now."""
    poses, is_placed = poses.copy(), is_placed.copy()
    ways = [
        (loop.earlier, loop.later, loop.earlier_from_later, len(loop.inliers)) for loop in loops
    ]
    ways += [(b, a, invert(between), inliers) for a, b, between, inliers in ways]
    for number in np.tile(np.arange(len(is_placed)), len(is_placed)).tolist():
        own = [way for way in ways if piece[way[1]] == number and is_placed[piece[way[0]]]]
        if is_placed[number] or not own:
            continue
        starts, ends, between, inliers = map(np.array, zip(*own, strict=True))
        implied = poses[starts] @ between
        motions = implied @ invert(poses[ends])
        errors = [progress_of(invert(implied) @ m @ poses[ends], scene_distance) for m in motions]
        # A piece has drifted in itself, by more the farther apart two of its loops are.
        apart = np.linalg.norm(poses[ends, None, :3, 3] - poses[ends, :3, 3], axis=2)
        agree = np.array(errors) < _AGREEMENT * (1 + _AGREEMENT * apart / scene_distance)
        votes = agree @ inliers
        best = int(votes.argmax())
        rival = ((agree & ~agree[best]) @ inliers).max()
        if (progress_of(invert(implied) @ poses[ends], scene_distance) < _AGREEMENT).any():
            is_placed[number] = True  # the poses were right after all
        elif agree[best].sum() >= _MIN_AGREEING and votes[best] > _MAJORITY * rival:
            surest = np.where(agree[best], inliers, 0).argmax()
            poses[piece == number] = motions[surest] @ poses[piece == number]
            is_placed[number] = True
    return poses, is_placed


def _are_silent(known: Refinement, shots: int) -> Mask1:
    """Whether the poses paused with the images and came back near zero, as after a restart."""
    if known.stamps is None or known.poses_at is None or known.drifts is False or shots < 2:
        return np.zeros(shots - 1, bool)
    seconds = np.diff(known.stamps)
    is_pause = seconds > max(_PAUSE_SECONDS, _PAUSE_STEPS * np.median(seconds))
    is_pause &= np.linalg.norm(known.poses_at(known.stamps[1:])[:, :3, 3], axis=1) < _NEAR_ZERO
    return np.asarray(is_pause & np.isnan(known.poses_at(known.stamps[1:] - seconds / 2)[:, 0, 0]))
