"""The scene benchmark: our localizer and the peer, in turns, on the same map and frames."""

import itertools
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p1ac_ros.benchmarks.footprint import Footprint, measure_footprint
from p1ac_ros.benchmarks.peer import Peer
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.localization.result import State
from p1ac_ros.reports.runs import TimedResult, counts_text, report, timed_localize
from p1ac_ros.reports.scoring import Score, Tolerance, covered_share, true_poses
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

# Short enough that both meet the same load on the machine, long enough that each runs warm.
_FRAMES_PER_TURN = 20
_RELOCALIZED_STEP = 5  # of a turn's frames, every fifth is also localized after a reset
# Each turn ends with two frames that are not in the map, and have the scene's own camera: one of
# a rendered room, and a mirrored query, which looks like the map in parts.
_OTHER_ROOM, _MIRRORED = "another place (a rendered room)", "a look-alike (a mirrored query)"
_OTHER_ROOM_SEED = 1  # not the demo's, which may be the scene


@dataclass(frozen=True, eq=False)
class Comparison:
    name: str
    outcomes: list[TimedResult]
    score: Score
    peer_score: Score
    peer_milliseconds: list[float]
    relocalized: list[TimedResult]
    foreign: dict[str, list[TimedResult]]
    covered_share: float
    footprint: Footprint
    peer_footprint: Footprint


def find_scenes(folder: Path) -> list[Path]:
    """The folder itself if it has `map` and `query`, else its subfolders that have."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    for candidates in ([folder], sorted(folder.iterdir())):
        scenes = [c for c in candidates if (c / "map").is_dir() and (c / "query").is_dir()]
        if scenes:
            return scenes
    raise InputError(f"{folder}: holds no scene, which is a folder with map/ and query/ in it")


def compare(
    scene: Path,
    tolerance: Tolerance,
    settings: dict[str, object],
    independent: bool,
    progress: Progress,
) -> Comparison:
    query = open_recording(scene / "query")
    truths = true_poses(query)
    built = map_of_recording(open_recording(scene / "map"), progress)
    localizer, peer = Localizer(built, query.camera, settings), Peer(built, query.camera)
    stranger = Localizer(built, query.camera, settings)
    room, rng = Room(_OTHER_ROOM_SEED), np.random.default_rng(0)
    walk = itertools.cycle(walks.mapping_walk())
    outcomes, relocalized, peer_poses, peer_milliseconds = [], [], [], []
    foreign: dict[str, list[TimedResult]] = {_OTHER_ROOM: [], _MIRRORED: []}
    for first in progress(range(0, len(query.frames), _FRAMES_PER_TURN), scene.name):
        turn = [(f, query.image(f)) for f in query.frames[first : first + _FRAMES_PER_TURN]]
        for frame, image in turn:
            if independent:
                localizer.reset()
            outcomes.append(timed_localize(localizer, frame, image))
        for _, image in turn:
            start = time.perf_counter()
            peer_poses.append(peer.localize(image))
            peer_milliseconds.append(1000 * (time.perf_counter() - start))
        for frame, image in turn[::_RELOCALIZED_STEP]:
            stranger.reset()
            relocalized.append(timed_localize(stranger, frame, image))
        (frame, image), photo = turn[0], walks.photograph(room, query.camera, next(walk), rng)
        for kind, shown in ((_OTHER_ROOM, photo), (_MIRRORED, image[:, ::-1].copy())):
            stranger.reset()
            foreign[kind].append(timed_localize(stranger, frame, shown))
    with tempfile.TemporaryDirectory() as folder:
        built.save(map_file := Path(folder) / "scene.p1map")
        footprints = [measure_footprint(who, map_file, query.source) for who in ("p1ac", "peer")]
    results = [outcome.result for outcome in outcomes]
    poses = [result.map_from_camera for result in results]
    return Comparison(
        scene.resolve().name,
        outcomes,
        Score.of(poses, truths, tolerance),
        Score.of(peer_poses, truths, tolerance),
        peer_milliseconds,
        relocalized,
        foreign,
        covered_share(results, truths),
        *footprints,
    )


def describe_comparison(comparison: Comparison) -> str:
    summary = report(comparison.outcomes)
    ours, peers = summary["milliseconds"], float(np.median(comparison.peer_milliseconds))
    own = comparison.outcomes + comparison.relocalized

    def row(name: str, score: Score, milliseconds: float, footprint: Footprint) -> str:
        return (
            f"  {name:6}recall {score.recall:6.1%}   median {100 * score.median_distance:6.2f} cm"
            f"   wrong {score.wrong}   median frame {milliseconds:6.1f} ms"
            f"   memory {footprint.peak_megabytes:.0f} MB"
            f"   first frame after {footprint.first_frame_seconds:.1f} s"
        )

    return "\n".join(
        [
            f"{comparison.name}: {summary['frames']} frames, within {comparison.score.tolerance}",
            row("p1ac", comparison.score, ours["median"], comparison.footprint),
            row("peer", comparison.peer_score, peers, comparison.peer_footprint),
            f"  the peer's median frame takes {peers / ours['median']:.1f} times our median "
            f"and {peers / ours['p99']:.1f} times our 99th percentile",
            _relocalized(comparison.relocalized, peers),
            *(_foreign(kind, outcomes, peers) for kind, outcomes in comparison.foreign.items()),
            f"  states: {counts_text(summary['states'])}",
            f"  winning solver: {counts_text(summary['solvers'])}",
            f"  truth inside the 95% ellipsoid: {comparison.covered_share:.1%}",
            *filter(None, (_stages(own, state) for state in State)),
        ]
    )


def _relocalized(outcomes: list[TimedResult], peer_milliseconds: float) -> str:
    median = report(outcomes)["milliseconds"]["median"]
    return (
        f"  a frame after a reset takes {median:.1f} ms; the peer's median frame takes "
        f"{peer_milliseconds / median:.1f} times that"
    )


def _foreign(kind: str, outcomes: list[TimedResult], peer_milliseconds: float) -> str:
    summary = report(outcomes)
    median = summary["milliseconds"]["median"]
    return (
        f"  {kind} takes {median:.1f} ms, or {median / peer_milliseconds:.2f} of the peer's "
        f"median frame; {summary['localized']} of {summary['frames']} got a pose"
    )


def _stages(outcomes: list[TimedResult], state: State) -> str:
    frames = [o.stage_seconds for o in outcomes if o.result.state == state]
    if not frames:
        return ""
    stages = dict.fromkeys(stage for frame in frames for stage in frame)
    medians = {s: 1000 * np.median([frame.get(s, 0.0) for frame in frames]) for s in stages}
    times = ", ".join(f"{stage} {time:.2f}" for stage, time in medians.items() if time)
    return f"  median ms when {state}: {times}"
