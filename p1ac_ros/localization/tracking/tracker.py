"""The tracker: from the previous frame to a first pose, and from there to the map's patches."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.alignment.patch_search import Patches, Search, search_patches
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import TrackingSettings
from p1ac_ros.localization.tracking.moving_objects import without_moving_objects
from p1ac_ros.localization.tracking.rolling_shutter import RollingShutter
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.timing import timed

_FEATURES = 48  # from the previous frame: fewer are faster, and more survive an occlusion
_COARSE, _FINE = Search((4, 1)), Search((1, 0), is_near=True)
_MIN_INLIER_RATIO = (
    0.3  # of those, in some camera: less keeps the track longer, but follows shadows
)
# While this share of the patches are inliers and a step is under this share of the scene distance,
# a part of the features will do. That is faster, and leaves less in reserve.
_EASY_RATIO, _EASY_STEP, _EASY_EFFORT = 0.6, 0.01, 0.75


@dataclass(frozen=True, eq=False)
class Tracker:
    index: MapIndex
    aligner: MapAligner
    estimator: PoseEstimator
    settings: TrackingSettings

    def track(self, track: Track, frame: Frame) -> Fix | None:
        frame = frame.like(track.fix.frame)
        sheared = frame.sheared_like(track.fix.frame)
        if (pose := self._track_previous_images(track, sheared)) is None:
            return None
        shutter = RollingShutter.between(track.fix, frame, pose)
        frame, effort = (frame, _effort(track.fix)) if shutter.spread is None else (sheared, 1.0)
        fix = self._track_map(track, frame, pose, effort, shutter.allowance_px)
        return fix and shutter.corrected(self.index, fix, partial(self._track_map, track))

    @timed("track")
    def _track_previous_images(self, track: Track, frame: Frame) -> Float2 | None:
        """This pose would drift, so it only tells where to search for the map's patches."""
        wanted = [
            (image, _spread_patches(track.previous[image.number], share * _effort(track.fix)))
            for image, share in zip(frame.images, frame.efforts(track.previous), strict=True)
            if image.number in track.previous
        ]
        for prediction in track.predictions(frame) if wanted else ():
            found = Correspondences.joined(
                [
                    search_patches(
                        self.index, [patches], image, prediction @ image.rig_from_camera, _COARSE
                    )
                    for image, patches in wanted
                ]
            )
            allowance_px = RollingShutter.between(track.fix, frame, prediction).allowance_px
            consensus = self.estimator.estimate(
                replace(found, from_previous=np.ones(len(found), bool)),
                self.settings.threshold_px + allowance_px,
                map_from_previous=track.map_from_previous(),
            )
            if consensus is None:
                continue
            cameras = found.camera[consensus.inliers].tolist()
            if any(
                cameras.count(i.number) >= _MIN_INLIER_RATIO * len(p.pixel) > 0 for i, p in wanted
            ):
                return consensus.map_from_camera
        return None

    def _track_map(
        self,
        track: Track,
        frame: Frame,
        pose: Float2,
        effort: float = 1.0,
        allowance_px: float = 0.0,
    ) -> Fix | None:
        last, threshold_px = track.fix, self.settings.threshold_px
        previous = {camera: fix.inliers for camera, fix in track.previous.items()}
        kept = {camera: inliers.observation for camera, inliers in previous.items()}
        aligned = self.aligner.align(frame, pose, _FINE, effort, kept)
        found = aligned.found.relative_to(Correspondences.joined(list(previous.values())))
        estimate = partial(
            self.estimator.estimate,
            threshold_px=threshold_px + allowance_px,
            map_from_previous=track.map_from_previous(),
            expected_pose=pose,
        )
        if (consensus := estimate(found)) is None:
            return None
        positions, layout = self.index.positions(found.observation), frame.layout
        consensus = without_moving_objects(
            consensus, found, positions, layout, track.baseline_variance, threshold_px, estimate
        )
        inliers, pose = aligned.found[consensus.inliers], consensus.map_from_camera
        distance = self.index.scene_distance(pose @ layout.rig_from_cameras, inliers)
        step = math.dist(pose[:3, 3], last.pose[:3, 3])
        support = aligned.support(consensus.inliers)
        return Fix(frame, consensus, inliers, support, distance, self.index.disagreement, step)


def _spread_patches(previous: Fix, effort: float) -> Patches:
    """Some of one camera's inliers, from left to right."""
    inliers, (image,) = previous.inliers, previous.frame.images
    count = min(len(inliers), round(effort * _FEATURES))
    rows = inliers.pixel[:, 0].argsort()[np.arange(count) * len(inliers) // count]
    return Patches(image.seen_from(previous.pose), inliers.observation[rows], inliers.pixel[rows])


def _effort(last: Fix) -> float:
    is_slow = last.step is not None and last.step < _EASY_STEP * last.scene_distance
    return _EASY_EFFORT if is_slow and last.support.inlier_ratio > _EASY_RATIO else 1.0
