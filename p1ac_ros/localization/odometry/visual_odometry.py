"""The camera's motion from temporary oriented points, solved by P1AC as against the map."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.poses import invert, offset_by, pose_error
from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.alignment.patch_search import Search, search_views
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import CameraImage, Frame, RigLayout
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.odometry.local_map import LocalMap, Seeds
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.verification.covariance import angular_uncertainty, fix_covariance
from p1ac_ros.localization.verification.influence import influence_factor
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.timing import timed

# Of the confirmed points in view. Less carries on behind a larger body, and on chance matches.
_MIN_INLIERS, _MIN_INLIER_RATIO = 15, 0.15
_SOUND_RATIO = 0.5  # under it, a fix replaces the points: less keeps those that a body has hidden
# A predicted position may be off by this share of the scene distance, and a measured pose by this
# many times its variance. Less leeway steadies the pose, and lags behind a jolt.
_LEEWAY, _INFLATION = 0.003, 9.0
_MAX_UNCERTAINTY = np.radians(0.7)  # more carries on through a narrower gap, with larger jumps
# A keyframe is due after this shift, in scene distances, or this turn, or with this few inliers.
# More keyframes follow faster change, and each adds drift.
_KEYFRAME_SHIFT, _KEYFRAME_TURN, _FEW_INLIERS = 0.04, np.radians(5), 50
# The map is ending if it fills under this share of the image, and under this part of its recent
# best, which fades by this much a frame. More takes the scale from a better fix, and doubles the
# cost of more frames.
_SMALL_SHARE, _SHRUNK, _FORGETTING = 0.5, 0.85, 0.995
_POOR_GUESS = 0.02  # scene distances off: less searches twice in more frames
_SHARE_NOISE = 0.1  # by which a fix must beat the first: less starts over nearer to the map's edge
_SCALE_POINTS = 5  # of known depth hold the scale: fewer trust it longer through a turn
_AGREEING_SIGMAS = 4.0  # of a strip of the map: more keeps the points, and lets a body carry them


@dataclass(frozen=True, eq=False)
class VisualStep:
    """The motion since the last frame that had a fix or a step."""

    last_from_camera: Float2
    scene_distance: float
    noise: float  # as an angle
    scale_error: float = 0.0  # relative: the worst that the best depths have been


class _Fit(NamedTuple):
    pose: Float2
    inliers: int
    scene_distance: float
    noise: float
    scale_error: float


class VisualOdometry:
    """It starts only from a fix. Points without that descent may be those of a carried box.

    Of a rig it takes the camera that saw most of the map, and works in that camera's frame.
    """

    def __init__(self, index: MapIndex, settings: Settings) -> None:
        self._index, self.settings = index, settings
        self._fix: Fix | None = None
        self._map: LocalMap | None = None
        self._pose = np.eye(4)  # in the local map, of the last frame that had one
        self._usual_share = self._first_share = 0.0  # of the map in the image
        self._is_map_ending, self._scale_error = False, 0.0
        self._stepped_frame: Frame | None = None
        self._sound_frame: Frame | None = None  # the last in which most points were inliers

    @property
    def is_running(self) -> bool:
        """Whether it should see every frame, also those with a fix."""
        return self._is_map_ending

    def waits_for_another_camera(self, frame: Frame) -> bool:
        """Of a rig whose cameras take turns."""
        own = None if self._fix is None else self._fix.support.leading_camera
        return own is not None and bool(frame.images) and frame.image_of(own) is None

    def notice(self, fix: Fix, is_elsewhere: bool = False) -> bool:
        """Go on through a frame with a fix while the map shrinks. True if it starts over there."""
        share = fix.support.image_share
        self._usual_share = max(share, self._usual_share * _FORGETTING)
        self._is_map_ending = share < min(_SMALL_SHARE, _SHRUNK * self._usual_share)
        is_sound = not is_elsewhere and fix.frame.is_same(self._sound_frame)
        if self._is_map_ending and is_sound and share < self._first_share + _SHARE_NOISE:
            return False
        self.restart(fix)
        self._first_share = share
        return True

    def check_against(self, candidate: Fix) -> bool:
        """Start over from too little of the map for a fix only if that shows us to be off. Our
        newest points may be the only ones on the other side of a passing body."""
        if self._fix is not None and candidate.frame.is_same(self._stepped_frame):
            camera = self._fix.support.leading_camera
            own = self._fix.map_from_cameras[camera] @ self._pose
            distance = pose_error(own, candidate.map_from_cameras[camera])[0]
            if distance**2 < _AGREEING_SIGMAS**2 * fix_covariance(candidate)[:3, :3].trace():
                return False
        return self.notice(candidate)

    def restart(self, fix: Fix | None) -> None:
        """No point is made until a step is asked for, so a well-mapped frame costs nothing."""
        self._fix, self._map, self._pose = fix, None, np.eye(4)
        self._scale_error = 0.0

    @timed("odometry")
    def step(self, frame: Frame, guesses: Iterable[Float2]) -> VisualStep | None:
        """`guesses` are of `last_from_camera`. The points are kept if the frame shows none."""
        if self._fix is None:
            return None
        fix = self._fix = self._fix.of_camera(self._fix.support.leading_camera)
        (first,) = fix.frame.images
        if (image := frame.like(fix.frame).image_of(first.number)) is None:
            return None
        mounting = first.rig_from_camera
        if self._map is None:
            known = Seeds.known(self._index, self._map_patches(fix), fix.pose @ mounting)
            self._map = LocalMap(first, known.joined(known.corners_between(first)))
        for guess in guesses:
            own = self._pose @ invert(mounting) @ guess @ mounting
            if step := self._track(self._map, frame, image, own):
                of_rig = mounting @ step.last_from_camera @ invert(mounting)
                return replace(step, last_from_camera=of_rig)
        return None

    def _map_patches(self, fix: Fix) -> Correspondences:
        """Chosen afresh. A track's inliers may be half as many, and favour the views behind it."""
        aligner = MapAligner(self._index, self.settings.tracking)
        aligned = aligner.align(fix.frame, fix.pose, Search((1, 0)))
        close = aligned.found[aligned.shifts() < self.settings.tracking.threshold_px]
        return close if len(close) >= _MIN_INLIERS else fix.inliers

    def _track(
        self, local: LocalMap, frame: Frame, image: CameraImage, guess: Float2
    ) -> VisualStep | None:
        unmounted = np.tile(np.eye(4), (image.number + 1, 1, 1))
        layout, last = replace(frame.layout, rig_from_cameras=unmounted), self._pose
        found, expected = _search(local, image, guess)
        if (fit := self._fit(local, layout, found, guess, expected)) is None:
            return None
        if pose_error(guess, fit.pose)[0] > _POOR_GUESS * fit.scene_distance:
            found, expected = _search(local, image, fit.pose)  # or the near points would be lost
            fit = self._fit(local, layout, found, fit.pose, expected) or fit
        shift, turn = pose_error(local.map_from_view[-1], fit.pose)
        baseline = _KEYFRAME_SHIFT * fit.scene_distance
        has_baseline, is_long = shift > baseline, pose_error(last, fit.pose)[0] > baseline
        self._pose, inliers = local.measure(fit.pose, found, has_baseline, is_long)
        self._scale_error = max(self._scale_error, fit.scale_error)
        self._stepped_frame = frame
        if fit.inliers > _SOUND_RATIO * expected:
            self._sound_frame = frame
        is_due = has_baseline or turn > _KEYFRAME_TURN or len(inliers) < _FEW_INLIERS
        if is_due and len(inliers) >= _MIN_INLIERS:
            local.add_keyframe(image, self._pose, inliers)
        return VisualStep(
            invert(last) @ self._pose, fit.scene_distance, fit.noise, self._scale_error
        )

    def _fit(
        self,
        local: LocalMap,
        layout: RigLayout,
        found: Correspondences,
        guess: Float2,
        expected: int,
    ) -> _Fit | None:
        # A new point has no vote, since it may lie on something that moves.
        voters = found[local.is_confirmed[found.observation]]
        estimator = PoseEstimator(local, layout, self.settings.estimation, np.inf)
        threshold_px = self.settings.tracking.threshold_px
        if (consensus := estimator.estimate(voters, threshold_px, expected_pose=guess)) is None:
            return None
        seen, pose = voters[consensus.inliers], consensus.map_from_camera
        if len(seen) < max(_MIN_INLIERS, _MIN_INLIER_RATIO * expected):
            return None
        positions = local.observation_position[seen.observation]
        ranges = np.linalg.norm(positions - pose[:3, 3], axis=1)
        distance = float(np.median(ranges))
        influence = influence_factor(seen, positions, layout, pose, distance)
        covariance = influence**2 * consensus.covariance
        if not (noise := angular_uncertainty(covariance, distance)) < _MAX_UNCERTAINTY:
            return None
        leeway = _LEEWAY * distance + pose_error(self._pose, guess)[0] / 3
        pose = _with_prior(pose, _INFLATION * covariance, guess[:3, 3], leeway)
        # After a turn on the spot every depth in view may be a guess, and then the scale is too.
        errors = np.linalg.norm(local.observation_depth_error[seen.observation], axis=1) / ranges
        return _Fit(pose, len(seen), distance, noise, min(np.sort(errors)[_SCALE_POINTS], 1.0))


def _search(local: LocalMap, image: CameraImage, pose: Float2) -> tuple[Correspondences, int]:
    """With the number of confirmed points that should be in view."""
    wanted = np.flatnonzero(local.in_view(image, pose))
    found = search_views(local, wanted, image, pose, Search((3, 0), is_sharp=False))
    return found, int(local.is_confirmed[wanted].sum())


def _with_prior(pose: Float2, covariance: Float2, position: Float1, sigma: float) -> Float2:
    """Seen through a narrow gap, a shift looks like a turn. There the prediction decides."""
    gain = np.linalg.solve(covariance[:3, :3] + sigma**2 * np.eye(3), covariance[:3]).T
    return offset_by(pose, gain @ (position - pose[:3, 3]))
