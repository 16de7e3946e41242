"""The localizer: one frame in, a pose or none out."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.calibration.lens_check import LensCheck, Probe
from p1ac_ros.localization.calibration.lens_search import LensSearch
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.fusion.pose_filter import PoseFilter
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.odometry.visual_odometry import VisualOdometry
from p1ac_ros.localization.preprocessing import Preprocessor, reduction_of
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher
from p1ac_ros.localization.relocalization.hint import Hint
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.relocalization.search import SearchParts
from p1ac_ros.localization.relocalization.searcher import Searcher
from p1ac_ros.localization.result import (
    ContinuousPose,
    Contradiction,
    InlierFeatures,
    Result,
    State,
)
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.localization.tracking.tracker import Tracker
from p1ac_ros.localization.verification.covariance import published_covariance
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.deadline import Deadline
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.settings import overridden

_RETURN_SECONDS = 0.002  # of a budget are left for waking up and returning
_LENS_IN_DOUBT = "the calibration seems wrong, and this image does not tell the right one"


class Localizer:
    """Localizes the frames of one camera in a map. Use it from one thread at a time.

    `settings` overrides defaults by name, such as {"estimation.solver": "3q3"}. `mask` is an image
    of the camera's size that is zero where the robot sees its own body. `weights` is a folder
    with those of the networks that the map needs, which are otherwise downloaded. The constructor
    loads the networks and compiles the kernels, so that no frame has to.
    """

    def __init__(
        self,
        oriented_point_map: OrientedPointMap,
        camera: Camera,
        settings: Mapping[str, object] | None = None,
        mask: Array | None = None,
        *,
        weights: PathLike | None = None,
    ) -> None:
        self._index = MapIndex(oriented_point_map, weights)
        self._preprocessor = Preprocessor(camera, mask, self._index.focal_px)
        self._lens_check = LensCheck(camera, self._index)
        self._hint: Hint | None = None
        self._settings = overridden(Settings(), settings or {})
        self._robot_check = RobotCheck(self._settings.odometry)
        self._filter = PoseFilter(self._settings)
        self._odometry = VisualOdometry(self._index, self._settings)
        self._track: Track | None = None  # from the last fix, however old
        self._is_tracking = False  # whether that was the previous frame's
        self._frame: Frame | None = None
        self._has_budget = False
        self._assemble()

    def localize(
        self,
        image: Array,
        stamp: float,
        odom_from_camera: Array | None = None,
        budget: float | None = None,
    ) -> Result:
        """`image` is uint8, grey or BGR, of the camera's size. `stamp` is in seconds.

        `odom_from_camera` is the camera's pose in any smooth frame. It carries the continuous pose
        and seeds the patch search, but cannot move a fix. After `budget` seconds the call stops
        waiting for a relocalization, which goes on in a thread and serves a later frame.
        """
        deadline, self._has_budget = _deadline(budget), budget is not None
        frame = self._preprocessor.frame(image, stamp, odom_from_camera)
        frame = self._frame = self._robot_check.admit(frame)
        self._filter.predict(frame.stamp, frame.odom_from_camera)
        fix = self._track_on(frame)
        if fix is None or self._odometry.is_running:
            self._step_visually(frame)
        if fix is not None:
            return self._accept(Track.after(self._track, fix), State.TRACKING)
        fix, reason = self._recover(frame)
        if fix is not None and (deadline is not None or self._verifier.is_conclusive(fix)):
            return self._accept(Track.after(self._track, fix), State.RELOCALIZED)
        if reason and deadline is not None:
            self._searcher.cancel()  # it would find the same place, and as little of it
            return self._lost(reason)
        return self._relocalize(frame, deadline, fix)

    def reset(self, near: Array | None = None, radius: float = 2.0) -> None:
        """Forget the track and the continuous pose: the next frame is relocalized.

        `near` is a guess of `map_from_camera`. Until a pose is found, the map's views within
        `radius` metres of it are tried first, which tells apart places that look alike.
        """
        if not 0 <= radius <= math.inf:
            raise InputError(f"the radius must not be negative, but is {radius!r}")
        self._hint = (
            None if near is None else Hint(checked_pose("near", near)[:3, 3].copy(), radius)
        )
        self._forget_poses()
        self._robot_check = RobotCheck(self._settings.odometry)  # the robot may have been mended

    def configure(self, settings: Mapping[str, object]) -> None:
        """Change settings by name, all or none. The track is kept."""
        self._settings = overridden(self._settings, settings)
        self._filter.settings = self._odometry.settings = self._settings
        self._robot_check.settings = self._settings.odometry
        self._searcher.cancel()
        self._assemble()

    def _assemble(self) -> None:
        index, settings, check = self._index, self._settings, self._lens_check
        check.follow(settings.calibration.lens)
        if check.lens.camera is not self._preprocessor.given:
            self._preprocessor = self._preprocessor.with_camera(check.lens.camera)
            self._forget_poses()  # the poses so far belong to another lens
        aligner = MapAligner(index, settings.tracking)
        estimator = PoseEstimator(index, self._preprocessor.camera, settings.estimation)
        self._tracker = Tracker(index, aligner, estimator, settings.tracking)
        self._verifier = Verifier(index, settings.verification)
        guided = GuidedMatcher(aligner, estimator, settings.relocalization.threshold_px)
        self._relocalizer = Relocalizer(index, guided, self._verifier, settings.relocalization)
        self._lens_search = LensSearch(guided, self._verifier)
        probe = partial(check.probe, self._lens_search)
        parts = SearchParts(self._relocalizer, self._tracker, self._verifier, probe)
        self._searcher: Searcher[Probe] = Searcher(parts)
        compile_kernels()

    def _forget_poses(self) -> None:
        self._track, self._filter = None, PoseFilter(self._settings)
        self._odometry.restart(None)
        self._robot_check.interrupt()
        self._searcher.cancel()

    def _track_on(self, frame: Frame) -> Fix | None:
        was_tracking, self._is_tracking = self._is_tracking, False
        fix = self._tracker.track(self._track, frame) if self._track and was_tracking else None
        return None if fix is None or self._verifier.rejection_reason(fix) else fix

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
        elif answer.probe is not None and (rescued := self._rescue(answer.probe, frame)):
            return self._accept(Track.after(None, rescued), State.RELOCALIZED)
        return replace(self._lost(answer.reason), _late=late)

    def _rescue(self, probe: Probe, frame: Frame) -> Fix | None:
        """Go on with the lens that a rejected pose asks for. An older frame only lends us that,
        and so does one with a rival place."""
        fix = self._lens_check.conclude(probe.origin, self._lens_search, probe)
        self._follow_lens()
        is_new = fix is not None and fix is not probe.origin and fix.frame.pyramid is frame.pyramid
        return fix if is_new and not probe.origin.is_ambiguous else None

    def _accept_late(
        self, track: Track, later: list[Frame], probe: Probe | None
    ) -> tuple[float, Result] | None:
        if (checked := self._checked(track, probe)) is None:
            return None
        fix = checked.fix
        if self._filter.correct_late(fix, later):
            self._track, self._hint = checked, None
            self._odometry.restart(fix)
        return fix.frame.stamp, self._result(fix, State.RELOCALIZED, None)

    def _checked(self, track: Track, probe: Probe | None) -> Track | None:
        """The track, or a new one if its fix shows the lens to be another."""
        behind = self._searcher.thread if self._has_budget else None
        fix = self._lens_check.examine(track.fix, self._lens_search, probe, behind)
        self._follow_lens()
        self._filter.lens_doubt = self._lens_check.doubt
        if fix is None:
            return None
        return track if fix is track.fix else Track.after(None, fix)

    def _follow_lens(self) -> None:
        if self._lens_check.lens.camera is not self._preprocessor.given:
            self._assemble()
            if self._frame is not None:
                self._filter.predict(self._frame.stamp, self._frame.odom_from_camera)

    def _accept(self, found: Track, state: State, probe: Probe | None = None) -> Result:
        if (track := self._checked(found, probe)) is None:
            return self._lost(_LENS_IN_DOUBT)
        self._track, self._is_tracking, self._hint = track, True, None
        self._searcher.cancel()
        self._odometry.notice(track.fix)
        if not self._lens_check.is_wrong_on_purpose:
            self._robot_check.add_fix(track.fix)
        self._filter.correct(track.fix)
        return self._result(track.fix, state, self._filter.continuous())

    def _lost(self, reason: str) -> Result:
        continuous = self._filter.continuous()
        warnings, contradiction = self._troubles(continuous)
        return Result(
            State.LOST,
            reason=reason,
            continuous=continuous,
            warnings=warnings,
            _contradiction=contradiction,
        )

    def _result(self, fix: Fix, state: State, continuous: ContinuousPose | None) -> Result:
        inliers, scale = fix.inliers, reduction_of(self._preprocessor.given, fix.frame.camera)
        positions = self._index.positions(inliers.observation)
        warnings, contradiction = self._troubles(continuous)
        return Result(
            state,
            fix.pose.copy(),  # the track must not change with the caller's array
            published_covariance(fix, self._lens_check.doubt, self._settings.map_error),
            len(inliers),
            fix.consensus.solver,
            continuous=continuous,
            warnings=warnings,
            _features=InlierFeatures(scale * inliers.pixel, inliers.affine, positions),
            _contradiction=contradiction,
        )

    def _troubles(
        self, continuous: ContinuousPose | None
    ) -> tuple[tuple[str, ...], Contradiction | None]:
        """The warnings, and what makes the pose of the robot's base wrong just now."""
        faults = self._robot_check.faults
        findings = filter(None, (self._lens_check.finding, *faults.findings))
        is_strict = self._settings.calibration.robot == "withhold"
        contradiction = faults.contradiction(continuous) if is_strict else None
        return (*map(str, findings), *self._filter.warnings), contradiction


def checks_of(localizer: Localizer) -> tuple[LensCheck, RobotCheck]:
    return localizer._lens_check, localizer._robot_check


def is_searching(localizer: Localizer) -> bool:
    return localizer._searcher.is_busy


def await_search(localizer: Localizer, deadline: Deadline) -> Result:
    """The last frame's result again, after waiting longer for the search that it left running."""
    assert localizer._frame is not None
    return localizer._relocalize(localizer._frame, deadline)


def resume(localizer: Localizer, carried: PoseFilter) -> None:
    """Go on from a continuous pose that odometry has carried through a time without images."""
    carried.settings, localizer._filter = localizer._settings, carried
    localizer._odometry.restart(None)


def _deadline(budget: float | None) -> Deadline | None:
    if budget is None:
        return None
    if not (isinstance(budget, numbers.Real) and budget >= 0):
        raise InputError(f"the budget must be a number of seconds from 0 up, not {budget!r}")
    return Deadline(budget - _RETURN_SECONDS)
