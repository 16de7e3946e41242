"""A frame's way through the parts, as "A frame" in docs/localizer.md tells it."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.calibration.freeze import FreezeMonitor
from p1ac_ros.localization.calibration.lens_check import Probe
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.fusion.acceptance import Acceptance
from p1ac_ros.localization.fusion.belief import Belief
from p1ac_ros.localization.fusion.estimator import Estimator
from p1ac_ros.localization.health import Health
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.odometry.visual_odometry import VisualOdometry
from p1ac_ros.localization.preprocessing import Preprocessor
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher
from p1ac_ros.localization.relocalization.places import Hint
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.relocalization.searcher import Answer, Searcher
from p1ac_ros.localization.result import Result, Source, State
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.localization.tracking.tracker import Tracker
from p1ac_ros.localization.verification.covariance import published_covariance, radius_95
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.support.arrays import Array, Float2
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.threads import Deadline, Immediate, background_thread

_SIGMAS_OF_A_GUESS = (0.07, 0.02, 0.005)  # angles, from the widest search to the finest

_NO_IMAGE = "no camera that is in use has a new image"
_OTHERS_SEE = "this image shows too little of the map, which another camera sees"
_FEATURES_GONE = "the features of the last frame were not found again"
_NOT_WHERE_EXPECTED = "the map is not where the continuous pose expects it"
_LOOSE = "the continuous pose is too uncertain to vouch for so little of the map"
_NEW_LENS = "the calibration has just been corrected"
_SEARCHING = "the search for the image's place in the map is still going on"


class Pipeline:
    def __init__(
        self, index: MapIndex, rig: Rig, masks: Sequence[Array | None], settings: Settings
    ) -> None:
        self._index, self.settings = index, settings
        self.executor = background_thread()  # for calls with a deadline
        self.health = Health(index, rig, settings)
        self._preprocessor = Preprocessor(rig, masks, index.focal_px)
        self._estimator, self._odometry = Estimator(settings), VisualOdometry(index, settings)
        self._acceptance = Acceptance(index, self._estimator)
        self._hint: Hint | None = None
        self._track: Track | None = None  # from the last fix, however old
        self._frame = self._preprocessor.frame([], 0.0, None)
        self._behind: Executor | None = None
        self._untracked = self._unfound = ""  # why the frame has no fix, and the last search none
        self._searcher: Searcher[Probe]
        self._assemble()

    def localize(
        self,
        images: Sequence[Array | None],
        stamp: float,
        odom_from_rig: Float2 | None,
        deadline: Deadline | None,
    ) -> Result:
        """Predict, measure, decide."""
        frame = self._predict(self._preprocessor.frame(images, stamp, odom_from_rig), deadline)
        prediction, tracked = self._estimator.belief, self._track_on(frame)
        is_seen = (not tracked or self._odometry.is_running) and self._step_visually(frame)
        if tracked and (not self._estimator.has_wheels or self._estimator.agrees_with(tracked)):
            return self._accept(tracked, State.TRACKING)

        # Where two sets of patches disagree, the one that agrees with the prediction is the world.
        expected, is_world = self._find_expected(frame, prediction)
        is_world = is_world and not _are_one_set(tracked, expected, prediction)
        if expected and is_world and not self._untracked:
            return self._accept(expected, State.RELOCALIZED)
        if tracked and not is_world and self._estimator.could_reach(tracked):
            return self._accept(tracked, State.TRACKING)  # the wheels have slipped

        self._coast(frame, expected, is_world, is_seen)
        return self.await_search(deadline or Deadline())

    def await_search(self, deadline: Deadline) -> Result:
        """The last frame's result, once the whole map is searched or the deadline has passed."""
        frame, late = self._frame, None
        if self._track is not None and self._track.previous:
            self.health.cameras.examine_unused(frame, self._track.fix.pose, self._behind)
            self._follow_lenses()
            return self._lost(self._untracked or _OTHERS_SEE if frame.images else _NO_IMAGE)
        if not frame.images:
            return self._lost(_NO_IMAGE)
        while self._has_present_lens(frame) and (answer := self._search(frame, deadline)):
            if found := self._believed(answer):
                stamp, result = self._caught_up(found, answer)
                if self._track is not None and self._track.fix.frame.is_same(frame):
                    return result
                late = None if result.state == State.LOST else (stamp, result)
        searching = (
            _SEARCHING if self.is_searching else "" if self._has_present_lens(frame) else _NEW_LENS
        )
        return replace(self._lost(self._untracked, self._unfound, searching), _late=late)

    def coast(self, stamp: float, odom_from_rig: Float2) -> Result:
        """An instant without images."""
        self._advance(self._preprocessor.frame([], stamp, odom_from_rig))
        return self._lost(_NO_IMAGE)

    def fix_near(self, image: Array, pose: Float2, distance: float, follows: bool) -> Fix | None:
        """Of one image by itself. Unless `pose` `follows` from a fix, this must be conclusive."""
        frame, fix = self._preprocessor.frame([image], 0.0, None), None
        for sigma in _SIGMAS_OF_A_GUESS[follows:]:
            covariance = np.diag(np.repeat([sigma * distance, sigma], 3) ** 2)
            if not (fix := next(self._relocalizer.near(frame, pose, covariance, distance), None)):
                return None
            pose = fix.pose
        if fix and self._verifier.is_conclusive(fix):
            return fix
        return fix if fix and follows and not self._verifier.rejection_reason(fix) else None

    def add_odometry(self, stamp: float, odom_from_rig: Float2) -> None:
        self._estimator.add_odometry(stamp, odom_from_rig)
        self.health.add_odometry(stamp, odom_from_rig)

    @property
    def is_searching(self) -> bool:
        return self._searcher.frame is not None

    def reset(self, hint: Hint | None, is_mended: bool) -> None:
        self._hint, self._unfound = hint, ""
        self._searcher.cancel()
        self._forget_poses()
        self.health.freeze = FreezeMonitor()
        if is_mended:
            self.health.robot = RobotCheck(self.settings.odometry)
            self.health.cameras.forget_mountings()

    def configure(self, settings: Settings) -> None:
        self.settings = self._estimator.settings = self._odometry.settings = settings
        self.health.robot.settings = settings.odometry
        self._searcher.cancel()
        self._assemble()

    def go_on_from(self, other: "Pipeline") -> None:
        """One of the same robot, with other lenses, cameras or another map."""
        other._searcher.cancel()
        self.health.robot = other.health.robot
        if other._index.map is self._index.map:
            self._hint, self._estimator = other._hint, other._estimator
            self._acceptance = other._acceptance
            self._acceptance.index = self._index
        else:
            self.health.robot.change_map()

    def _predict(self, frame: Frame, deadline: Deadline | None) -> Frame:
        if deadline is None and self.is_searching:
            self._searcher.cancel()  # this call searches its own frame
        self._behind = None if deadline is None else self.executor
        self._frame, self._untracked = self.health.admit(frame, self._estimator), ""
        self._advance(self._frame)
        return self._frame

    def _advance(self, frame: Frame) -> None:
        if not frame.images and self._estimator.is_overfull:  # no image has taken the answer
            self._searcher.cancel()
        self._estimator.predict(frame, not self.health.robot.faults.grave, self._searcher.frame)

    def _track_on(self, frame: Frame) -> Fix | None:
        track = self._track
        if track is None or not any(image.number in track.previous for image in frame.images):
            return None
        predicted = self._estimator.predicted_at(frame).pose
        fix = self._tracker.track(track, frame, predicted, self._estimator.has_wheels)
        self._untracked = self._verifier.rejection_reason(fix) if fix else _FEATURES_GONE
        return None if self._untracked else fix

    def _step_visually(self, frame: Frame) -> bool:
        if (step := self._odometry.step(frame, self._estimator.visual_guesses())) is None:
            return False
        if not (is_taken := self._estimator.add_visual_step(step)):
            self._odometry.restart(None)
        return is_taken

    def _find_expected(self, frame: Frame, prediction: Belief) -> tuple[Fix | None, bool]:
        """The pose of the patches that lie where the belief says, and whether they bear it out.

        Visual odometry can slip by a window as they can, so the `prediction` is without its step.
        """
        belief, track = self._estimator.belief, self._track
        if not (belief.is_located and frame.images):
            return None, False
        if not (self._untracked or (track and track.lost_in(frame).previous)):
            self._untracked = _NOT_WHERE_EXPECTED
        frame = self._frame = frame.without_shutter()  # the gyroscope may be what lost the track
        frame = frame.like(track.fix.frame) if track else frame
        where = belief.pose, belief.pose_covariance, belief.scene_distance
        for fix in self._relocalizer.near(frame, *where):
            if self._estimator.agrees_with(fix) and self._verifier.is_of_use(fix):
                is_world = self._verifier.bears_out(fix, radius_95(prediction.covariance))
                self._untracked = self._verifier.rejection_reason(fix) or (
                    "" if is_world else _LOOSE
                )
                return fix, is_world
        return None, False

    def _coast(self, frame: Frame, expected: Fix | None, is_world: bool, is_seen: bool) -> None:
        """Too little of the map for a fix still keeps the belief from drifting."""
        self._track = self._track and self._track.lost_in(frame)
        if expected is not None:
            self._estimator.correct(expected, Source.VISUAL_ODOMETRY)
        if expected is None or not is_world:
            if self._estimator.has_wheels or not self._odometry.waits_for_another_camera(frame):
                self._acceptance.coast(frame, is_seen)
            return
        self._acceptance.support(frame)
        if self._odometry.check_against(expected):
            self._estimator.restart_vision(frame)

    def _search(self, frame: Frame, deadline: Deadline) -> Answer[Probe] | None:
        hint = self._hint or self._estimator.hint()
        is_urgent = self._hint is not None or not self._acceptance.is_undisputed(frame)
        return self._searcher.answer(frame, hint, is_urgent, self._behind or Immediate(), deadline)

    def _believed(self, answer: Answer[Probe]) -> Fix | None:
        """A pose that failed verification may pass with the lens that its probe has found."""
        fix, probe, self._unfound = answer.fix, answer.probe, answer.reason
        found = filter(None, (fix, probe.seen.fix if probe else None))
        best = max(found, key=lambda each: each.support.coverage, default=None)
        if objection := self._acceptance.objection(
            best, self._hint, self._relocalizer.fits_as_well
        ):
            self._unfound = objection
            return None
        if fix is None and probe is not None:
            fix = self.health.cameras.rescue(probe, self._frame)
            self._follow_lenses()
        return fix

    def _caught_up(self, found: Fix, answer: Answer[Probe]) -> tuple[float, Result]:
        """The last fix that a search's leads to, through the frames that came meanwhile."""
        probe = answer.probe if found is answer.fix else None
        last = found.frame.stamp, self._accept(found, State.RELOCALIZED, probe)
        for frame in answer.later:
            fix = self._track_on(frame) if self._has_present_lens(frame) else None
            if fix and (not self._estimator.has_wheels or self._estimator.could_reach(fix)):
                last = frame.stamp, self._accept(fix, State.RELOCALIZED)
        if self._track is not None and not self._track.fix.frame.is_same(self._frame):
            self._track = self._track.lost_in(self._frame)
        return last

    def _accept(self, found: Fix, state: State, probe: Probe | None = None) -> Result:
        fix = self.health.cameras.examine(found, probe, self._behind)
        self._follow_lenses()
        if fix is None:
            self._track = self._track and self._track.lost_in(found.frame)
            self._unfound = self.health.cameras.objection
            return self._lost(self._unfound)
        self._track = Track.after(self._track if fix is found else None, fix)
        self._searcher.cancel()
        if is_start := self._estimator.correct(fix):
            self.health.robot.interrupt()
        if self._odometry.notice(fix, is_start):
            self._estimator.restart_vision(fix.frame)
        self._acceptance.take(fix, is_start, self._hint)
        self._hint, self._unfound = None, ""
        self.health.add_fix(fix)
        return self._report(fix, state)

    def _has_present_lens(self, frame: Frame) -> bool:
        return frame.layout is self._preprocessor.layout

    def _assemble(self) -> None:
        index, settings, cameras = self._index, self.settings, self.health.cameras
        cameras.follow(settings.calibration.lens)
        if cameras.differ_from(self._preprocessor.given):
            self._preprocessor = self._preprocessor.with_cameras(cameras.in_use)
            self._searcher.cancel()
            self._forget_poses()  # the poses so far belong to another lens
        aligner = MapAligner(index, settings.tracking)
        estimator = PoseEstimator(index, self._preprocessor.layout, settings.estimation)
        self._tracker = Tracker(index, aligner, estimator, settings.tracking)
        self._verifier = Verifier(index, settings.verification)
        guided = GuidedMatcher(aligner, estimator, settings.relocalization.threshold_px)
        self._relocalizer = Relocalizer(index, guided, self._verifier, settings.relocalization)
        cameras.search_with(guided, self._verifier, self._relocalizer)
        self._searcher = Searcher(self._relocalizer, self._verifier, cameras.prober)
        compile_kernels()

    def _follow_lenses(self) -> None:
        if self.health.cameras.differ_from(self._preprocessor.given):
            self._assemble()

    def _forget_poses(self) -> None:
        self._estimator.forget()
        self._track, self._acceptance = None, Acceptance(self._index, self._estimator)
        self._odometry.restart(None)

    def _lost(self, *reasons: str) -> Result:
        return self._report(None, reason="; ".join(dict.fromkeys(filter(None, reasons))))

    def _report(self, fix: Fix | None, state: State = State.LOST, reason: str = "") -> Result:
        estimator, doubt = self._estimator, self.health.cameras.doubt
        is_newest = fix is not None and fix.frame.is_same(self._frame)
        continuous = estimator.continuous(
            doubt, fix.pose if fix and is_newest else self._acceptance.rival
        )
        warnings = (*self.health.warnings(), *estimator.take_warnings(), *self._acceptance.warnings)
        contradiction = None
        if self.settings.calibration.robot == "withhold":
            contradiction = self.health.robot.faults.contradiction(
                continuous, estimator.is_slipping
            )
        if fix is None:
            return Result(
                state,
                None,
                None,
                0,
                None,
                reason,
                continuous,
                warnings,
                _contradiction=contradiction,
            )
        covariance = published_covariance(fix, doubt, self.settings.map_error)
        # The track must not change with the caller's array.
        found = fix.pose.copy(), covariance, len(fix.inliers), fix.consensus.solver
        return Result(
            state,
            *found,
            "",
            continuous,
            warnings,
            self._preprocessor.features_of(fix, self._index),
            contradiction,
        )


def _are_one_set(tracked: Fix | None, expected: Fix | None, prediction: Belief) -> bool:
    """Whether the patches near the prediction only repeat what the tracked ones said against it."""
    if tracked is None or expected is None:
        return False
    own = expected.pose[:3, 3]
    return 2 * math.dist(own, tracked.pose[:3, 3]) < math.dist(own, prediction.pose[:3, 3])
