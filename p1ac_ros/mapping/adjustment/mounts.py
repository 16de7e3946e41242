"""Which views were taken at once, and where each sits in its rig.

A shot has one pose, that of its rig, and all that is adjusted or known is about those poses. An
image without a mounting is a shot of its own.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.posed_image import Mounting
from p1ac_ros.mapping.triangulation.pairs import MAX_TURN
from p1ac_ros.support.arrays import Float3, Index1, Index2, Mask1

# Between two cameras of a rig. Wider ties more together, and matches more that share no view.
_MAX_SPLAY = math.radians(70)
_MAX_WAIT = 8  # shots, for a camera's next image; one that takes longer has dropped out


@dataclass(frozen=True, eq=False)
class ShotMounts:
    shot: Index1  # of each view, numbered in the order of the drive
    rig_from_view: Float3

    @classmethod
    def of(cls, mountings: Sequence[Mounting | None]) -> "ShotMounts":
        numbers: dict[Hashable, int] = {}
        keys = [object() if each is None else each.shot for each in mountings]
        return cls(
            np.array([numbers.setdefault(key, len(numbers)) for key in keys]),
            np.array([np.eye(4) if each is None else each.rig_from_camera for each in mountings]),
        )

    @classmethod
    def none(cls, views: int) -> "ShotMounts":
        return cls.of([None] * views)

    def part(self, views: Index1) -> "ShotMounts":
        shot = np.unique(self.shot[views], return_inverse=True)[1]
        return ShotMounts(shot, self.rig_from_view[views])

    def leading_views(self) -> Index1:
        """Those of the camera that took the most."""
        return max(self._by_camera(), key=lambda views: (len(views), -views[0]))

    @cached_property
    def camera(self) -> Index1:
        """A number that the views with one place in the rig share."""
        places = self.rig_from_view.reshape(-1, 16).round(6) + 0.0  # without negative zeros
        return np.unique(places, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def wait(self) -> Index1:
        """The shots from each view to its camera's next."""
        wait = np.ones(len(self.shot), np.int64)
        for views in self._by_camera():
            wait[views[:-1]] = np.clip(np.diff(self.shot[views]), 1, _MAX_WAIT)
        return wait

    def shot_poses(self, map_from_camera: Float3) -> Float3:
        """By the first view of each."""
        first = np.unique(self.shot, return_index=True)[1]
        return np.asarray(map_from_camera[first] @ invert(self.rig_from_view[first]))

    def view_poses(self, map_from_rig: Float3) -> Float3:
        return np.asarray(map_from_rig[self.shot] @ self.rig_from_view)

    def are_consecutive(self, views: Index2) -> Mask1:
        """Whether the second of each pair is later than the first, up to that camera's next."""
        gaps = self.shot[views[:, 1]] - self.shot[views[:, 0]]
        return np.asarray((gaps > 0) & (gaps <= self.wait[views[:, 0]]))

    def pairs_in_sequence(
        self, map_from_camera: Float3, gaps: Sequence[int] = (1, 2, 4, 8)
    ) -> list[tuple[int, int]]:
        """Each view with later ones of its camera, and with the others' up to its next image."""
        own = [
            pair
            for views in self._by_camera()
            for gap in gaps
            for pair in zip(views.tolist(), views[gap:].tolist(), strict=False)
        ]
        others = self._across_cameras(self.wait)
        return sorted(
            _overlapping(own, map_from_camera, MAX_TURN)
            + _overlapping(others, map_from_camera, _MAX_SPLAY)
        )

    def stereo_pairs(self) -> list[tuple[int, int]]:
        """Views of one shot that look the same way from different places."""
        at_once = self._across_cameras(np.zeros_like(self.shot))
        return _overlapping(at_once, self.rig_from_view, _MAX_SPLAY)

    def _by_camera(self) -> list[Index1]:
        order = np.lexsort((self.shot, self.camera))
        return np.split(order, np.flatnonzero(np.diff(self.camera[order])) + 1)

    def _across_cameras(self, within: Index1) -> list[tuple[int, int]]:
        order = np.argsort(self.shot, kind="stable")
        stops = np.searchsorted(self.shot[order], (self.shot + within)[order], side="right")
        return [
            (view, other)
            for place, view in enumerate(order.tolist())
            for other in order[place + 1 : stops[place]].tolist()
            if self.camera[view] != self.camera[other]
        ]


def _overlapping(
    pairs: Sequence[tuple[int, int]], poses: Float3, max_turn: float
) -> list[tuple[int, int]]:
    """Without those that look away from each other, or stand in the same place."""
    centres, axes = poses[:, :3, 3], poses[:, :3, 2]
    return [
        (first, second)
        for first, second in pairs
        if axes[first] @ axes[second] > math.cos(max_turn)
        and np.abs(centres[first] - centres[second]).max() > 1e-9
    ]
