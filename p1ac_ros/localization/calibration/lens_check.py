"""The lens check: pooling what fixes say about the lens, and deciding which lens to go on with."""

import copy
import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import invert, offset_between, view_change
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.calibration.lens import Lens, lens_finding
from p1ac_ros.localization.calibration.lens_evidence import Evidence, Linearization
from p1ac_ros.localization.calibration.lens_posterior import LensEstimate, Posterior
from p1ac_ros.localization.calibration.lens_search import LensFit, LensSearch, score
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.verification.verifier import Verifier, usable_share
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.timing import timed

# A view counts as new after this turn, or this shift in scene distances, and then as independent
# evidence. Less settles a doubt sooner, and takes the same error for several.
_NEW_VIEW = math.radians(8)
# A tracked frame is examined after that, or this share of it while the lens is not settled; after
# this many frames; or after this growth of the residuals' variance. More spares time, and notices
# a change of zoom later.
_DUE_NOVELTY, _DUE_FRAMES, _DUE_GROWTH = 0.5, 15, 2.0
_RESTING_FRAMES = 6  # at least, once the lens is settled, however fast the camera is
_MIN_WEIGHT = 0.05  # of an examined frame, so that a camera at rest is heard too
_MEMORY = 8.0  # views: more steady the lens, and trust the map's errors to average out
_CHANGED = 50.0  # a surprise that makes earlier frames void: less lets a bad frame do that
# The chance of a fault from which it is looked into, and those from which it is corrected and under
# which that is taken back. A slight one draws no warning, so a false alarm costs little.
_SUSPECTED, _FOUND, _FOUND_SLIGHT = 0.05, (0.98, 0.5), (0.5, 0.2)
_SETTLED_VIEWS = 3.0  # are searched beyond their inliers: more find a well hidden fault
_STALE_SIGMAS = 3.0  # from the best lens: less follows it closely, at a matching each time
_RESCUE_GAIN = 1.3  # in closeness, for a lens from a rejected pose: less lets one fit a wrong place
_RESCUE_PERIOD = 8  # searches, once the lens is settled: less notices a zoom sooner
# A clearly different lens must explain these shares of the map in view, and of the image. A picture
# of the map fits another lens too, but only where it hangs. Less corrects a lens sooner.
_MOST_OF_THE_MAP, _MUCH_OF_THE_IMAGE = 0.75, 0.6
_MAX_DOUBT = 0.035  # scene distances: more publishes sooner after a fault, and sometimes wrongly
# What the map's own errors leave in a corrected lens, however many views are pooled: more is safer.
_CORRECTED_COVARIANCE = np.diag([0.003, 0, 0.005, 0.005, 0, 0, 0]) ** 2
# The covariance holds the pose that the best lens would give at these standard deviations: while
# the given lens stands, where the two differ mostly by noise, and once it is in doubt.
_COVERING_SIGMAS = 2.25, 1.5


@dataclass(frozen=True, eq=False)
class Probe:
    """What a frame shows of the lens."""

    origin: Fix  # as it was found, with the lens in use
    seen: LensFit


class LensCheck:
    def __init__(self, given: Camera, index: MapIndex) -> None:
        self._index, self._policy = index, "correct"
        #: The one in use. It is the best one, if that is allowed.
        self.lens = self._best = self._given = Lens(given)
        self.finding: Finding | None = None
        #: The covariance that the last examined pose has from what is not known about the lens.
        self.doubt: Float2 = np.zeros((6, 6))
        #: All that was ever seen, and how many views it is worth.
        self.history, self.views = Evidence(), 0.0
        self._pool, self._pooled_views = Evidence(), 0.0
        self._known = Posterior(self._pool).sceptical()
        self._is_suspected = self._is_loose = False
        self._is_refuted = False  # while unproven, by a frame too poor to give another lens
        self._examined: Fix | None = None
        self._frames_since = self._searches = 0
        self._pending: Future[Probe] | None = None

    @property
    def is_wrong_on_purpose(self) -> bool:
        return self.lens is not self._best

    @property
    def is_doubted(self) -> bool:
        is_off = self._is_suspected or self._is_loose or self.is_wrong_on_purpose
        return is_off and self._policy != "trust"

    @property
    def is_untried(self) -> bool:
        return not self.views and self._policy != "trust"

    def follow(self, policy: str) -> None:
        """That of the setting `calibration.lens`."""
        if self._given.camera.model == "equirectangular":  # which has nothing to calibrate
            policy = "trust"
        if policy != self._policy:
            self._policy, self._examined, self._pending = policy, None, None
            if policy != "correct":
                self.lens, self._is_loose, self._is_refuted = self._given, False, False
            if policy == "trust":
                self._best, self.finding, self.doubt = self._given, None, np.zeros((6, 6))

    def examine(
        self, fix: Fix, search: LensSearch, probe: Probe | None, behind: Executor | None
    ) -> Fix | None:
        """The fix, or one with the new `lens`. None if the lens is off, and nobody knows how.

        `probe` came with the fix. A slow one is left to `behind`, and serves a later frame.
        """
        self._frames_since += 1
        if probe is None and self._pending is None and self._is_due(fix):
            if not self._may_hide_a_fault(fix):
                probe = Probe(fix, self._as_found(fix))
            elif behind and self._examined is not None:
                self._pending = behind.submit(copy.copy(self)._searched, fix, search, self._pool)
            else:
                probe = self._searched(fix, search, self._pool)
        if probe is None and self._pending is not None and (self._pending.done() or not behind):
            probe, self._pending = self._pending.result(), None
        checked = fix if probe is None else self.conclude(fix, search, probe)
        return None if self._is_loose else checked

    def for_search(self) -> "LensCheck":
        """A copy for another thread to `probe` with, which later frames leave as it is."""
        self._searches += 1
        return copy.copy(self)

    def probe(self, search: LensSearch, found: Fix, is_verified: bool) -> Probe | None:
        """For the best pose of a relocalization. A rejected one gives a probe only if
        the lens is what made it fail."""
        if self._policy == "trust":
            return None
        if is_verified:
            return (
                self._searched(found, search, self._pool) if self._may_hide_a_fault(found) else None
            )
        is_due = self._pooled_views < _SETTLED_VIEWS or self._searches % _RESCUE_PERIOD == 0
        if not (is_due and search.verifier.has_enough_inliers(found)):
            return None
        probe = self._searched(found, search, Evidence())
        return probe if _is_rescued(probe.seen.fix, found, search.verifier) else None

    @timed("lens")
    def conclude(self, fix: Fix, search: LensSearch, probe: Probe) -> Fix | None:
        """`fix` is the probe's own, or a later one."""
        origin, around = probe.origin, probe.seen.linearization
        pool, views, weight = self._pooled(probe.seen)
        posterior = Posterior(pool)
        (best, faults), published = self._choose(posterior), origin
        if self._policy == "correct" and best is not self.lens:
            around = replace(around, pose=around.pose @ invert(origin.pose) @ fix.pose)
            corrected = search.verified(LensFit(fix, around), best)
            is_gross = lens_finding(best, faults) is not None
            if corrected is None or (is_gross and not _fills_the_view(corrected)):
                if is_gross and self._pooled_views < _SETTLED_VIEWS:
                    self._is_loose = self._is_refuted = True
                return None
            self.lens, self._pending, fix, published = best, None, corrected, corrected
        elif self._is_refuted and not _fills_the_view(probe.seen.fix):
            return None
        self._is_refuted = False
        if best is not self._best:
            self._best, self.finding = best, lens_finding(best, faults)
        self._pool, self._pooled_views, self._known = pool, views, posterior.sceptical()
        self._is_suspected = best.is_given and posterior.chance_of_gross_fault > _SUSPECTED
        self.history, self.views = self.history + weight * around.evidence, self.views + weight
        self.doubt = max(_SETTLED_VIEWS / views, 1) * _doubt(
            published, around, self._known, self.lens, self._is_suspected or not best.is_given
        )
        self._examined, self._frames_since = published, 0
        # A lens that was changed, and is still this loose, is too far from linear for a covariance.
        uncertainty = math.sqrt(self.doubt[:3, :3].trace()) / fix.scene_distance
        self._is_loose = not self.lens.is_given and uncertainty > _MAX_DOUBT
        return fix

    def _is_due(self, fix: Fix) -> bool:
        if self._policy == "trust" or fix is (last := self._examined):
            return False
        return (
            last is None
            or self._is_loose
            or not fix.is_tracked
            or self._frames_since >= _DUE_FRAMES
            or _has_worsened(fix, last)
            or self._has_moved_on(fix, last)
        )

    def _has_moved_on(self, fix: Fix, last: Fix) -> bool:
        if self._pooled_views < _SETTLED_VIEWS:
            return _novelty(fix, last) >= _DUE_NOVELTY
        return self._frames_since >= _RESTING_FRAMES and _novelty(fix, last) >= 1

    def _may_hide_a_fault(self, fix: Fix) -> bool:
        """Whether to look beyond its inliers, which takes several tracked frames' time."""
        last = self._examined
        return (
            last is None
            or (self._pooled_views < _SETTLED_VIEWS and _novelty(fix, last) >= _DUE_NOVELTY)
            or self._is_suspected
            or self.is_wrong_on_purpose
            or (fix.is_tracked and _has_worsened(fix, last))
        )

    @timed("lens")
    def _as_found(self, fix: Fix) -> LensFit:
        return LensFit(fix, Linearization.of(self._index, fix, self.lens, fix.pose))

    @timed("lens")
    def _searched(self, fix: Fix, search: LensSearch, others: Evidence) -> Probe:
        return Probe(fix, search.search(self._as_found(fix), self._best, others))

    def _pooled(self, seen: LensFit) -> tuple[Evidence, float, float]:
        """The pool with this frame, how many views it has seen, and this frame's weight."""
        evidence, last, known = seen.linearization.evidence, self._examined, self._known
        if last is None or evidence.surprise(known.offsets, known.covariance) > _CHANGED:
            return evidence, 1.0, 1.0
        novelty = min(_novelty(seen.fix, last), 1.0)
        weight = max(novelty, _MIN_WEIGHT)
        share = max(weight / _MEMORY, _MIN_WEIGHT)
        pool = self._pool.faded(share, weight / share * evidence) + weight * evidence
        return pool, self._pooled_views + novelty, weight

    def _choose(self, posterior: Posterior) -> tuple[Lens, tuple[int, ...]]:
        """The best lens, and the groups in which it differs from the given one."""
        estimate = posterior.likeliest_fault()
        is_slight = not lens_finding(Lens(self._given.camera, estimate.offsets), estimate.faults)
        found, cleared = _FOUND_SLIGHT if is_slight else _FOUND
        if posterior.chance_of_fault < (found if self._best.is_given else cleared):
            return self._given, ()
        stale = 1.0 if self._is_loose else _STALE_SIGMAS
        if self._best.is_given or estimate.distance_to(self._best.offsets) > stale:
            return Lens(self._given.camera, estimate.offsets), estimate.faults
        return self._best, estimate.faults


def _has_worsened(fix: Fix, earlier: Fix) -> bool:
    return fix.consensus.variance > _DUE_GROWTH * earlier.consensus.variance


def _fills_the_view(fix: Fix) -> bool:
    return fix.support.coverage >= _MOST_OF_THE_MAP and usable_share(fix) >= _MUCH_OF_THE_IMAGE


def _is_rescued(found: Fix, rejected: Fix, verifier: Verifier) -> bool:
    closeness = [score(each) / len(each.consensus.errors) for each in (found, rejected)]
    has_gained = closeness[0] > _RESCUE_GAIN * closeness[1]
    is_full = _fills_the_view(found) and not verifier.rejection_reason(found)
    return has_gained and (is_full or verifier.is_conclusive(found))


def _novelty(fix: Fix, earlier: Fix) -> float:
    return view_change(earlier.pose, fix.pose, fix.scene_distance) / _NEW_VIEW


def _doubt(
    published: Fix, around: Linearization, known: LensEstimate, used: Lens, is_off: bool
) -> Float2:
    miss = offset_between(published.pose, around.pose_under(known.offsets))
    # On every axis, since it also serves the next frames, and a large one is not linear.
    covering = (
        np.diag((miss.reshape(2, 3) ** 2).sum(axis=1).repeat(3)) / _COVERING_SIGMAS[is_off] ** 2
    )
    covariance = known.covariance + (0.0 if used.is_given else _CORRECTED_COVARIANCE)
    spread = around.sensitivity @ covariance @ around.sensitivity.T
    if not used.is_given:  # it has also absorbed errors of the map, in directions that nobody knows
        covering += np.diag(spread.diagonal().reshape(2, 3).mean(axis=1).repeat(3))
    return np.asarray((spread + spread.T) / 2 + covering)
