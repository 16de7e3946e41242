"""The paper's experiment on real images: each solver on the same matches, and nothing else.

As in the paper, the pose is estimated against each retrieved view by graph-cut RANSAC with EPnP,
and the view with the most inliers wins. No patch is aligned and nothing is verified.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from p1ac_ros.benchmarks.real.queries import THRESHOLD_PX, Queries
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.features.extractors import Extractors
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.frames import RigLayout
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.matching import match_to_map
from p1ac_ros.reports.scoring import Score, Tolerance
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.progress import Progress

_SAMPLERS = {
    "p3p": "prosac",
    "dpr": "exhaustive",
    "ippe": "exhaustive",
    "ippe4": "napsac",
    "p1ac": "exhaustive",
}
_RATIOS = (0.9, 1.0)  # the paper's best for P3P, and for the solvers of one correspondence
_VIEWS = 5


@dataclass(eq=False)
class _Entrant:
    settings: EstimationSettings
    poses: list[Float2 | None] = field(default_factory=list)
    seconds: float = 0.0

    def localize(
        self, index: MapIndex, layout: RigLayout, by_view: Sequence[Correspondences]
    ) -> None:
        start = time.perf_counter()
        estimator = PoseEstimator(index, layout, self.settings)
        found = (estimator.estimate(each, THRESHOLD_PX) for each in by_view)
        best = max(filter(None, found), key=lambda each: each.inliers.sum(), default=None)
        self.seconds += time.perf_counter() - start
        self.poses.append(None if best is None else best.map_from_camera)


def compare_solvers(
    scene: Path,
    extractors: Extractors,
    tolerance: Tolerance,
    most_queries: int | None,
    progress: Progress,
) -> list[Row]:
    """A row for each ratio test and solver. The queries are taken at even steps."""
    queries = Queries(scene, most_queries)
    built = map_of_recording(open_recording(scene / "map"), progress, extractors)
    index = MapIndex(built, extractors.weights)
    entrants = {
        ratio: [
            _Entrant(EstimationSettings(solver, "gc", sampler, "epnp"))
            for solver, sampler in _SAMPLERS.items()
        ]
        for ratio in _RATIOS
    }
    for query in queries.detected(index, progress):
        image, features, views = query.image, query.features, query.ranked_views[:_VIEWS, None]
        for ratio, of_ratio in entrants.items():
            by_view = [match_to_map(index, image, features, view, 0, ratio) for view in views]
            for entrant in of_ratio:
                entrant.localize(index, query.layout, by_view)

    def row(ratio: float, entrant: _Entrant) -> Row:
        score = Score.of(entrant.poses, queries.truths, tolerance)
        return {
            "scene": queries.name,
            "ratio": ratio,
            "solver": entrant.settings.solver,
            "position_cm": 100 * score.median_distance,
            "rotation_deg": float(np.median(score.angle_deg)),
            "recall_percent": 100 * score.recall,
            "wrong": score.wrong,
            "mean_ms": 1000 * entrant.seconds / len(queries.truths),
        }

    return [row(ratio, entrant) for ratio, of_ratio in entrants.items() for entrant in of_ratio]
