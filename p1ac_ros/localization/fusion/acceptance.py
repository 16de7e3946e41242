"""The one rule by which a pose from the map is believed, and the state that it depends on.

A pose that agrees with the belief corrects it. Any other is a rival, however many frames show it:
they are one piece of evidence. A rival wins only where the belief has no support from the map, and
either a kidnapping has left its trace or the map that the belief predicts is missing. Soon after a
start, it also wins if it explains the images that the belief rests on just as well.
"""

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from p1ac_ros.geometry.poses import invert, pose_error, view_change
from p1ac_ros.localization.alignment.view_selection import mapped_share
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.fusion.estimator import Estimator
from p1ac_ros.localization.fusion.measurements import LOST_SCALE
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.places import Hint, is_hinted
from p1ac_ros.support.arrays import Float2, Single2

RIVAL = "the image looks like a place"
_PARTIAL = "only a part of the image agrees with the map, too little to start from without a hint"
_CONTRADICTION = "the images contradict the continuous pose, and may soon replace it"
_KIDNAPPING = "the camera was moved without notice, and the continuous pose jumped to it"

# Seconds of doubt before a rival wins: one that moves as the wheels say, and any that moves. Less
# finds a kidnapped robot sooner, and believes a poster.
_PATIENCE, _LONG_PATIENCE = 0.5, 5.0
_STILL = 0.01  # the change of view that a rival's noise accounts for
# The belief predicts the map if its place is mapped this well, relative to the rival's. Less takes
# unmapped ground beside a twin for a refutation, and more leaves a wrong belief standing longer.
_AS_MAPPED = 0.6
# Under this share of the view, the map is not missed. More searches less behind an obstacle, and
# is slower to find a robot whose wheels have led it astray there.
_LITTLE_MAPPED = 0.25
# Wheels hold on to a start, so its inliers must lie in this share of the regions where the map is
# expected. A door or a wall that exists twice mostly covers less. More delays a start.
_START_COVERAGE = 0.75
# A belief is proven once it has had fixes in more than so many views, this far apart. Until then
# their images are kept. More correct a start in a larger look-alike, and take memory.
_GROUNDS, _NEW_VIEW = 8, 0.5
# Two thumbnails of this width continue each other above this structural similarity. Consecutive
# frames of drives have over 0.9, and those of other places 0.6. Contrast under the last is noise.
_THUMBNAIL_PX, _CONTINUING, _GREY_NOISE = 100, 0.75, 5.0


#: Whether a fix's image is explained about as well from near another pose.
FitsAsWell = Callable[[Fix, Float2], bool]


class Mode(enum.Enum):
    NO_POSE = "no pose"
    TRACKING = "tracking"  # the map bears the belief out
    COASTING = "coasting"  # odometry of some kind carries it
    AMBIGUOUS = "ambiguous"  # and the images show another place as well


class _Sight(NamedTuple):
    """Of a rival that may win, with the belief of that moment."""

    clock: float
    rival: Float2
    believed: Float2


class _Doubt(NamedTuple):
    first: _Sight
    steady: _Sight  # since which the rival has moved as the belief has
    last: _Sight


class Acceptance:
    def __init__(self, index: MapIndex, estimator: Estimator) -> None:
        self.index, self._estimator = index, estimator
        self.mode = Mode.NO_POSE
        self._images: dict[int, CameraImage] = {}  # each camera's last
        self._is_broken = False  # the chain of images since the map last bore the belief out
        self._supported_at = self._jumped_at = -math.inf  # by the belief's clock
        self._supported_resets = 0  # of the odometry, by then
        self._last_fix = np.eye(4)
        self._doubt: _Doubt | None = None
        self._grounds: list[Fix] = []  # of a belief that is not proven yet

    @property
    def rival(self) -> Float2 | None:
        """Its pose now, if it is about to win."""
        return self._doubt and _carried(self._doubt.last, self._estimator.belief.pose)

    @property
    def warnings(self) -> list[str]:
        if self.mode is Mode.AMBIGUOUS:
            return [_CONTRADICTION] * (self._doubt is not None)
        return [_KIDNAPPING] * (self._jumped_at == self._estimator.belief.clock)

    def is_undisputed(self, frame: Frame) -> bool:
        """Whether the map bears the belief out, or wheels carry it where little is mapped, with
        no rival, kidnapping or jump."""
        belief = self._estimator.belief
        if self._is_broken or belief.resets > self._supported_resets or self._doubt:
            return False
        is_driven = self.mode is not Mode.NO_POSE and self._estimator.has_wheels
        return self.mode is Mode.TRACKING or (
            is_driven and mapped_share(self.index, frame, belief.pose) < _LITTLE_MAPPED
        )

    def take(self, fix: Fix, is_start: bool, hint: Hint | None) -> None:
        """A fix that has corrected the belief, or started it. A hint proves a start."""
        if is_start:
            self._grounds = [] if is_hinted(fix, hint) else [fix]
            if self.mode is Mode.AMBIGUOUS:
                self._jumped_at = self._estimator.belief.clock
        elif (grounds := self._grounds) and (
            view_change(grounds[-1].pose, fix.pose, fix.scene_distance) > _NEW_VIEW
        ):
            self._grounds = [*grounds, fix] if len(grounds) < _GROUNDS else []
        self._last_fix = fix.pose
        self.support(fix.frame)

    def support(self, frame: Frame) -> None:
        """Enough of the map lies where the belief says, be it a fix or not."""
        predicted = self._estimator.predicted_at(frame)
        self._supported_at, self._supported_resets = predicted.clock, predicted.resets
        self.mode, self._is_broken, self._doubt = Mode.TRACKING, False, None
        self._remember(frame)

    def coast(self, frame: Frame, is_seen: bool) -> None:
        """`is_seen` if visual odometry has found its points, which no kidnapping would allow.
        Else it takes wheels, and pictures that follow on each other, to rule one out."""
        if self.mode is Mode.TRACKING:
            self.mode = Mode.COASTING
        if is_seen or not self._estimator.has_wheels:
            self._is_broken = not is_seen
        elif not self._is_broken:
            self._is_broken = any(_is_cut(self._images.get(i.number), i) for i in frame.images)
        self._remember(frame)

    def objection(self, fix: Fix | None, hint: Hint | None, fits_as_well: FitsAsWell) -> str:
        """Why a search's pose is not believed; empty if it is, or if the search has found none."""
        if fix is None:
            self._find_nothing()
            return ""
        estimator = self._estimator
        if not (agrees := estimator.agrees_with(fix)) and _is_too_partial(fix, hint):
            self._find_nothing()
            return _PARTIAL
        belief, doubt, self._doubt = estimator.predicted_at(fix.frame), self._doubt, None
        if self.mode is Mode.NO_POSE or agrees:
            return ""
        if self._is_broken and not estimator.has_wheels:  # nothing is known against it
            return ""
        sight = _Sight(belief.clock, fix.pose, belief.pose)
        if self._is_groundless(sight, fix, fits_as_well):
            self.mode = Mode.AMBIGUOUS
            return ""
        is_supported = self._supported_at >= belief.clock
        if not is_supported and self._is_doubtful(belief.pose, fix):
            self._doubt = self._renewed(doubt, sight, fix)
            first, steady, last = self._doubt
            if last.clock - steady.clock >= _PATIENCE:
                return ""
            # The wheels may be wrong too. But a picture that travels with the robot stands still.
            has_moved = view_change(first.rival, last.rival, fix.scene_distance) > _STILL
            if has_moved and last.clock - first.clock >= _LONG_PATIENCE:
                estimator.doubt_wheels()
                return ""
        self.mode = Mode.AMBIGUOUS
        distance = pose_error(belief.pose, fix.pose)[0]
        return f"{RIVAL} {distance:.1f} m from where the camera is known to be"

    def _renewed(self, doubt: _Doubt | None, now: _Sight, rival: Fix) -> _Doubt:
        if doubt is None:  # it began after the frame before, but one image never overrules wheels
            most = _PATIENCE / 2 if self._estimator.has_wheels else math.inf
            first = now._replace(
                clock=now.clock - min(self._estimator.seconds_before(rival.frame), most)
            )
            return _Doubt(first, first, now)
        miss = view_change(_carried(doubt.steady, now.believed), now.rival, rival.scene_distance)
        driven = view_change(doubt.steady.believed, now.believed, rival.scene_distance)
        is_steady = miss < _STILL + driven / 3 or not self._estimator.has_wheels
        return _Doubt(doubt.first, doubt.steady if is_steady else now, now)

    def _find_nothing(self) -> None:
        """A rival may be missed now and then, and is dropped once it stays away."""
        if self._doubt and self._estimator.belief.clock - self._doubt.last.clock > 2 * _PATIENCE:
            self._doubt = None
        if self.mode is Mode.AMBIGUOUS and self._doubt is None:
            self.mode = Mode.COASTING

    def _is_doubtful(self, pose: Float2, rival: Fix) -> bool:
        """After a trace of kidnapping, or if visual odometry alone may have lost that much of its
        scale, or if the map should be about as plain to see from the belief's `pose`."""
        drift = (
            0.0 if self._estimator.has_wheels else LOST_SCALE * pose_error(self._last_fix, pose)[0]
        )
        is_near = pose_error(pose, rival.pose)[0] < drift
        return self._is_broken or is_near or self._is_as_mapped(pose, rival)

    def _is_groundless(self, sight: _Sight, rival: Fix, fits_as_well: FitsAsWell) -> bool:
        """Whether the start may have been at a look-alike of where the rival then was, and no
        later image that the map could judge tells the two apart."""
        if not self._grounds or self._grounds[0].frame.layout is not rival.frame.layout:
            return False
        start, *later = ((each, _carried(sight, each.pose)) for each in self._grounds)
        return fits_as_well(*start) and all(
            fits_as_well(each, pose) for each, pose in later if self._is_as_mapped(pose, each)
        )

    def _is_as_mapped(self, pose: Float2, fix: Fix) -> bool:
        own, other = (mapped_share(self.index, fix.frame, each) for each in (pose, fix.pose))
        return own > _AS_MAPPED * other

    def _remember(self, frame: Frame) -> None:
        self._images.update((image.number, image) for image in frame.images)


def _is_too_partial(start: Fix, hint: Hint | None) -> bool:
    is_driven = start.frame.odom_from_rig is not None
    return is_driven and not is_hinted(start, hint) and start.support.coverage < _START_COVERAGE


def _carried(sight: _Sight, believed: Float2) -> Float2:
    """Where the rival would be, had it moved as the belief has."""
    return np.asarray(sight.rival @ invert(sight.believed) @ believed)


def _is_cut(earlier: CameraImage | None, image: CameraImage) -> bool:
    """Whether the middle of the earlier image is nowhere in this one."""
    if earlier is None or earlier.pyramid.image.shape != image.pyramid.image.shape:
        return False
    before, after = _thumbnail(earlier), _thumbnail(image)
    height, width = before.shape
    middle = before[height // 6 : height - height // 6, width // 4 : width - width // 4]
    box = np.full(middle.shape, 1 / middle.size, np.float32)
    mean, square = (cv2.matchTemplate(each, box, cv2.TM_CCORR) for each in (after, after**2))
    covariance = cv2.matchTemplate(after, middle, cv2.TM_CCOEFF) / middle.size
    noise = _GREY_NOISE**2
    similarity = (2 * covariance + noise) / (middle.var() + square - mean**2 + noise)
    return bool(similarity.max() < _CONTINUING)


def _thumbnail(image: CameraImage) -> Single2:
    grey = image.pyramid.image
    while grey.shape[1] > _THUMBNAIL_PX:
        grey = cv2.pyrDown(grey)
    return grey.astype(np.float32)
