"""A frame's way through the parts, as "A frame" in docs/localizer.md tells it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.calibration.lens_check import Probe
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.fusion.pose_filter import PoseFilter
from p1ac_ros.localization.inertial.imu import Imu
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.odometry.visual_odometry import VisualOdometry
from p1ac_ros.localization.preprocessing import Preprocessor, reduction_of
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher
from p1ac_ros.localization.relocalization.hint import Hint
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.relocalization.search import SearchParts
from p1ac_ros.localization.relocalization.searcher import Searcher
from p1ac_ros.localization.result import ContinuousPose, InlierFeatures, Result, State
from p1ac_ros.localization.rig.camera_checks import CameraChecks
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.localization.tracking.tracker import Tracker
from p1ac_ros.localization.verification.covariance import published_covariance
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.support.arrays import Array, Float2
from p1ac_ros.support.deadline import Deadline
from p1ac_ros.support.jit import compile_kernels

_NO_IMAGE = "no camera that is in use has an image"
_OTHERS_SEE = "this image shows too little of the map, which another camera sees"


class Pipeline:
    def __init__(
        self, index: MapIndex, rig: Rig, masks: Sequence[Array | None], settings: Settings
    ) -> None:
        self._index, self.settings = index, settings
        self._preprocessor = Preprocessor(rig, masks, index.focal_px)
        self.cameras, self.imu = CameraChecks(rig, index), Imu(index, len(rig.cameras))
        self.robot_check = RobotCheck(settings.odometry)
        self._filter, self._odometry = PoseFilter(settings), VisualOdometry(index, settings)
        self._hint: Hint | None = None
        self._track: Track | None = None  # from the last fix, however old
        self._frame: Frame | None = None
        self._has_budget = False
        self._assemble()

    def localize(
        self,
        images: Sequence[Array | None],
        stamp: float,
        odom_from_rig: Float2 | None,
        deadline: Deadline | None,
    ) -> Result:
        frame = self._preprocessor.frame(images, stamp, odom_from_rig)
        frame = self._frame = self.cameras.admit(self.imu.admit(self.robot_check.admit(frame)))
        self._has_budget = deadline is not None
        self._filter.predict(frame.stamp, frame.odom_from_rig, frame.attitude)
        if not frame.images:
            self._track = self._track and self._track.lost_in(frame)
            return self._pass_over(frame, _NO_IMAGE)
        fix = self._track_on(frame)
        if fix is None or self._odometry.is_running:
            self._step_visually(frame)
        if fix is not None:
            return self._accept(Track.after(self._track, fix), State.TRACKING)
        frame = self._frame = frame.without_shutter()  # the gyroscope may be what lost the track
        fix, reason = self._recover(frame)
        if fix is not None and (deadline is not None or self._verifier.is_conclusive(fix)):
            return self._accept(Track.after(self._track, fix), State.RELOCALIZED)
        if reason and deadline is not None:
            self._searcher.cancel()  # it would find the same place, and as little of it
            return self._lost(reason)
        if fix is None and self._track is not None and self._track.previous:
            return self._pass_over(frame, reason or _OTHERS_SEE)
        return self._relocalize(frame, deadline, fix)

    def reset(self, hint: Hint | None) -> None:
        self._hint = hint
        self._forget_poses()
        self.robot_check = RobotCheck(self.settings.odometry)  # the robot may have been mended
        self.cameras.forget_mountings()

    def configure(self, settings: Settings) -> None:
        self.settings = self._filter.settings = self._odometry.settings = settings
        self.robot_check.settings = settings.odometry
        self._searcher.cancel()
        self._assemble()

    @property
    def is_searching(self) -> bool:
        return self._searcher.is_busy

    def await_search(self, deadline: Deadline) -> Result:
        assert self._frame is not None
        if not self._frame.images:
            return self._lost(_NO_IMAGE)
        return self._relocalize(self._frame, deadline)

    def resume(self, carried: PoseFilter) -> None:
        carried.settings, self._filter = self.settings, carried
        self._odometry.restart(None)

    def _assemble(self) -> None:
        index, settings, cameras = self._index, self.settings, self.cameras
        cameras.follow(settings.calibration.lens)
        if cameras.differ_from(self._preprocessor.given):
            self._preprocessor = self._preprocessor.with_cameras(cameras.in_use)
            self._forget_poses()  # the poses so far belong to another lens
        aligner = MapAligner(index, settings.tracking)
        estimator = PoseEstimator(index, self._preprocessor.layout, settings.estimation)
        self._tracker = Tracker(index, aligner, estimator, settings.tracking)
        self._verifier = Verifier(index, settings.verification)
        guided = GuidedMatcher(aligner, estimator, settings.relocalization.threshold_px)
        self._relocalizer = Relocalizer(index, guided, self._verifier, settings.relocalization)
        cameras.search_with(guided, self._verifier, self._relocalizer)
        parts = SearchParts(self._relocalizer, self._tracker, self._verifier, cameras.probe)
        self._searcher: Searcher[Probe] = Searcher(parts)
        compile_kernels()

    def _forget_poses(self) -> None:
        self._track, self._filter = None, PoseFilter(self.settings)
        self._odometry.restart(None)
        self.robot_check.interrupt()
        self._searcher.cancel()

    def _track_on(self, frame: Frame) -> Fix | None:
        if self._track is None:
            return None
        fix = self._tracker.track(self._track, frame) if self._track.previous else None
        if fix is None or self._verifier.rejection_reason(fix):
            self._track, fix = self._track.lost_in(frame), None
        return fix

    def _step_visually(self, frame: Frame) -> None:
        step = self._odometry.step(frame, self._filter.visual_guesses())
        if step is not None and not self._filter.add_visual_step(step):
            self._odometry.restart(None)

    def _recover(self, frame: Frame) -> tuple[Fix | None, str]:
        """A fix near the continuous pose, or why the map that was found there gives none."""
        track, predicted = self._track, self._filter.continuous()
        if not (track and predicted):
            return None, ""
        if (found := self._relocalizer.near(frame, predicted, track.fix)) is None:
            return None, ""
        if not (reason := self._verifier.rejection_reason(found)):
            return found, ""
        # Too little of the map for a fix may still keep the continuous pose from drifting.
        if not (self._verifier.is_plausible(found) and self._filter.steady_by(found)):
            return None, ""
        self._odometry.check_against(found)
        return None, reason

    def _pass_over(self, frame: Frame, reason: str) -> Result:
        """The frame needs no search of the map, but may show its cameras to be mounted wrongly."""
        if self._track is not None and self._track.previous:
            self.cameras.examine_unused(frame, self._track.fix.pose, self._behind)
            self._follow_lenses()
        return self._lost(reason)

    def _relocalize(
        self, frame: Frame, deadline: Deadline | None, fallback: Fix | None = None
    ) -> Result:
        answer, late = self._searcher.search(frame, self._hint, deadline), None
        if answer.track is not None:
            # A fix of this very frame goes on from the old track, which gives it a velocity.
            is_own = answer.track.earlier is None
            track = Track.after(self._track, answer.track.fix) if is_own else answer.track
            return self._accept(track, State.RELOCALIZED, answer.probe)
        if fallback is not None:
            return self._accept(Track.after(self._track, fallback), State.RELOCALIZED)
        if answer.late is not None:
            late = self._accept_late(*answer.late, answer.probe)
        elif answer.probe is not None:
            rescued = self.cameras.rescue(answer.probe, frame)
            self._follow_lenses()
            if rescued is not None:
                return self._accept(Track.after(None, rescued), State.RELOCALIZED)
        return replace(self._lost(answer.reason), _late=late)

    def _accept_late(
        self, track: Track, later: list[Frame], probe: Probe | None
    ) -> tuple[float, Result] | None:
        if (checked := self._checked(track, probe)) is None:
            return None
        fix = checked.fix
        if self._filter.correct_late(fix, later):
            self._track, self._hint = replace(checked, previous={}), None
            self._odometry.restart(fix)
        return fix.frame.stamp, self._result(State.RELOCALIZED, None, fix)

    @property
    def _behind(self) -> Executor | None:
        return self._searcher.thread if self._has_budget else None

    def _checked(self, track: Track, probe: Probe | None) -> Track | None:
        """The track, or a new one if its fix shows a lens or a mounting to be another."""
        fix = self.cameras.examine(track.fix, probe, self._behind)
        self._follow_lenses()
        self._filter.lens_doubt = self.cameras.doubt
        if fix is None:
            self._track = self._track and self._track.lost_in(track.fix.frame)
            return None
        return track if fix is track.fix else Track.after(None, fix)

    def _follow_lenses(self) -> None:
        if self.cameras.differ_from(self._preprocessor.given):
            self._assemble()
            if (frame := self._frame) is not None:
                self._filter.predict(frame.stamp, frame.odom_from_rig, frame.attitude)

    def _accept(self, found: Track, state: State, probe: Probe | None = None) -> Result:
        if (track := self._checked(found, probe)) is None:
            return self._lost(self.cameras.objection)
        self._track, self._hint = track, None
        self._searcher.cancel()
        self._odometry.notice(track.fix)
        if not self.cameras.is_wrong_on_purpose:
            self.robot_check.add_fix(track.fix)
            self.imu.add_fix(track.fix)
        self._filter.correct(track.fix)
        return self._result(state, self._filter.continuous(), track.fix)

    def _lost(self, reason: str) -> Result:
        return replace(self._result(State.LOST, self._filter.continuous(), None), reason=reason)

    def _result(self, state: State, continuous: ContinuousPose | None, fix: Fix | None) -> Result:
        faults, settings = self.robot_check.faults, self.settings
        findings = (*self.cameras.findings, *faults.findings, *self.imu.findings)
        warnings = (*map(str, findings), *self._filter.warnings)
        is_strict = settings.calibration.robot == "withhold"
        contradiction = faults.contradiction(continuous) if is_strict else None
        if fix is None:
            return Result(
                state, continuous=continuous, warnings=warnings, _contradiction=contradiction
            )
        return Result(
            state,
            fix.pose.copy(),  # the track must not change with the caller's array
            published_covariance(fix, self.cameras.doubt, settings.map_error),
            len(fix.inliers),
            fix.consensus.solver,
            continuous=continuous,
            warnings=warnings,
            _features=self._features_of(fix),
            _contradiction=contradiction,
        )

    def _features_of(self, fix: Fix) -> InlierFeatures:
        given, seen = self._preprocessor.given.cameras, fix.inliers
        scales = np.ones((len(given), 1))
        for image in fix.frame.images:
            scales[image.number] = reduction_of(given[image.number], image.camera)
        positions = self._index.positions(seen.observation)
        return InlierFeatures(scales[seen.camera] * seen.pixel, seen.affine, positions, seen.camera)
