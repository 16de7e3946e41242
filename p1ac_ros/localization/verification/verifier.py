"""The verifier: the one step that decides whether a pose is published."""

import math
from dataclasses import dataclass

import numpy as np

from p1ac_ros.localization.alignment.visibility import occupied_cells
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import VerificationSettings
from p1ac_ros.localization.verification.covariance import angular_uncertainty, fix_covariance
from p1ac_ros.localization.verification.influence import influence_factor
from p1ac_ros.support.timing import timed

# Raising a minimum below, or lowering the steps, refuses more wrong poses and more right ones.
_CELL_PX = 8  # inliers in one cell count once: smaller lets one corner count many times
_MIN_COVERAGE = 0.35  # refuses a poster of the mapped place, and a view that is two thirds hidden
# Patches that start from a wrong prediction settle near it, so the fewer are inliers, the more of
# the image they must cover. Their context may vouch for them instead, as at the map's edge.
_MIN_EVIDENCE, _MIN_CONTEXT = 0.1, 0.16
_FIRST_STRICTNESS = 2.3  # times those, with no earlier pose: less takes a like shelf for this one
# A pose that follows from an earlier one needs only this inlier ratio, if this share of the patches
# that were found agree with it: the others may be hidden. A wrong prediction gets about a quarter.
_FOLLOWING_RATIO, _MIN_AGREEING = 0.06, 0.5
_BEARING_EVIDENCE = 0.03  # for a prediction, otherwise: less lets edges and planks bear any out
_LEEWAY = 1.4  # in uncertainty, with ample support too: more gives worse fixes at the map's edge
# Ample support has this evidence, in this share of the usable image. Less ends a search sooner,
# even at a symmetric facade's other half.
_CONCLUSIVE_EVIDENCE, _AMPLE_SHARE = 0.55, 0.3
# Two windows are alike, but not to a pixel. Without ample support, this share of the image or an
# earlier fix to go on from, the median residual must be under these pixels, or this many times
# the views' own disagreement.
_LARGE_SHARE, _LOOK_ALIKE_PX, _LOOK_ALIKE_DISAGREEMENTS = 0.4, 1.2, 10.0
# Over a long step, patches may settle on the next window of a row. So the longer the step, in
# scene distances, the more must be inliers. Longer steps save relocalizations.
_SHORT_STEP, _LONGEST_STEP, _STEP_PER_RATIO2 = 0.03, 0.2, 0.3
# In variances, far above the textbook level since errors are correlated. More refuses small walls.
_MIN_MIRROR_MARGIN = 60.0
# Patches that are kept from the last frames have passed the test of influence there. On the scenes
# it then never widened the uncertainty this many times: more is safer, and tests more frames.
_STEADY_INFLUENCE = 2.5
# Patches that may correct a prediction, and how far that may be off, in scene distances. More of
# that lets a like window pull it away.
_FEWEST_PLACES, _PLAUSIBLE_STEP = 5, 0.06


@dataclass(frozen=True, eq=False)
class Verifier:
    index: MapIndex
    settings: VerificationSettings

    @timed("verify")
    def rejection_reason(self, fix: Fix) -> str:
        """What speaks against the pose, in words; empty if nothing does."""
        if reason := self._lack_of_support(fix):
            return reason
        support = fix.support
        longest = min(max(_STEP_PER_RATIO2 * support.inlier_ratio**2, _SHORT_STEP), _LONGEST_STEP)
        if fix.step is not None and fix.step > longest * fix.scene_distance:
            return "the camera has moved too far for tracking alone"
        has_leeway = fix.is_tracked and is_ample(fix)
        most = self.settings.max_uncertainty_deg * (_LEEWAY if has_leeway else 1)
        if not (uncertainty_deg := self._uncertainty_deg(fix)) <= most:
            return f"the features leave the pose uncertain by {uncertainty_deg:.2f} degrees"
        if fix.consensus.mirror_margin < _MIN_MIRROR_MARGIN:
            return "the features lie on a plane, and two poses fit them about equally well"
        if not fix.is_tracked and _explains_little(fix) and not _fits_closely(fix):
            return "the map explains little of the image, and fits it only as a look-alike would"
        if fix.is_ambiguous:
            return "two places in the map look like this image"
        return ""

    def is_conclusive(self, fix: Fix) -> bool:
        """Whether the pose passes, and by so much that no better one is likely to exist."""
        return is_ample(fix) and not self.rejection_reason(fix)

    def needs_context(self, fix: Fix) -> bool:
        """Whether the context could make up for what the evidence lacks."""
        support = fix.support
        return (
            support.coverage >= _MIN_COVERAGE
            and support.evidence < _MIN_EVIDENCE <= support.inlier_ratio
        )

    def has_enough_inliers(self, fix: Fix) -> bool:
        return _distinct_places(fix) >= self.settings.min_inliers

    def is_of_use(self, fix: Fix) -> bool:
        """Whether patches that agree with a prediction may correct it, be they a fix or not.

        Any texture gives a few by chance, but not a good share of one region's.
        """
        is_near = (fix.step or 0.0) < _PLAUSIBLE_STEP * fix.scene_distance
        is_enough = fix.support.coverage > 0 and _distinct_places(fix) >= _FEWEST_PLACES
        return (is_near and is_enough) or self.is_conclusive(fix)

    def bears_out(self, fix: Fix, radius: float) -> bool:
        """Whether they prove a prediction of that radius. A loose one fits the next window too."""
        if radius > _PLAUSIBLE_STEP * fix.scene_distance:
            return self.is_conclusive(fix)
        has_evidence = fix.support.evidence >= _BEARING_EVIDENCE or _follows_clearly(fix)
        return has_evidence and self.has_enough_inliers(fix)

    def _lack_of_support(self, fix: Fix) -> str:
        if (places := _distinct_places(fix)) < self.settings.min_inliers:
            return f"only {places} places in the image agree with the map"
        support = fix.support
        if _follows_clearly(fix) and self._is_worth_publishing(fix):
            return ""
        if support.coverage < _MIN_COVERAGE:
            return "only a part of the image agrees with the map"
        has_context = (
            support.inlier_ratio >= _MIN_EVIDENCE and fix.context >= _MIN_CONTEXT * _strictness(fix)
        )
        if support.evidence < _MIN_EVIDENCE * _strictness(fix) and not has_context:
            return (
                f"only {support.inliers} of {support.due:.0f} map patches were found in the image"
            )
        return ""

    def _is_worth_publishing(self, glimpse: Fix) -> bool:
        """Beside wheels, a rough pose from a glimpse is worse than the belief that it corrects."""
        if glimpse.frame.odom_from_rig is None:
            return True
        uncertainty = angular_uncertainty(fix_covariance(glimpse), glimpse.scene_distance)
        return math.degrees(uncertainty) < self.settings.max_uncertainty_deg

    def _uncertainty_deg(self, fix: Fix) -> float:
        """Without the few points that the pose may hang on.

        A position counts as an angle seen from its points, but from no further off than their views
        were: a camera far behind those magnifies the map's errors.
        """
        views = self.index.observation_view.take(fix.inliers.observation)
        distance = min(fix.scene_distance, self.index.view_scene_distance.take(views).max())
        plain = math.degrees(angular_uncertainty(fix.consensus.covariance, distance))
        is_steady = all(each.selection.age for each in fix.support.by_camera.values())
        if is_steady and _STEADY_INFLUENCE * plain < self.settings.max_uncertainty_deg:
            return plain
        seen, positions = fix.inliers, self.index.positions(fix.inliers.observation)
        return plain * influence_factor(
            seen, positions, fix.frame.layout, fix.pose, fix.scene_distance
        )


def is_ample(fix: Fix) -> bool:
    return fix.support.evidence >= _CONCLUSIVE_EVIDENCE and usable_share(fix) >= _AMPLE_SHARE


def _strictness(fix: Fix) -> float:
    return 1.0 if fix.is_tracked else _FIRST_STRICTNESS


def _follows_clearly(fix: Fix) -> bool:
    support = fix.support
    agrees = support.inliers >= _MIN_AGREEING * support.found
    return fix.is_tracked and agrees and support.inlier_ratio >= _FOLLOWING_RATIO


def _explains_little(fix: Fix) -> bool:
    return usable_share(fix) < _LARGE_SHARE and not is_ample(fix)


def usable_share(fix: Fix) -> float:
    """In the best image."""
    by_camera, shares = fix.support.by_camera, [0.0]
    for image in fix.frame.images:
        if own := by_camera.get(image.number):
            usable = image.usable[::_CELL_PX, ::_CELL_PX]
            shares.append(own.image_share * usable.size / max(int(np.count_nonzero(usable)), 1))
    return max(shares)


def _fits_closely(fix: Fix) -> bool:
    own = _LOOK_ALIKE_PX * 2**fix.frame.finest_level / fix.frame.layout.focal_px
    residual = np.median(fix.consensus.errors[fix.consensus.inliers])
    return bool(residual < max(own, _LOOK_ALIKE_DISAGREEMENTS * fix.disagreement))


def _distinct_places(fix: Fix) -> int:
    """Several points, views or orientations at one place in the image count once, and so does
    one patch in two cameras."""
    seen = fix.inliers
    cells = occupied_cells(
        fix.frame.layout.side_by_side(seen.camera, seen.pixel), _CELL_PX, _CELL_PX
    )
    return cells if len(fix.frame.images) == 1 else min(cells, len(set(seen.observation.tolist())))
