"""Growing a pose from one match, for frames in which RANSAC finds too few that agree.

One affine correspondence gives a full pose. The pose says where the map's other patches should be
and how they are warped, and aligning them improves it or kills it.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.confirmation import FROM_AFAR, anchor_matched, reanchored
from p1ac_ros.localization.estimation import estimate, problem_of
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.match_refinement import refined_matches
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.robust.sampling.hypothesis_ranking import RankedHypothesis, ranked_hypotheses
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Index1

_POLLED = 1500  # matches whose poses are put to the vote
_CONSIDERED = 40  # of those poses
_GROWN = 4
_MIN_VOTERS = 3
_WORTH_GROWING = 0.5  # of the best seed's evidence
_PLACE_PX = 12


def grown_fixes(
    index: MapIndex,
    frame: Frame,
    matches: Sightings,
    solver: AffineSolver,
    settings: Settings,
    watch: Stopwatch,
    deadline: float,
) -> list[Fix]:
    """What becomes of the most promising seeds. `matches` are in order, best first.

    There are none if time runs out, since a seed that was not grown may be a rival of the others.
    """
    if len(matches) < _MIN_VOTERS:
        return []
    threshold = settings.relocalization.threshold_px / focal_px(frame.camera)
    problem = problem_of(index, frame.camera, matches)
    seeds = ranked_hypotheses(problem, _places(matches), solver, threshold, _POLLED)
    fixes = []
    for seed in itertools.islice(_distinct(seeds), _GROWN):
        watch.lap("estimate")
        if time.perf_counter() > deadline:
            return []
        if fix := _grow(index, frame, seed, matches[seed.voters], settings, watch):
            fixes.append(fix)
    return fixes


def _distinct(seeds: Iterator[RankedHypothesis]) -> Iterator[RankedHypothesis]:
    """Without the weak ones, and those whose voters have mostly voted for an earlier one."""
    taken: list[RankedHypothesis] = []
    for seed in itertools.islice(seeds, _CONSIDERED):
        if taken and seed.evidence < _WORTH_GROWING * taken[0].evidence:
            return
        voters = seed.voters.sum()
        if voters >= _MIN_VOTERS and all(
            2 * (seed.voters & t.voters).sum() < voters for t in taken
        ):
            taken.append(seed)
            yield seed


def _grow(
    index: MapIndex,
    frame: Frame,
    seed: RankedHypothesis,
    voters: Sightings,
    settings: Settings,
    watch: Stopwatch,
) -> Fix | None:
    voters = refined_matches(index, frame, voters)
    threshold_px = settings.relocalization.threshold_px
    consensus = estimate(index, frame.camera, voters, 2 * threshold_px, settings.estimation)
    pose = seed.map_from_camera if consensus is None else consensus.map_from_camera
    fix = anchor_matched(index, frame, pose, voters, settings, watch, FROM_AFAR)
    return fix and reanchored(index, frame, fix, voters, settings, watch)


def _places(matches: Sightings) -> Index1:
    cells = matches.pixel // _PLACE_PX
    return np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)[1]
