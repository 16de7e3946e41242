"""Correcting rough, drifting or broken poses until the views agree with each other."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.bundles import distances_of
from p1ac_ros.mapping.adjustment.drive import Drive, straight_drive
from p1ac_ros.mapping.adjustment.history import History
from p1ac_ros.mapping.adjustment.loop_closing import Loop, PoseGraph, detect_loops
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.opposite_passes import opposite_loops
from p1ac_ros.mapping.adjustment.pieces import joined, pieces_of
from p1ac_ros.mapping.adjustment.priors import AbsolutePoses, Refinement, Steps, rescaled
from p1ac_ros.mapping.adjustment.rounds import (
    Scene,
    adjusted,
    chosen_views,
    finest_tolerance,
    in_rounds,
    roughly_matched,
)
from p1ac_ros.mapping.adjustment.stereo_scale import metres_per_unit
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.triangulation.pairs import choose_pairs
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.editing import bent
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Byte2, Float2, Float3, Index1, Mask1, Single2
from p1ac_ros.support.errors import InputError

_REACH = 3.0  # scene distances, beyond which views that look alike are of different places
# Poses keep a scale that is this near to the rig's: a baseline is rarely known much better, and
# rescaling takes the map out of their frame.
_SAME_SCALE = 0.02
_MAX_WRONG = 0.75  # of the steps: the rest must give the scale

_log = logging.getLogger(__name__)


class BrokenDriveError(InputError):
    """The images contradict the poses, and cannot mend them."""


@dataclass(frozen=True, eq=False)
class RoughViews:
    """What is held of every view while the poses are found: its largest features alone."""

    features: ViewFeatures
    depths: Sequence[Points]  # in each view's frame
    names: Sequence[str]
    mounts: ShotMounts
    retrieval: Single2

    def of(self, views: Index1) -> "RoughViews":
        return RoughViews(
            chosen_views(self.features, views),
            [self.depths[view] for view in views],
            [self.names[view] for view in views],
            self.mounts.part(views),
            self.retrieval[views],
        )

    def with_poses(self, poses: Float3) -> "RoughViews":
        return replace(self, features=self.features.with_poses(self.mounts.view_poses(poses)))

    def name_of(self, shot: int) -> str:
        return self.names[int((self.mounts.shot == shot).argmax())]


class PoseRefiner:
    """`roughly_adjusted` makes the poses good enough to build a map with; `adjusted` ends that."""

    def __init__(
        self,
        known: Refinement,
        to_unit: Callable[[Byte2], Single2],
        repeats_of: Callable[[RoughViews], Mask1],
        workers: Workers,
    ) -> None:
        self._known, self._to_unit, self._workers = known, to_unit, workers
        self._repeats_of = repeats_of
        self._trust: Steps | AbsolutePoses
        self._reach, self._is_rescaled = math.inf, False
        self.history = History()

    def roughly_adjusted(self, rough: RoughViews) -> tuple[Index1, Float3]:
        """The views that the map is to have, and their poses."""
        rough = rough.with_poses(self._in_metres(rough))
        known, given = self._known, rough.features
        drive = straight_drive(
            given, rough.mounts, rough.depths, known, self._to_unit, self._workers
        )
        is_in_order = 2 * drive.is_tied.sum() > len(drive.is_tied)
        if known.drifts or (is_in_order and (known.drifts is None or drive.is_wrong.any())):
            return self._along(drive, rough)
        poses = drive.given if is_in_order else rough.mounts.shot_poses(given.map_from_camera)
        self.history = History(lag=drive.lag * is_in_order)
        rough = rough.with_poses(poses)
        is_kept = ~self._repeats_of(rough)
        self._trust = AbsolutePoses(poses[is_kept])
        return self._in_rounds(rough, is_kept, None)

    def pairs(self, poses: Float3, mounts: ShotMounts, retrieval: Single2) -> list[tuple[int, int]]:
        """The views to match, given their own poses."""
        is_drive = self._reach < math.inf
        near = mounts.pairs_in_sequence(poses, (1,)) if is_drive else mounts.stereo_pairs()
        alike = {*choose_pairs(poses, retrieval, self._reach)}
        return sorted({*near, *(alike - {pair[::-1] for pair in near})})

    def adjusted(self, scene: Scene, positions: Float2, point_of: Index1) -> ViewFeatures:
        tolerance = finest_tolerance(scene.view_features)
        poses = adjusted(scene, self._trust, positions, point_of, tolerance)
        return scene.with_poses(poses).view_features

    def with_ways_back(
        self, whole: OrientedPointMap, mounts: ShotMounts, weights: Path | None
    ) -> OrientedPointMap:
        """The finished map of a drive, bent so that passes in opposite directions agree."""
        distance, trust = self._reach / _REACH, self._trust
        if not isinstance(trust, Steps):
            return whole
        if not (found := opposite_loops(whole, mounts, distance, weights, self._workers.progress)):
            return whole
        poses = mounts.shot_poses(np.array([view.map_from_camera for view in whole.views]))
        steps = Steps(poses, Refinement(fixes=trust.fixes))
        graph = PoseGraph(poses, steps, np.ones(len(poses) - 1, bool), distance)
        graph.hold(trust.loops)
        self.history = replace(self.history, ways_back=len(closed := graph.close(found)))
        return bent(whole, mounts.view_poses(graph.poses)) if closed else whole

    def _in_metres(self, rough: RoughViews) -> Float3:
        """The shots' poses, at the scale of the rig's baseline if it has one."""
        features, mounts, known = rough.features, rough.mounts, self._known
        given = mounts.shot_poses(features.map_from_camera)
        scale = None if known.fixes else metres_per_unit(features, mounts, self._workers)
        if scale is None and not known.has_scale:
            raise InputError(
                "the rig gives no scale, since no two of its cameras agree on the same points at "
                "once; check its calibration, or give --scale"
            )
        if scale is None or (known.has_scale and abs(scale - 1) < _SAME_SCALE):
            return given
        if known.has_scale:
            message = "by the rig's baseline, a unit of the poses is %.3g m; the map is in metres"
            _log.warning(message, scale)
        self._is_rescaled = True
        return rescaled(given, scale)

    def _along(self, drive: Drive, rough: RoughViews) -> tuple[Index1, Float3]:
        known, distance = self._known, drive.scene_distance
        piece = pieces_of(drive, known)
        poses, is_placed = self._in_one_piece(drive, rough, piece)
        is_whole = (np.diff(piece) == 0) & (piece[1:] >= 0)
        measured = np.where(is_whole[:, None, None], drive.measured, np.nan)
        steps = Steps(drive.given, replace(known, steps=measured))
        if not known.fixes:
            poses = steps.start[0] @ invert(poses[0]) @ poses
        graph = PoseGraph(poses, steps, drive.is_seen & is_whole, distance)
        graph.start_from_fixes(np.cumsum(np.append(0, ~drive.is_tied)))
        near = partial(graph.within_reach, rough.mounts.view_poses(graph.poses), rough.mounts.shot)
        found = self._loops(drive, rough, near)
        loops = graph.close([k for k in found if is_placed[k.earlier] and is_placed[k.later]])
        steps.loops, poses, self._reach = graph.loop_links, graph.poses, _REACH * distance

        absolute = AbsolutePoses(drive.given)
        if self._is_rescaled:  # by now the whole drive has had its say
            absolute = AbsolutePoses(rescaled(drive.given, 1 / absolute.scale_from(poses)))
        is_absolute = not known.drifts and piece.max() == 0 and absolute.agree_with(poses, distance)
        if is_absolute:
            poses = absolute.fitted(poses)
        elif not known.fixes:
            self._check_steps(drive)
        rough = rough.with_poses(poses)
        is_kept = is_placed & ~self._repeats_of(rough)
        self._trust = (
            AbsolutePoses(absolute.start[is_kept]) if is_absolute else steps.of(is_kept, poses)
        )
        joins = 0 if known.fixes else piece.max()  # a visit may well come in pieces
        self.history = History(
            lag=drive.lag,
            jumps=[]
            if is_absolute
            else [rough.name_of(n + 1) for n in np.flatnonzero(drive.is_wrong).tolist()],
            joins=[rough.name_of(int((piece == n).argmax())) for n in range(1, joins + 1)],
            loops=[(loop.earlier, loop.later) for loop in loops],
            unplaced=int(np.sum(~is_placed)),
        )
        matches = np.concatenate([drive.scene.matches, *(loop.inliers for loop in loops)])
        scene = replace(drive.scene.with_poses(poses), matches=matches)
        return self._in_rounds(rough, is_kept, scene if is_kept.all() else None)

    def _in_one_piece(self, drive: Drive, rough: RoughViews, piece: Index1) -> tuple[Float3, Mask1]:
        """The poses, and which shots have one. An extension does without the rest."""
        poses, of_view = drive.scene.poses, piece[rough.mounts.shot]
        is_placed = np.arange(piece.max() + 1) == (-1 if self._known.fixes else 0)
        for fix in self._known.fixes:
            if (number := piece[fix.view]) >= 0 and not is_placed[number]:
                motion = fix.map_from_camera @ invert(poses[fix.view])
                poses[piece == number], is_placed[number] = motion @ poses[piece == number], True
        if not is_placed.all():
            loops = self._loops(
                drive, rough, lambda view: (of_view >= 0) & (of_view < of_view[view])
            )
            poses, is_placed = joined(poses, piece, is_placed, loops, drive.scene_distance)
        if not (is_placed.any() if self._known.fixes else is_placed.all()):
            first = rough.name_of(int((piece == is_placed.argmin()).argmax()))
            raise BrokenDriveError(
                f"the drive comes apart before {first}: the "
                "odometry was restarted or the robot was carried, and what follows shows no place "
                "from before, or one that has a twin. Map the first part alone, and extend that "
                "with a drive that starts in it; or give --no-refine if the poses are right"
            )
        return poses, np.append(is_placed, False)[piece]

    def _loops(self, drive: Drive, rough: RoughViews, near: Callable[[int], Mask1]) -> list[Loop]:
        mounts, retrieval = rough.mounts, rough.retrieval
        return detect_loops(drive.shots, mounts, retrieval, near, self._to_unit, self._workers)

    def _check_steps(self, drive: Drive) -> None:
        if drive.is_wrong.sum() > _MAX_WRONG * len(drive.is_wrong):
            raise BrokenDriveError(
                f"the images contradict {drive.is_wrong.sum()} of the poses' {len(drive.is_wrong)} "
                "steps, so nothing gives the map a scale: two nodes publish them, or they are of "
                "another frame or another drive; see --camera-frame, or give --reconstruct"
            )
        if not self._known.drifts:
            _log.warning("the poses drift, so only their steps are kept, from the first image on")

    def _in_rounds(
        self, rough: RoughViews, is_kept: Mask1, scene: Scene | None
    ) -> tuple[Index1, Float3]:
        """Without a `scene` the views are matched anew, and are further from agreeing."""
        views, progress = np.flatnonzero(is_kept[rough.mounts.shot]), self._workers.progress
        rough = rough.of(views)
        if scene is None:
            features, mounts = rough.features, rough.mounts
            pairs = self.pairs(features.map_from_camera, mounts, rough.retrieval)
            scene = roughly_matched(
                features, pairs, distances_of(rough.depths), mounts, self._workers
            )
            poses = in_rounds(scene, self._trust, progress=progress)
        else:
            poses = in_rounds(scene, self._trust, 2, progress)
        return views, rough.mounts.view_poses(poses)
