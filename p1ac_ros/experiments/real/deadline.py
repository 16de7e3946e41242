"""Recall against the time allowed, for P1AC, our P3P and PoseLib on the same matches.

No estimator watches a clock. Each runs again and again with more samples, and what it achieves in
a given time is the result of the longest run that fitted.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p1ac_ros.experiments.real.contestants import Contestant, our_loop, poselib, single_match_search
from p1ac_ros.experiments.real.levels import HARDEST, matches_by_level
from p1ac_ros.experiments.real.queries import THRESHOLD_PX, Queries, Query
from p1ac_ros.experiments.scoring import Score, Tolerance
from p1ac_ros.experiments.tables import Row
from p1ac_ros.geometry.camera import project_points
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.support.arrays import Float1, Float2, Mask1
from p1ac_ros.support.progress import Progress, silently

_ALLOWED_MS = np.logspace(-1, 3, 41)
_FEWEST_SAMPLES = 16  # the first batch of our loop
# Until a run takes this many times as long as the first, it is mostly set-up and refinement, and
# the samples grow fourfold instead of twofold. More is quicker, and gives a coarser curve.
_SAMPLING_SHOWS = 2.0
_SCARCE = 0.01  # the hardest level's queries with a smaller share of inliers are also shown apart


@dataclass(frozen=True, eq=False)
class Ladder:
    """One estimator's runs on one set of matches, by growing number of samples."""

    milliseconds: Float1
    score: Score

    def at_each_deadline(self, outcome: Mask1) -> Mask1:
        result = np.zeros(len(_ALLOWED_MS), bool)
        for milliseconds, value in zip(self.milliseconds, outcome, strict=True):
            result[milliseconds <= _ALLOWED_MS] = value
        return result


@dataclass(frozen=True, eq=False)
class Race:
    """Of one query at one level."""

    level: str
    matches: int
    inlier_share: float
    ladders: dict[tuple[str, str], Ladder]  # by sampler and method


def race_scene(
    scene: Path, tolerance: Tolerance, most_queries: int, progress: Progress = silently
) -> list[Race]:
    queries = Queries(scene, most_queries)
    index = MapIndex(map_of_recording(open_recording(scene / "map"), progress))
    return list(run_races(index, queries, tolerance, progress))


def run_races(
    index: MapIndex, queries: Queries, tolerance: Tolerance, progress: Progress = silently
) -> Iterator[Race]:
    for query, truth in zip(queries.detected(index, progress), queries.truths, strict=True):
        for level, matches in matches_by_level(index, query).items():
            ladders = {}
            for name, contestant in _contestants(index, query, matches, level):
                milliseconds, poses = _climb(contestant) if len(matches) > 3 else ([0.0], [None])
                score = Score.of(poses, [truth] * len(poses), tolerance)
                ladders[name] = Ladder(np.array(milliseconds), score)
            yield Race(level, len(matches), _inlier_share(index, query, matches, truth), ladders)


def recall_rows(races: Sequence[Race]) -> list[Row]:
    """A row for each level, sampler, method and time allowed."""
    levels: dict[str, list[Race]] = {}
    for race in races:
        levels.setdefault(race.level, []).append(race)
    if scarce := [race for race in levels[HARDEST] if race.inlier_share < _SCARCE]:
        levels[f"of those, under {_SCARCE:.0%} inliers"] = scarce
    return [row for level, own in levels.items() for row in _rows_of_level(level, own)]


def _rows_of_level(level: str, races: list[Race]) -> Iterator[Row]:
    about: Row = {
        "level": level,
        "queries": len(races),
        "median_matches": float(np.median([race.matches for race in races])),
        "median_inlier_percent": 100 * float(np.median([race.inlier_share for race in races])),
    }
    for sampler, method in races[0].ladders:
        ladders = [race.ladders[sampler, method] for race in races]
        right = np.mean([each.at_each_deadline(each.score.is_right) for each in ladders], axis=0)
        wrong = np.sum([each.at_each_deadline(each.score.is_wrong) for each in ladders], axis=0)
        for k, milliseconds in enumerate(_ALLOWED_MS):
            yield {
                **about,
                "sampler": sampler,
                "method": method,
                "allowed_ms": float(f"{milliseconds:.3g}"),
                "recall_percent": 100 * float(right[k]),
                "wrong": int(wrong[k]),
            }


def _contestants(
    index: MapIndex, query: Query, matches: Correspondences, level: str
) -> Iterator[tuple[tuple[str, str], Contestant]]:
    shuffled = matches[np.random.default_rng(0).permutation(len(matches))]
    for sampler, given in (("prosac", matches), ("uniform", shuffled)):
        yield (sampler, "P1AC"), our_loop(index, query, given, "p1ac", sampler)
        yield (sampler, "our P3P"), our_loop(index, query, given, "p3p", sampler)
        yield (sampler, "PoseLib"), poselib(index, query, given, sampler)
        if level == HARDEST:
            yield (sampler, "P1AC, single-match search"), single_match_search(index, query, given)


def _climb(contestant: Contestant) -> tuple[list[float], list[Float2 | None]]:
    """The time and the pose of each run, until one ends by itself or the next would be too long."""
    times: list[float] = []
    poses, samples = [], _FEWEST_SAMPLES
    while True:
        start = time.thread_time()
        pose, has_ended = contestant(samples)
        times.append(1000 * (time.thread_time() - start))
        poses.append(pose)
        set_up = min(times)
        growth = 2 if times[-1] > _SAMPLING_SHOWS * set_up else 4
        if has_ended or set_up + growth * (times[-1] - set_up) > _ALLOWED_MS[-1]:
            return times, poses
        samples *= growth


def _inlier_share(index: MapIndex, query: Query, matches: Correspondences, truth: Float2) -> float:
    in_camera = (index.positions(matches.observation) - truth[:3, 3]) @ truth[:3, :3]
    errors = np.linalg.norm(project_points(query.image.camera, in_camera) - matches.pixel, axis=1)
    return np.count_nonzero(errors < THRESHOLD_PX) / max(len(matches), 1)
