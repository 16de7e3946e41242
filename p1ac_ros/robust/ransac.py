"""The one loop behind every robust estimator.

It is Python, and works a batch of samples at a time, so that each step is one kernel call.
"""

import math
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.robust.methods import METHODS
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.refinement.covariance import covariance_in_map, pose_in_map
from p1ac_ros.robust.refinement.table import REFINEMENTS
from p1ac_ros.robust.sampling.hypotheses import Gravity, Hypotheses, hypothesize
from p1ac_ros.robust.sampling.samplers import SAMPLERS, Draw, small_turns_first
from p1ac_ros.robust.sampling.stopping import Rediscoveries
from p1ac_ros.robust.scoring.inlier_test import InlierTest
from p1ac_ros.robust.scoring.planar_ambiguity import mirror_margin, mirrored_pose
from p1ac_ros.robust.scoring.reprojection import cauchy_scale
from p1ac_ros.robust.scoring.significance import is_significant
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.solvers.table import solver_named
from p1ac_ros.support.arrays import Float1, Float2, Index2, Mask1

# One affine correspondence fixes the rotation to a few degrees only, and four neighbouring points
# do no better. Such hypotheses are scored at this multiple of the inlier threshold.
_ROUGH_FACTOR = 10.0
_PROMISING = 0.5  # of the best score that any hypothesis has had
_MIRROR_FACTOR = 2.0
_SAME_POSE = math.radians(2)
_LARGEST_BATCH = 512


@dataclass(frozen=True, eq=False)
class Consensus:
    map_from_camera: Float2  # or from the rig
    covariance: Float2  # as `covariance_in_map` gives it
    variance: float  # of a residual of weight one, in the units of y
    inliers: Mask1
    errors: Float1  # of every correspondence, in the units of y
    solver: str  # whose hypothesis led to the pose
    mirror_margin: float  # as `mirror_margin` gives it; infinite if there is no second pose


def find_consensus(
    problem: Problem, threshold: float, settings: EstimationSettings, gravity: Gravity | None = None
) -> Consensus | None:
    """The pose that most correspondences fit, or None if no more fit than would by chance."""
    if len(problem.acs) <= 3:
        return None
    return _Search(problem, threshold, settings).run(gravity)


def consensus_within(
    problem: Problem, threshold: float, settings: EstimationSettings, samples: int
) -> tuple[Consensus | None, int]:
    """For benchmarks: with another limit than the solver's own. Also gives the samples drawn."""
    search = _Search(problem, threshold, settings)
    return search.run(None, samples), search.drawn


class _Search:
    def __init__(self, problem: Problem, threshold: float, settings: EstimationSettings) -> None:
        self._problem, self._threshold, self._settings = problem, threshold, settings
        self._solver, self._method = solver_named(settings.solver), METHODS[settings.method]
        self._refinement = REFINEMENTS[settings.refinement]
        self._sampler = (
            self._solver.default_sampler if settings.sampler == "auto" else settings.sampler
        )
        self._inlier_test = InlierTest(problem, threshold, settings.affine_threshold)
        is_local = self._solver.sample_size == 1 or self._sampler == "napsac"
        is_rough = is_local and settings.refinement != "none"
        self._raw_threshold = _ROUGH_FACTOR * threshold if is_rough else threshold
        self._contest_threshold = (
            threshold if self._method.optimizes_locally else self._raw_threshold
        )
        self._rediscoveries = Rediscoveries()
        self._best_raw_score = self._score = 0.0
        self._pose: Float2 | None = None
        self._inliers = np.zeros(len(problem.acs), bool)
        self._winner = ""

    def run(self, gravity: Gravity | None, most_samples: int = 0) -> Consensus | None:
        size, count = self._solver.sample_size, len(self._problem.acs)
        is_exhaustive = self._sampler == "exhaustive"
        limit = (
            count
            if is_exhaustive
            else min(self._solver.max_samples, _samples_worth_drawing(count, size))
        )
        fallback_angle = math.radians(self._settings.fallback_angle_deg)
        draw = self._draw(max(limit, most_samples), fallback_angle)
        if most_samples:
            limit = min(most_samples, _samples_worth_drawing(count, size))
        drawn, batch = 0, self._method.batch // 2  # an easy problem needs no more
        while drawn < limit and (is_exhaustive or not self._rediscoveries.suffice()):
            wanted = (
                batch if self._method.elect else self._rediscoveries.samples_wanted(drawn, batch)
            )
            samples = draw(drawn, min(drawn + wanted, limit))
            hypotheses = hypothesize(self._problem, self._solver, samples, fallback_angle, gravity)
            if len(hypotheses.poses):
                self._consider(samples, hypotheses)
            # Good samples of several points are rare, so few are lost by sharing a large batch.
            largest = max(self._method.batch, _LARGEST_BATCH if size > 1 else 0)
            drawn, batch = drawn + wanted, min(2 * batch, largest)
        self.drawn = min(drawn, limit)
        return self._conclude()

    def _draw(self, limit: int, fallback_angle: float) -> Draw:
        problem, size, seed = self._problem, self._solver.sample_size, self._settings.seed
        if self._settings.sampler == "auto" and size == 1:
            return small_turns_first(problem, fallback_angle, seed)
        return SAMPLERS[self._sampler](problem, size, limit, seed)

    def _consider(self, samples: Index2, hypotheses: Hypotheses) -> None:
        if self._method.elect is not None:
            for h in self._method.elect(self._problem, hypotheses.poses):
                self._contest(hypotheses, h)
            self._rediscoveries.note_unscored(samples)
            return
        scores = self._inlier_test.support(hypotheses.poses, self._raw_threshold)
        self._rediscoveries.note(samples, hypotheses.sample, scores)
        leader = int(scores.argmax())
        if scores[leader] > _PROMISING * self._best_raw_score:
            self._best_raw_score = max(self._best_raw_score, scores[leader])
            sample = samples[hypotheses.sample[leader]]
            # A weaker hypothesis from the best pose's own inliers would only grow into it again.
            if scores[leader] > self._score or not self._inliers[sample].all():
                self._contest(hypotheses, leader)

    def _contest(self, hypotheses: Hypotheses, h: int) -> None:
        inlier_test, pose = self._inlier_test, hypotheses.poses[h]
        if self._method.optimizes_locally:
            pose = self._refinement.grow(self._problem.columns, pose, self._threshold)
        score = inlier_test.score(pose, self._contest_threshold)
        if score <= self._score:
            return
        if self._method.improve is not None:
            pose = self._method.improve(inlier_test, self._refinement, pose, self._settings.seed)
            score = inlier_test.score(pose, self._contest_threshold)
        self._pose, self._score = pose, score
        self._winner = self._solver.slot_names[hypotheses.slot[h]]
        self._inliers = inlier_test.errors(pose) < self._contest_threshold
        self._rediscoveries.aim_at(self._inliers, score)

    def _conclude(self) -> Consensus | None:
        pose, problem, threshold = self._pose, self._problem, self._threshold
        if pose is None:
            return None
        if not self._method.optimizes_locally:
            pose = self._refinement.grow(problem.columns, pose, threshold)
        pose = self._refinement.finish(self._inlier_test.admitted(pose), pose, threshold)
        pose, errors, margin = self._weigh_mirror(pose)
        columns, inliers = self._inlier_test.admitted(pose), errors < threshold
        count = int(np.count_nonzero(inliers))
        if not is_significant(count, problem.columns, threshold):
            return None
        map_from_camera = pose_in_map(problem.map_from_anchor, pose)
        scale = cauchy_scale(errors, threshold)
        covariance, variance = covariance_in_map(
            columns, pose, threshold, scale, count, map_from_camera
        )
        if math.isnan(variance):
            return None
        return Consensus(
            map_from_camera, covariance, variance, inliers, errors, self._winner, margin
        )

    def _weigh_mirror(self, pose: Float2) -> tuple[Float2, Float1, float]:
        """The better of a plane's two poses, its errors, and by what margin."""
        inlier_test, threshold = self._inlier_test, self._threshold
        errors = inlier_test.errors(pose)
        other = mirrored_pose(self._problem.columns, pose, errors, threshold)
        if inlier_test.score(other, _MIRROR_FACTOR * threshold) < _PROMISING * self._score:
            return pose, errors, math.inf
        other = self._refinement.grow(self._problem.columns, other, threshold)
        other = self._refinement.finish(inlier_test.admitted(other), other, threshold)
        if not rotation_angle(pose, other) > _SAME_POSE:
            return pose, errors, math.inf
        margin = mirror_margin(errors, others := inlier_test.errors(other), threshold)
        return (pose, errors, margin) if margin >= 0 else (other, others, -margin)


def _samples_worth_drawing(count: int, size: int) -> int:
    """Single correspondences are drawn without replacement. Larger samples repeat, and after
    five times their number few are left untried."""
    return count if size == 1 else 5 * math.comb(count, size)
