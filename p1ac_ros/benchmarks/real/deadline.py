"""Recall against the time allowed, for P1AC, our P3P and PoseLib on the same matches.

No estimator watches a clock. Each runs again and again with more samples, and what it achieves in
a given time is the result of the longest run that fitted.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from p1ac_ros.benchmarks.real.contestants import Contestant, our_loop, poselib, single_match_search
from p1ac_ros.benchmarks.real.queries import THRESHOLD_PX, Queries, Query
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.geometry.camera import project_points, to_bearings
from p1ac_ros.geometry.linalg import inverse_2x2
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.matching import match_to_map
from p1ac_ros.reports.plots import save_figure
from p1ac_ros.reports.scoring import Score, Tolerance
from p1ac_ros.support.arrays import Float1, Float2, Mask1
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.progress import Progress

_HARDEST = "all views, not mutual"

ALLOWED_MS = np.logspace(-1, 3, 41)
_FEWEST_SAMPLES = 16  # the first batch of our loop
# Until a run takes this many times as long as the first, it is mostly set-up and refinement, and
# the samples grow fourfold instead of twofold. More is quicker, and gives a coarser curve.
_SAMPLING_SHOWS = 2.0
_SCARCE = 0.01  # the hardest level's queries with a smaller share of inliers are also shown apart

_SAMPLERS = {"prosac": "Best matches first (PROSAC)", "uniform": "Random order"}
# Colour, line and width, in the rows' order. The first is the widest, to show under the others.
_STYLES = (("#0072b2", "-", 2.6), ("#e69f00", "-", 1.5), ("0.25", "-", 1.0), ("#009e73", ":", 1.6))


def _matches_by_level(index: MapIndex, query: Query) -> dict[str, Correspondences]:
    def mutual(views: int, ratio: float) -> Correspondences:
        retrieved = query.ranked_views[:views]
        return match_to_map(index, query.image, query.features, retrieved, 0, ratio)

    return {
        "5 views, ratio test": mutual(5, 0.9),
        "20 views, no ratio test": mutual(20, 1.0),
        _HARDEST: _nearest_in_every_view(index, query),
    }


def _nearest_in_every_view(index: MapIndex, query: Query) -> Correspondences:
    """No test rejects a match. Lowe's ratio only puts them in order."""
    observations, features = index.map.observations, query.features
    descriptors, rows = index.unit_descriptors(features.descriptor), np.arange(len(features.pixel))
    parts, ratios = [], [np.empty(0)]
    for number, view in enumerate(index.map.views):
        if len(own := index.observations_of(number)) < 2:
            continue
        similarity = descriptors @ index.unit_descriptors(observations.descriptor[own]).T
        nearest = similarity.argmax(axis=1)
        best, similarity[rows, nearest] = similarity[rows, nearest], -1
        ratios.append((1 - best) / np.maximum(1 - similarity.max(axis=1), 1e-6))
        matched = own[nearest]
        _, jacobian = to_bearings(view.camera, observations.pixel[matched])
        warp = features.frame @ inverse_2x2(observations.frame[matched].astype(float)) @ jacobian
        pixel = np.ascontiguousarray(features.pixel, float)
        parts.append(Correspondences.at(query.image, matched, pixel, warp, np.ones(len(rows))))
    matches = Correspondences.joined(parts)[np.concatenate(ratios).argsort()]
    # As in `match_to_map`, one point at one place counts once, however many views offer it.
    place = matches.pixel.astype(np.int64) @ (1, query.image.camera.width)
    keys = place * len(index.map.positions) + observations.point[matches.observation]
    return matches[np.sort(np.unique(keys, return_index=True)[1])]


@dataclass(frozen=True, eq=False)
class Ladder:
    """One estimator's runs on one set of matches, by growing number of samples."""

    milliseconds: Float1
    score: Score

    def at_each_deadline(self, outcome: Mask1) -> Mask1:
        result = np.zeros(len(ALLOWED_MS), bool)
        for milliseconds, value in zip(self.milliseconds, outcome, strict=True):
            result[milliseconds <= ALLOWED_MS] = value
        return result


@dataclass(frozen=True, eq=False)
class Race:
    """Of one query at one level."""

    level: str
    matches: int
    inlier_share: float
    ladders: dict[tuple[str, str], Ladder]  # by sampler and method


def race_scene(
    scene: Path, tolerance: Tolerance, most_queries: int, progress: Progress
) -> Iterator[Race]:
    queries = Queries(scene, most_queries)
    index = MapIndex(map_of_recording(open_recording(scene / "map"), progress))
    for query, truth in zip(queries.detected(index, progress), queries.truths, strict=True):
        for level, matches in _matches_by_level(index, query).items():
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
    if scarce := [race for race in levels[_HARDEST] if race.inlier_share < _SCARCE]:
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
        for k, milliseconds in enumerate(ALLOWED_MS):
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
        if level == _HARDEST:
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
        if has_ended or set_up + growth * (times[-1] - set_up) > ALLOWED_MS[-1]:
            return times, poses
        samples *= growth


def _inlier_share(index: MapIndex, query: Query, matches: Correspondences, truth: Float2) -> float:
    in_camera = (index.positions(matches.observation) - truth[:3, 3]) @ truth[:3, :3]
    errors = np.linalg.norm(project_points(query.image.camera, in_camera) - matches.pixel, axis=1)
    return np.count_nonzero(errors < THRESHOLD_PX) / max(len(matches), 1)


def save_deadline_plot(path: PathLike, rows: list[Row]) -> None:
    """A column for each level of difficulty, and a row for each sampler."""
    levels = {row["level"]: row for row in rows}
    styles = dict(zip(dict.fromkeys(row["method"] for row in rows), _STYLES, strict=True))
    below_legend = ConstrainedLayoutEngine(rect=(0, 0, 1, 0.93))
    figure = Figure(figsize=(2.6 * len(levels), 5.4), layout=below_legend)
    grid = figure.subplots(len(_SAMPLERS), len(levels), sharex=True, sharey=True)
    for panels, (sampler, title) in zip(grid, _SAMPLERS.items(), strict=True):
        panels[0].set_ylabel(f"{title}\nrecall (%)")
        for axes, level in zip(panels, levels, strict=True):
            shown = [row for row in rows if (row["sampler"], row["level"]) == (sampler, level)]
            for method, (colour, line, width) in styles.items():
                own = [row for row in shown if row["method"] == method]
                x, y = ([row[column] for row in own] for column in ("allowed_ms", "recall_percent"))
                axes.plot(x, y, line, color=colour, lw=width, label=method)
            axes.set(xscale="log", ylim=(-2, 102), xmargin=0)
            axes.set_xticks([0.1, 1, 10, 100, 1000], ["0.1", "1", "10", "100", "1000"])
            axes.minorticks_off()
            axes.grid(color="0.9")
            axes.spines[["top", "right"]].set_visible(False)
    for axes, (level, row) in zip(grid[0], levels.items(), strict=True):
        axes.set_title(
            f"{level}\n{row['median_inlier_percent']:.2g}% of {row['median_matches']:,.0f} matches"
            f"\n{row['queries']} queries",
            fontsize=10,
        )
    figure.supxlabel("CPU time allowed for estimation (ms)", fontsize=10)
    figure.legend(handles=grid[0, 0].lines, loc="upper center", ncols=len(styles), frameon=False)
    save_figure(figure, path)
