"""Finding the lens that one frame fits.

A fix's inliers are those that fit the lens that it was found with: a wall, say, which fits any
focal length. They hide its error. So patches are searched for far from their predicted places, the
lens is fitted to all that are found, and the two take turns for as long as that fits better.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.localization.alignment.patch_search import Search
from p1ac_ros.localization.calibration.lens import AT_THE_RIM, OFFSETS, Lens
from p1ac_ros.localization.calibration.lens_evidence import Evidence, Linearization
from p1ac_ros.localization.calibration.lens_posterior import LensEstimate, Posterior
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.preprocessing import reduced, reduction_of
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.support.arrays import Float2

_FAR = Search((3, 0))
_ROUNDS, _STEPS = 10, 8  # of matching, and of fitting in each: more reach a worse lens
_LONGEST_STEP = 0.15  # of any offset: more needs fewer steps, and may overshoot
_CONVERGED, _WORTH_MATCHING = 0.002, 0.01  # offsets: less finds the lens closer, and takes longer
_CLOSE_PX, _GAIN = 1.5, 1.03  # a round must raise the score by this: less follows the map's errors
_EXPLAINED = 0.95  # of the patches: less spares matchings, and overlooks a small fault
_REFUTED_SIGMAS = 3.0  # less leaves a lens sooner, even the right one before a wall
_LOOSE, _FOCAL_STEPS = 0.02, (-0.25, -0.1, 0.1, 0.25)  # of log f: each step costs a matching


@dataclass(frozen=True, eq=False)
class LensFit:
    """A fix that was found with `linearization.lens`."""

    fix: Fix
    linearization: Linearization
    patches: Correspondences = NO_CORRESPONDENCES  # all that were found, with the outliers


@dataclass(frozen=True, eq=False)
class LensSearch:
    guided: GuidedMatcher
    verifier: Verifier

    def search(self, start: LensFit, lens: Lens, others: Evidence) -> LensFit:
        """From `lens` on. `others` is what other frames have shown."""
        if (first := self.matched(start, lens)) is None:
            return start
        best = first
        for _ in range(_ROUNDS):
            tried = (
                self.matched(replace(best, linearization=around), lens)
                for around, lens in self._proposals(best, others)
                if _apart(lens, best.linearization.lens) > _WORTH_MATCHING
            )
            winner = max(filter(None, tried), key=lambda fit: score(fit.fix), default=best)
            if score(winner.fix) < _GAIN * score(best.fix):
                break
            best = winner
        if best is first:
            return best
        # The lenses that fit a wall lie on a curve, and its tangent far away misses the first one.
        near = self._linearized(best.fix, lens, first.fix.pose)
        near = self._linearized(best.fix, lens, near.pose)
        is_refuted = (
            Posterior(near.evidence).sceptical().distance_to(lens.offsets) > _REFUTED_SIGMAS
        )
        return best if is_refuted else replace(best, linearization=near)

    def matched(self, start: LensFit, lens: Lens) -> LensFit | None:
        """The same frame, matched anew under `lens`."""
        frame, pose = start.fix.frame, start.linearization.pose_under(lens.offsets)
        (image,) = frame.images
        camera = reduced(lens.camera, reduction_of(lens.given, image.camera))
        frame = frame.with_images([replace(image, camera=camera)])
        aligned = self.guided.align(frame, pose, _FAR)
        if (fix := self.guided.fit(frame, pose, NO_CORRESPONDENCES, aligned)) is None:
            return None
        return LensFit(fix, self._linearized(fix, lens, fix.pose), aligned.found)

    def verified(self, start: LensFit, lens: Lens) -> Fix | None:
        if (found := self.matched(start, lens)) is None:
            return None
        fix = found.fix
        fix = self.guided.with_context(fix) if self.verifier.needs_context(fix) else fix
        return None if self.verifier.rejection_reason(fix) else fix

    def _proposals(self, best: LensFit, others: Evidence) -> Iterator[tuple[Linearization, Lens]]:
        """The simplest fault that explains the inliers. If there are outliers too, any lens that
        explains those, and other focal lengths if the inliers leave that loose."""
        around, every = best.linearization, replace(best.fix, inliers=best.patches)
        fitted = self._fitted(best.fix, around.lens, others, Posterior.likeliest_fault)
        yield fitted, fitted.lens
        if len(best.fix.inliers) > _EXPLAINED * len(best.patches):
            return
        fitted = self._fitted(every, around.lens, others, Posterior.unassuming)
        yield fitted, fitted.lens
        if Posterior(others + around.evidence).sceptical().covariance[0, 0] > _LOOSE**2:
            for step in _FOCAL_STEPS:
                yield around, around.lens.changed_by(step * np.eye(OFFSETS)[0])

    def _fitted(
        self, fix: Fix, lens: Lens, others: Evidence, choose: Callable[[Posterior], LensEstimate]
    ) -> Linearization:
        """Gauss-Newton. The loss narrows as the points come to fit."""
        now = self._linearized(fix, lens, fix.pose)
        for _ in range(_STEPS):
            step = choose(Posterior(others + now.evidence)).offsets - lens.offsets
            if not (size := np.abs(step).max()) > _CONVERGED:
                break
            lens = lens.changed_by(step * min(_LONGEST_STEP / size, 1.0))
            now = self._linearized(fix, lens, now.pose_under(lens.offsets))
        return now

    def _linearized(self, fix: Fix, lens: Lens, pose: Float2) -> Linearization:
        return Linearization.of(self.guided.aligner.index, fix, lens, pose)


def score(fix: Fix) -> float:
    """The number of correspondences, each counted by how closely it fits."""
    errors_px = fix.consensus.errors * fix.frame.layout.focal_px
    return float(np.nansum(1 / (1 + (errors_px / _CLOSE_PX) ** 2)))


def _apart(first: Lens, second: Lens) -> float:
    """The radial offsets partly undo each other, so they count by their sum near the rim."""
    offsets = first.offsets - second.offsets
    return float(max(np.abs(offsets[:4]).max(), abs(offsets @ AT_THE_RIM)))
