"""The estimators that race against a deadline, each under a limit on its samples."""

import itertools
from collections.abc import Callable

import numpy as np

from p1ac_ros.benchmarks.peer import load_poselib
from p1ac_ros.benchmarks.real.queries import THRESHOLD_PX, Query
from p1ac_ros.geometry.camera import to_normalized
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.robust.ransac import consensus_within
from p1ac_ros.robust.refinement.covariance import pose_in_map
from p1ac_ros.robust.refinement.table import REFINEMENTS
from p1ac_ros.robust.sampling.hypothesis_ranking import ranked_hypotheses
from p1ac_ros.robust.scoring.inlier_test import InlierTest
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.solvers import p1ac, p3p  # noqa: F401 (so that both compile before any is timed)
from p1ac_ros.support.arrays import Float2

#: From the most samples to `map_from_camera`, and whether more samples would go unused.
Contestant = Callable[[int], tuple[Float2 | None, bool]]

_CANDIDATES, _CELL_PX = 4, 12  # as in the localizer's single-match search


def our_loop(
    index: MapIndex, query: Query, matches: Correspondences, solver: str, sampler: str
) -> Contestant:
    estimator = PoseEstimator(index, query.layout, EstimationSettings(solver, sampler=sampler))
    threshold = THRESHOLD_PX / query.layout.focal_px

    def run(samples: int) -> tuple[Float2 | None, bool]:
        problem = estimator.problem(matches)
        found, drawn = consensus_within(problem, threshold, estimator.settings, samples)
        return None if found is None else found.map_from_camera, drawn < samples

    return run


def poselib(index: MapIndex, query: Query, matches: Correspondences, sampler: str) -> Contestant:
    estimate, focal = load_poselib().estimate_absolute_pose, query.layout.focal_px
    pixels = focal * to_normalized(query.image.camera, matches.pixel)[0]
    is_shown = np.isfinite(pixels[:, 0])
    given = pixels[is_shown], index.positions(matches.observation[is_shown])
    camera = {"model": "SIMPLE_PINHOLE", "width": 0, "height": 0, "params": [focal, 0, 0]}
    options = {"max_reproj_error": THRESHOLD_PX, "progressive_sampling": sampler == "prosac"}

    def run(samples: int) -> tuple[Float2 | None, bool]:
        pose, info = estimate(*given, camera, {**options, "max_iterations": samples}, {})
        found = invert(rigid(pose.R, pose.t)) if info["num_inliers"] > 3 else None
        return found, info["iterations"] < samples

    return run


def single_match_search(index: MapIndex, query: Query, matches: Correspondences) -> Contestant:
    """Where the localizer would go on to align patches, the matches alone pick the winner."""
    estimator = PoseEstimator(index, query.layout, EstimationSettings())
    threshold, finish = THRESHOLD_PX / query.layout.focal_px, REFINEMENTS["gauss_newton"].finish

    def run(samples: int) -> tuple[Float2 | None, bool]:
        problem, cells = estimator.problem(matches), matches.pixel.astype(np.int64) // _CELL_PX
        cell_of = np.unique(cells @ (1, query.image.camera.width), return_inverse=True)[1]
        ranked = ranked_hypotheses(problem, cell_of, p1ac.SOLVER, threshold, samples)
        poses = []
        for hypothesis in itertools.islice(ranked, _CANDIDATES):
            fitted = estimator.estimate(matches[hypothesis.voters], 2 * THRESHOLD_PX) or hypothesis
            poses.append((invert(fitted.map_from_camera) @ problem.map_from_anchor)[:3])
        if not poses:
            return None, samples >= len(matches)
        best = poses[
            InlierTest(problem, threshold, 0.0).support(np.array(poses), threshold).argmax()
        ]
        pose = pose_in_map(problem.map_from_anchor, finish(problem.columns, best, threshold))
        return pose, samples >= len(matches)

    return run
