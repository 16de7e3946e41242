"""Each camera's lens, and whether the cameras agree about the rig's pose.

Both are judged by solo fixes, those of one camera alone. A frame with one image has its own. For
any other they are made now and then, at about a tracked frame's cost each.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.alignment.patch_search import WIDE, Search
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.calibration.lens_check import LensCheck, Probe
from p1ac_ros.localization.calibration.lens_search import LensSearch
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES
from p1ac_ros.localization.fix import Fix, ImageSupport
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.rig.mounting_check import MountingCheck, Witness
from p1ac_ros.localization.rig.schedule import Schedule
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.timing import timed

_NO_DOUBT = np.zeros((6, 6))
# Nothing is checked for these seconds after such a turn, in rad/s. A slower one is safer, and
# leaves a restless camera unchecked for longer.
_CALM_SECONDS, _FAST_TURN = 0.7, 1.0
_FAR = Search((3, 0))
_LENS_IN_DOUBT = "the calibration seems wrong, and this image does not tell the right one"
_CAMERAS_DISAGREE = "the cameras disagree about where the rig is"


class CameraChecks:
    def __init__(self, rig: Rig, index: MapIndex) -> None:
        self.lenses = [LensCheck(camera, index) for camera in rig.cameras]
        #: The least among the last fix's cameras, and why that fix was refused.
        self.doubt, self.objection = _NO_DOUBT, ""
        self._names, self._mounting = rig.names, MountingCheck(rig.names)
        self._schedule = Schedule(len(rig.cameras))
        self._poses: dict[int, tuple[float, Float2]] = {}  # each camera's last, with its stamp
        self._is_torn = False  # between the places that two cameras see
        self._turned_at = -math.inf
        self._pending: tuple[list[Witness], Future[list[Fix]]] | None = None

    @property
    def in_use(self) -> list[Camera]:
        return [check.lens.camera for check in self.lenses]

    def differ_from(self, rig: Rig) -> bool:
        return any(own is not other for own, other in zip(self.in_use, rig.cameras, strict=True))

    @property
    def is_wrong_on_purpose(self) -> bool:
        return any(check.is_wrong_on_purpose for check in self.lenses)

    @property
    def findings(self) -> list[Finding]:
        of_lenses = [
            replace(own, cause=f"{own.cause} of {name}") if len(self._names) > 1 else own
            for name, check in zip(self._names, self.lenses, strict=True)
            if (own := check.finding) is not None
        ]
        return [*of_lenses, *self._mounting.findings.values()]

    def follow(self, policy: str) -> None:
        for check in self.lenses:
            check.follow(policy)

    def search_with(
        self, guided: GuidedMatcher, verifier: Verifier, relocalizer: Relocalizer
    ) -> None:
        self._search, self._relocalizer = LensSearch(guided, verifier), relocalizer
        self._pending = None  # it may be of another lens

    def forget_mountings(self) -> None:
        self._mounting, self._schedule = MountingCheck(self._names), Schedule(len(self.lenses))
        self._pending, self._is_torn = None, False

    def admit(self, frame: Frame) -> Frame:
        """Every frame. It loses the images of cameras that are mounted wrongly."""
        banned = self._mounting.left_out
        images = tuple(image for image in frame.images if image.number not in banned)
        if frame.attitude and math.hypot(*frame.attitude.angular_velocity) > _FAST_TURN:
            self._turned_at = frame.stamp
        is_tried = not all(check.is_untried for check in self.lenses)
        left_out = tuple(image for image in frame.images if image.number in banned)
        is_sure = not self._is_doubted(images) and (is_tried or self._is_turning(frame))
        odometry = frame.odom_from_rig
        return Frame(
            frame.layout,
            images,
            frame.stamp,
            odometry,
            frame.attitude,
            left_out,
            is_sure,
            frame.identity,
        )

    def prober(self, frame: Frame) -> Callable[[Fix, bool], Probe | None]:
        """For the best pose of this frame's search, and whether it was verified. It reads nothing
        that a later frame changes."""
        lenses, search = [check.for_search() for check in self.lenses], self._search
        may_be_sheared = self._may_be_sheared(frame)

        def probe(found: Fix, is_verified: bool) -> Probe | None:
            if may_be_sheared or (is_verified and len(found.frame.images) > 1):
                return None
            camera = found.support.leading_camera
            return lenses[camera].probe(search, found.of_camera(camera), is_verified)

        return probe

    def rescue(self, probe: Probe, frame: Frame) -> Fix | None:
        """A fix with the lens that a rejected pose asks for. An older frame only lends us that
        lens, and so does one with a rival place."""
        origin = probe.origin
        fix = self.lenses[origin.support.leading_camera].conclude(origin, self._search, probe)
        is_new = fix is not None and fix is not origin and frame.is_same(fix.frame)
        return fix if is_new and not origin.is_ambiguous else None

    def examine(self, found: Fix, probe: Probe | None, behind: Executor | None) -> Fix | None:
        """The fix, one with a better lens or fewer cameras, or None."""
        self._note_turn(found)
        fix: Fix | None = found
        if len(found.frame.images) == 1:
            fix, self.objection = self._with_lens_checked(found, probe, behind), _LENS_IN_DOUBT
        if fix is not None and len(self.lenses) > 1:
            fix, self.objection = self._with_mountings_checked(fix, behind), _CAMERAS_DISAGREE
        checks = (self.lenses[k] for k in (fix or found).support.by_camera)
        doubts = [check.doubt for check in checks if check.views] or [_NO_DOUBT]
        self.doubt = min(doubts, key=np.trace) if len(doubts) > 1 else doubts[0]
        return fix

    def examine_unused(self, frame: Frame, near: Float2, behind: Executor | None) -> None:
        """A frame without a fix, between those of other cameras."""
        self._conclude_pending(behind)
        if self._is_due(frame, {}):
            self._compare(frame, self._solo_fixes(frame, near, behind), behind)

    def _note_turn(self, fix: Fix) -> None:
        """Camera by camera, or a wrong mounting would look like a turn."""
        stamp = fix.frame.stamp
        for camera in fix.support.by_camera:
            then, pose = self._poses.get(camera, (math.nan, fix.pose))
            if 0 < _FAST_TURN * (stamp - then) < pose_error(pose, fix.pose)[1]:
                self._turned_at = stamp if stamp - then < _CALM_SECONDS else self._turned_at
            self._poses[camera] = stamp, fix.pose

    def _is_turning(self, frame: Frame) -> bool:
        return 0 <= frame.stamp - self._turned_at < _CALM_SECONDS

    def _is_doubted(self, images: Iterable[CameraImage]) -> bool:
        return any(self.lenses[image.number].is_doubted for image in images)

    def _may_be_sheared(self, frame: Frame) -> bool:
        """What is left of a rolling shutter would pass for a wrong lens or mounting."""
        is_corrected = frame.is_shutter_known and not frame.left_out
        return self._is_turning(frame) and not is_corrected and not self._is_doubted(frame.images)

    def _is_due(self, frame: Frame, seeing: Mapping[int, ImageSupport]) -> bool:
        is_due = self._schedule.is_due(frame, seeing) and not self._may_be_sheared(frame)
        return is_due or self._is_torn or self._schedule.has_new(frame)

    def _with_lens_checked(
        self, solo: Fix, probe: Probe | None, behind: Executor | None
    ) -> Fix | None:
        if self._may_be_sheared(solo.frame):
            return solo
        camera = solo.support.leading_camera
        is_own = probe is not None and probe.origin.support.leading_camera == camera
        return self.lenses[camera].examine(solo, self._search, probe if is_own else None, behind)

    def _with_mountings_checked(self, fix: Fix, behind: Executor | None) -> Fix | None:
        frame, before, solos = fix.frame, self.in_use, []
        self._conclude_pending(behind)
        if self._is_due(frame, fix.support.by_camera):
            if len(frame.images) + len(frame.left_out) == 1:
                solos = [fix]
            else:
                solos = self._solo_fixes(frame, fix.pose, behind)
            self._compare(frame, solos, behind)
        if self._is_torn:
            return None
        banned = self._mounting.left_out
        if banned & fix.support.by_camera.keys() or self.in_use != before:
            kept = [solo for solo in solos if solo.support.leading_camera not in banned]
            if not kept or (joined := self._joined(frame, kept)) is None:
                return None
            fix = joined
        self._mounting.remember(fix)
        return fix

    def _joined(self, frame: Frame, solos: list[Fix]) -> Fix | None:
        frame = frame.with_images(
            sorted((solo.frame.images[0] for solo in solos), key=lambda image: image.number)
        )
        return self._verified(frame, solos[0].pose, WIDE)

    @timed("rig")
    def _solo_fixes(self, frame: Frame, near: Float2, behind: Executor | None) -> list[Fix]:
        images = (*frame.images, *frame.left_out)
        found = (self._verified(frame.with_images([image]), near, _FAR) for image in images)
        return [*filter(None, (self._with_lens_checked(f, None, behind) for f in found if f))]

    def _verified(self, frame: Frame, near: Float2, how: Search) -> Fix | None:
        fix = self._search.guided.match(frame, near, NO_CORRESPONDENCES, how)
        return None if fix is None or self._search.verifier.rejection_reason(fix) else fix

    @timed("rig")
    def _compare(self, frame: Frame, solos: list[Fix], behind: Executor | None) -> None:
        """Judge the cameras' mountings. It adds to `solos`.

        A camera that is far from its mounting finds nothing where the others say, as if it were
        covered. So it is relocalized alone: the first time at once, and later behind the tracker.
        """
        located = {solo.support.leading_camera for solo in solos}
        blind = [i for i in (*frame.images, *frame.left_out) if i.number not in located]
        is_first = self._schedule.has_new(frame.with_images(blind))
        wanted = [
            image for image in blind if self._is_torn or self._schedule.is_search_due(image.number)
        ]
        absent = self._mounting.absent_from(frame)
        if is_complete := behind is None or is_first or not wanted:
            solos += _relocalized(self._relocalizer, frame, wanted)
        witnesses = [*map(Witness.of, solos), *absent]
        if behind and not is_complete and self._pending is None:
            self._pending = witnesses, behind.submit(_relocalized, self._relocalizer, frame, wanted)
        self._is_torn = not self._mounting.judge(witnesses) or (self._is_torn and not is_complete)
        self._schedule.examined(frame, solos, self._mounting.confirmed)

    def _conclude_pending(self, behind: Executor | None) -> None:
        if self._pending is not None and (self._pending[1].done() or behind is None):
            (witnesses, future), self._pending = self._pending, None
            if (found := future.result()) or self._is_torn:
                self._is_torn = not self._mounting.judge([*witnesses, *map(Witness.of, found)])


def _relocalized(relocalizer: Relocalizer, frame: Frame, images: list[CameraImage]) -> list[Fix]:
    """By the quick search. Gravity would rule out the very pose that a wrong mounting gives."""
    alone = (replace(frame, images=(image,), attitude=None) for image in images)
    return [*filter(None, (next(relocalizer.relocalize(each, None)) for each in alone))]
