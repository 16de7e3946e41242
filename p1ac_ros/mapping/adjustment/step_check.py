"""The images' check of the steps from view to view.

A bundle adjustment mends a step that is a few degrees off. One that is further off, for whatever
cause, leaves no tracks across it. There P1AC measures the step anew, against the views before it.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.priors import chained, steps_of
from p1ac_ros.mapping.adjustment.rounds import Scene, finest_tolerance
from p1ac_ros.mapping.adjustment.window import Window
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.support.arrays import Float3, Index1, Mask1
from p1ac_ros.support.progress import Progress

MIN_SHARED = 15  # points or matches, that tie two views together

REACH = 8  # views back, to one that shows something


def are_steps_seen(scene: Scene) -> Mask1:
    """Whether enough matches on their epipolar planes span the step from each shot to the next."""
    view_features, matches = scene.view_features, scene.matches
    views, poses = view_features.view_of[matches], view_features.map_from_camera
    rays = np.concatenate([rays.direction for rays in view_features.rays()])[matches]
    normals = np.cross(poses[views[:, 1], :3, 3] - poses[views[:, 0], :3, 3], rays[:, 0])
    misses = np.abs(np.sum(normals * rays[:, 1], axis=1))
    fits = misses < finest_tolerance(view_features) * np.linalg.norm(normals, axis=1)
    shots = scene.mounts.shot[views[fits & scene.mounts.are_consecutive(views)]]
    begun, ended = (np.bincount(each, minlength=len(scene.poses)) for each in shots.T)
    return np.cumsum(begun - ended)[:-1] >= MIN_SHARED


def are_bridged(view_features: ViewFeatures, point_of: Index1, views: Index1) -> Mask1:
    """Whether each of `views` shares points with the next, that a third view gives a depth."""
    is_deep = np.append(np.bincount(point_of[point_of >= 0]) > 2, False)[point_of]
    points = np.split(np.where(is_deep, point_of, -1), view_features.starts[1:-1])
    shared = [int(np.sum(np.intersect1d(points[a], points[b]) >= 0)) for a, b in pairwise(views)]
    return np.greater_equal(shared, max(MIN_SHARED, float(np.median(shared or [0])) / 3))


def mended(
    scene: Scene, point_of: Index1, new_window: Callable[[], Window], progress: Progress
) -> tuple[Float3, Mask1, Mask1]:
    """The shots' poses; which steps the images bear out; and which of those are theirs."""
    views, poses = scene.mounts.leading_views(), scene.view_features.map_from_camera
    is_bridged = are_bridged(scene.view_features, point_of, views)
    steps, is_tied, is_new = steps_of(poses[views]), is_bridged.copy(), np.zeros_like(is_bridged)
    ends = np.flatnonzero(np.pad(~is_bridged, 1, constant_values=True))
    start, stop = ends[np.diff(ends).argmax() :][:2].tolist()  # of the longest sound run
    for order in (np.arange(start, len(views)), np.arange(stop)[::-1]):
        rows, turned = (
            np.minimum(order[:-1], order[1:]),
            np.asarray if order[0] < order[-1] else invert,
        )
        walk = views[order].tolist(), turned(steps[rows]), is_bridged[rows]
        found, is_tied[rows], is_new[rows] = _walk(new_window(), *walk, progress)
        steps[rows] = turned(found)
    # Each shot moves with the last of those views.
    corrections = chained(poses[views[0]], steps) @ invert(poses[views])
    leader = np.searchsorted(scene.mounts.shot[views], np.arange(len(scene.poses)), "right") - 1
    is_tied, is_new = np.append(is_tied, False), np.append(is_new, False)
    return corrections[leader.clip(0)] @ scene.poses, is_tied[leader[:-1]], is_new[leader[:-1]]


def _walk(
    window: Window, views: list[int], steps: Float3, is_bridged: Mask1, progress: Progress
) -> tuple[Float3, Mask1, Mask1]:
    """The same for one direction. A view that shows nothing stays out of the window."""
    poses, is_tied, is_new = {views[0]: np.eye(4)}, is_bridged.copy(), np.zeros_like(is_bridged)
    newest = 0
    window.add(views[0], np.eye(4))
    for row in progress(range(len(steps)), "Checking the steps"):
        if newest < row and (is_bridged[row] or newest < row - REACH):
            window.poses.clear()
            window.add(views[newest := row], poses[views[row]])
        view, origin = views[row + 1], window.poses[views[newest]]
        poses[view] = poses[views[row]] @ steps[row]
        given = invert(origin) @ poses[view]
        if (step := given if is_bridged[row] else window.checked(view, given)) is not None:
            window.add(view, origin @ step)
            is_tied[newest : row + 1], is_new[row], newest = True, step is not given, row + 1
            if is_new[row]:
                window.adjust()
            poses |= window.poses
    return steps_of(np.array([*poses.values()])), is_tied, is_new
