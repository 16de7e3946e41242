"""The tracker: from the previous frame to a first pose, and from there to the map's patches."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.alignment.patch_search import WIDE, Patches, Search, search_patches
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import TrackingSettings
from p1ac_ros.localization.tracking.rolling_shutter import RollingShutter
from p1ac_ros.localization.tracking.track import Track, without_moving_objects
from p1ac_ros.localization.verification.covariance import angular_uncertainty
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.timing import timed

_FEATURES = 48  # from the previous frame: fewer are faster, and more survive an occlusion
_COARSE, _FINE = Search((4, 1), is_sharp=False), Search((1, 0), is_near=True)
_MIN_INLIER_RATIO = 0.3  # of those, in some camera: less tracks on longer, but follows shadows
# Tracking is easy while this share of the patches are inliers and a step is under this share of the
# scene distance. The prediction then serves in place of the previous frame, unless the ratio falls
# under this part of what it was. Easier terms are faster, and more often do the work twice.
_EASY_RATIO, _EASY_STEP, _AS_GOOD = 0.6, 0.02, 0.85
# If it is easy, and all the features would leave the pose this certain, this part of them will do.
# More of the first or less of the second is faster, and leaves less in reserve.
_CERTAIN, _EASY_EFFORT = math.radians(0.08), 0.5
# Where under this share of the patches are inliers, as from a new heading, enough are tried to give
# an easy frame's inliers, up to this many times as many. More holds on longer, and costs more.
_SCANT_SHARE, _HARD_EFFORT = 0.4, 4.0


@dataclass(frozen=True, eq=False)
class Tracker:
    index: MapIndex
    aligner: MapAligner
    estimator: PoseEstimator
    settings: TrackingSettings

    def track(self, track: Track, frame: Frame, predicted: Float2, is_driven: bool) -> Fix | None:
        """`is_driven` if wheels made the prediction."""
        frame = frame.like(track.fix.frame)
        if (fix := self._track_steadily(track, frame, predicted)) is not None:
            return fix
        sheared = frame.sheared_like(track.fix.frame)
        # Few patches may be far ones and edges, which hand their error on from frame to frame.
        is_led = is_driven and _is_scant(track.fix)
        pose = predicted if is_led else self._track_previous_images(track, sheared, predicted)
        if pose is None:
            return None
        shutter = RollingShutter.between(track.fix, frame, pose)
        effort = self._effort(track.fix)
        if shutter.spread is not None:
            frame, effort = sheared, max(effort, 1.0)
        # Without wheels the pose has their error, and a narrow search would only confirm it.
        how = WIDE if _is_scant(track.fix) and not is_driven else _FINE
        fix = self._track_map(track, frame, pose, effort, shutter.allowance_px, how=how)
        return fix and shutter.corrected(
            self.index, fix, partial(self._track_map, track, effort=max(effort, 1.0))
        )

    def _track_steadily(self, track: Track, frame: Frame, predicted: Float2) -> Fix | None:
        """While tracking is easy, the prediction will do to find the map's patches."""
        last = track.fix
        if not _is_easy(last):
            return None
        pose = next(track.guesses(frame, predicted))
        shutter = RollingShutter.between(last, frame, pose)
        if shutter.spread is not None:
            return None
        fix = self._track_map(track, frame, pose, self._effort(last), shutter.allowance_px, True)
        if fix is None or fix.support.inlier_ratio <= _AS_GOOD * last.support.inlier_ratio:
            return None
        # A turn that the prediction missed may have sheared the image.
        return fix if RollingShutter.between(last, frame, fix.pose).spread is None else None

    def _effort(self, last: Fix) -> float:
        if _is_scant(last):
            return min(
                _EASY_RATIO * last.support.tried / max(last.support.inliers, 1), _HARD_EFFORT
            )
        uncertainty = angular_uncertainty(last.consensus.covariance, last.scene_distance)
        share = min(last.support.tried / self.settings.features, 1.0)
        return _EASY_EFFORT if _is_easy(last) and uncertainty**2 * share < _CERTAIN**2 else 1.0

    @timed("track")
    def _track_previous_images(
        self, track: Track, frame: Frame, predicted: Float2
    ) -> Float2 | None:
        """This pose would drift, so it only tells where to search for the map's patches."""
        wanted = [
            (image, _spread_patches(track.previous[image.number], share))
            for image, share in zip(frame.images, frame.efforts(track.previous), strict=True)
            if image.number in track.previous
        ]
        for prediction in track.guesses(frame, predicted):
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
        is_steady: bool = False,
        how: Search = _FINE,
    ) -> Fix | None:
        last, threshold_px = track.fix, self.settings.threshold_px
        aligned = self.aligner.align(frame, pose, how, effort, track.previous, is_steady)
        previous = Correspondences.joined([fix.inliers for fix in track.previous.values()])
        found = aligned.found.relative_to(previous)
        estimate = partial(
            self.estimator.estimate,
            threshold_px=threshold_px + allowance_px,
            map_from_previous=track.map_from_previous(),
            expected_pose=pose,
        )
        if (consensus := estimate(found)) is None:
            return None
        layout = frame.layout
        consensus = without_moving_objects(
            consensus, found, self.index, layout, track.baseline_variance, threshold_px, estimate
        )
        inliers, pose = aligned.found[consensus.inliers], consensus.map_from_camera
        scene = self.index.scene_of(pose @ layout.rig_from_cameras, inliers)
        step = math.dist(pose[:3, 3].tolist(), last.pose[:3, 3].tolist())
        support = aligned.support(consensus.inliers)
        return Fix(frame, consensus, inliers, support, *scene, self.index.disagreement, step)


def _spread_patches(previous: Fix, effort: float) -> Patches:
    """Some of one camera's inliers, from left to right."""
    inliers, (image,) = previous.inliers, previous.frame.images
    count = min(len(inliers), round(effort * _FEATURES))
    rows = inliers.pixel[:, 0].argsort()[np.arange(count) * len(inliers) // count]
    return Patches(image.seen_from(previous.pose), inliers.observation[rows], inliers.pixel[rows])


def _is_scant(last: Fix) -> bool:
    return last.support.inliers < _SCANT_SHARE * last.support.tried


def _is_easy(last: Fix) -> bool:
    is_slow = last.step is not None and last.step < _EASY_STEP * last.scene_distance
    return is_slow and last.support.inlier_ratio > _EASY_RATIO and not _is_scant(last)
