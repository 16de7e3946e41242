"""Placing a visit's views: by their fixes, and from view to view where the map gives none."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from p1ac_ros.geometry.poses import invert, pose_error
from p1ac_ros.mapping.adjustment.factor_graph import Anchor, Link, Priors, adjusted_poses
from p1ac_ros.mapping.adjustment.priors import Refinement, progress_of, steps_of
from p1ac_ros.mapping.adjustment.registration import Shot
from p1ac_ros.mapping.extension.window import Window
from p1ac_ros.support.arrays import Byte2, Float2, Float3, Single2
from p1ac_ros.support.progress import Progress

# How far the steps since the last fix may be off, for each radian of progress, in scene distances
# and in radians. A fix that is farther from where they lead is of a place that looks alike.
_MAX_SHIFT, _MAX_TURN = 0.25, 0.08
_OWN_PROGRESS = 2.0  # a fix at the map's edge is as far off as so much
_STEP_SIGMA = 0.02  # for the root of a radian of progress
_PATIENCE = 3  # views that cannot be placed, after which the way is lost


@dataclass(frozen=True, eq=False)
class Placement:
    views: list[int]  # those that could be placed
    doubted: int  # others, whose steps and fixes contradict each other
    poses: Float3
    refinement: Refinement  # which numbers them anew


class Placer:
    def __init__(
        self,
        shots: Sequence[Shot],
        fixes: Mapping[int, Anchor],
        odometry: Float3,  # NaN where there is none
        scene_distance: float,
        to_unit: Callable[[Byte2], Single2],
    ) -> None:
        self._shots, self._fixes, self._odometry = shots, fixes, odometry
        self._scene_distance, self._to_unit = scene_distance, to_unit
        self._poses: dict[int, Float2] = {}
        self._steps: dict[tuple[int, int], Float2] = {}
        self._accepted: dict[int, Anchor] = {}
        self._untied: set[int] = set()
        self._doubted: set[int] = set()

    def place(self, progress: Progress) -> Placement:
        """Outward from the longest run of fixes, which is the least likely to be wrong."""
        count = len(self._shots)
        runs = (
            list(run) for fixed, run in groupby(range(count), self._fixes.__contains__) if fixed
        )
        self._walk(range(max(runs, key=len)[0], count), progress)
        for order in (range(count)[::-1], range(count)):  # from the fixes that came after a loss
            self._walk(order, progress)
        views = sorted(self._poses.keys() - self._doubted)
        anchors = [
            replace(self._accepted[v], view=n) for n, v in enumerate(views) if v in self._accepted
        ]
        steps = {
            n: self._steps[pair] for n, pair in enumerate(pairwise(views)) if pair in self._steps
        }
        links = [self._link(number, step) for number, step in steps.items()]
        poses = adjusted_poses(np.array([self._poses[v] for v in views]), Priors(links, anchors))
        tied = steps_of(poses)
        tied[[number not in steps for number in range(len(tied))]] = np.nan
        return Placement(
            views, len(self._doubted), poses, Refinement(drifts=True, fixes=anchors, steps=tied)
        )

    def _walk(self, views: range, progress: Progress) -> None:
        window, since_fix, misses = Window(self._shots, self._scene_distance, self._to_unit), 0.0, 0
        for view in progress(views, "Placing"):
            last = next(reversed(window.poses), None)
            if view in self._poses:
                self._end_stretch()
                if last is not None and not self._are_tied(last, view):
                    window.poses.clear()
                window.add(view, self._poses[view])
                since_fix, misses = 0.0 if view in self._accepted else since_fix, 0
                continue
            step = None if last is None else self._step(window, last, view)
            pose = None
            if last is not None and step is not None:
                pose = window.poses[last] @ step
                since_fix += progress_of(step[None], self._scene_distance)[0]
                self._record_step(last, view, step)
            if (fix := self._credible_fix(view, last, pose, since_fix)) is not None:
                if pose is None:
                    self._end_stretch()
                self._untied.clear()
                if pose is not None and (last not in self._accepted or self._has_odometry(view)):
                    window.move(fix.map_from_camera @ invert(pose))
                    pose = None
                pose = fix.map_from_camera if pose is None else pose
                self._accepted[view], since_fix = fix, 0.0
            if pose is not None:
                window.add(view, pose)
                self._poses[view], misses = pose, 0
                self._untied |= {view} - self._accepted.keys()
                if not self._has_odometry(view):
                    self._adjust(window)
            elif (misses := misses + 1) > _PATIENCE:
                window.poses.clear()
        self._end_stretch()

    def _end_stretch(self) -> None:
        """Fixes that the steps contradict are of a place that looks alike, or the steps are wrong.
        Only a fix at the stretch's end would have told which."""
        if self._untied & self._fixes.keys():
            self._doubted |= self._untied
        self._untied.clear()

    def _are_tied(self, a: int, b: int) -> bool:
        are_fixed = a in self._accepted and b in self._accepted and abs(a - b) <= _PATIENCE
        return are_fixed or (min(a, b), max(a, b)) in self._steps

    def _has_odometry(self, view: int) -> bool:
        return bool(np.isfinite(self._odometry[view, 0, 0]))

    def _step(self, window: Window, last: int, view: int) -> Float2 | None:
        by_odometry = invert(self._odometry[last]) @ self._odometry[view]
        if np.isfinite(by_odometry).all():
            return np.asarray(by_odometry)
        return window.step_to(view, may_guess=view not in self._fixes or last not in self._accepted)

    def _record_step(self, start: int, end: int, step: Float2) -> None:
        self._steps[min(start, end), max(start, end)] = step if start < end else invert(step)

    def _adjust(self, window: Window) -> None:
        window.adjust(self._accepted)
        self._poses |= window.poses
        for (a, first), (b, second) in pairwise(window.poses.items()):
            if (min(a, b), max(a, b)) in self._steps:
                self._record_step(a, b, invert(first) @ second)

    def _credible_fix(
        self, view: int, last: int | None, predicted: Float2 | None, since_fix: float
    ) -> Anchor | None:
        fix, progress = self._fixes.get(view), since_fix + _OWN_PROGRESS
        if fix is None or predicted is None:
            return fix
        shift, turn = pose_error(fix.map_from_camera, predicted)
        if last in self._fixes and last in self._untied:  # the leeway must not grow to fit it
            progress = _OWN_PROGRESS
        is_near = shift < _MAX_SHIFT * progress * self._scene_distance
        return fix if is_near and turn < _MAX_TURN * progress else None

    def _link(self, number: int, step: Float2) -> Link:
        sigma = _STEP_SIGMA * math.sqrt(progress_of(step[None], self._scene_distance)[0] + 1e-3)
        return Link(
            number, number + 1, step, sigma * self._scene_distance, sigma, may_be_wrong=False
        )
