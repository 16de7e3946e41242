"""What users pay, in processor time of all threads, and as ratios to peers in the same run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p1ac_ros.benchmarks.footprint import measure_first_runs
from p1ac_ros.benchmarks.orb_slam import run_orb_slam
from p1ac_ros.benchmarks.peer import Peer
from p1ac_ros.benchmarks.synthetic.estimators import against_poselib
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import Recording, open_recording
from p1ac_ros.io.sources import open_source
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.maps.editing import with_views
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.support.arrays import Array, Float1, Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_HANDHELD, _DRIVEN = Tolerance(0.05, 5), Tolerance(0.1, 2)
_TURNS = 10  # in which each takes its share of frames, so that all meet the same load
_PEER_STEP = 5  # it has no history, so every fifth frame tells its time
_TRIALS = 200
_START_VIEWS = 12  # of the map that the node coasts out of


@dataclass
class _Run:
    """A localizer's way through a recording."""

    recording: Recording
    localize: Callable[[Array, int], Float2 | None]
    step: int = 1

    def __post_init__(self) -> None:
        self.poses, self._seconds = list[Float2 | None](), list[float]()

    def take_turn(self, turn: int) -> None:
        frames = self.recording.frames
        for row in np.array_split(range(0, len(frames), self.step), _TURNS)[turn].tolist():
            image, start = self.recording.image(frames[row]), time.process_time()
            self.poses.append(self.localize(image, row))
            self._seconds.append(time.process_time() - start)

    @property
    def seconds(self) -> Float1:
        return np.array(self._seconds)

    def score(self, tolerance: Tolerance) -> Score:
        return Score.of(self.poses, true_poses(self.recording)[:: self.step], tolerance)


def cost_report(
    handheld: Path,
    drive: Path,
    bag: Path | None,
    vocabulary: Path | None,
    coast: Callable[[Path, Recording, Sequence[Float2]], tuple[float, float]] | None,
    progress: Progress,
) -> Iterator[str]:
    """`coast` gives a node's share of a core, and that of its frames with a fix."""
    walk, driven = (open_recording(scene / "query") for scene in (handheld, drive))
    wheels = _odometry(driven)
    room, site = (map_of_recording(open_recording(s / "map"), progress) for s in (handheld, drive))
    other = Peer(room, walk.camera)
    peer = _Run(walk, lambda image, _: other.localize(image), _PEER_STEP)
    carried, wheeled = _ours(room, walk, [None] * len(walk.frames)), _ours(site, driven, wheels)
    for turn in progress(range(_TURNS), "Localizing"):
        for run in (carried, peer, wheeled):
            run.take_turn(turn)
    unit = float(peer.seconds.mean())
    yield _line(f"peer on {handheld.name}", peer.seconds, unit, peer.score(_HANDHELD))
    yield _line(handheld.name, carried.seconds, unit, carried.score(_HANDHELD))
    yield _line(f"{drive.name}, with wheels", wheeled.seconds, unit, wheeled.score(_DRIVEN))
    if (is_lost := np.array([pose is None for pose in wheeled.poses])).any():
        yield _line(f"its {is_lost.sum()} frames without a fix", wheeled.seconds[is_lost], unit)
    if vocabulary:
        seconds, score = run_orb_slam(handheld, vocabulary, _HANDHELD)
        yield _line(f"ORB-SLAM3 on {handheld.name}", seconds, unit, score)
        yield f"  its mean is {seconds.mean() / carried.seconds.mean():.1f} times ours"
    for ratio in (0.0, 0.5):
        ours, theirs = against_poselib([ratio], _TRIALS, progress)[0, :, :, 2].T
        yield (
            f"estimate_pose, {ratio:.0%} outliers: PoseLib takes {theirs.mean() / ours.mean():.1f}"
            f" times our mean, {np.median(theirs) / np.median(ours):.1f} times our median and"
            f" {np.percentile(theirs, 99) / np.percentile(ours, 99):.1f} times our 99th percentile"
        )
    with tempfile.TemporaryDirectory(prefix="p1ac_ros_") as folder:
        map_file = Path(folder, "site.p1map")
        if coast:
            _near_the_start(site, wheeled.poses).save(map_file)
            share, fixed = coast(map_file, driven, wheels)
            yield f"the node, coasting: {share:.2f} of a core, with a fix in {fixed:.0%} of frames"
        if bag:
            yield f"map build: {_build_share(bag, map_file):.2f} of the drive's duration"
        room.save(map_file)
        first, later = (
            run.first_frame_seconds for run in measure_first_runs(map_file, walk.source)
        )
    yield (
        f"the first run: {first:.1f} s, or {first / unit:.0f} of the peer's frames;"
        f" a later one: {later:.1f} s"
    )


def _odometry(recording: Recording) -> list[Float2]:
    file = recording.source / "odometry.txt"
    poses = read_trajectory(file).at_each(np.array([frame.stamp for frame in recording.frames]))
    if not np.isfinite(poses).all():
        raise InputError(f"{file}: must have the camera's pose at every frame")
    return list(poses)


def _ours(site: OrientedPointMap, recording: Recording, wheels: Sequence[Float2 | None]) -> _Run:
    localizer = Localizer(site, recording.camera)

    def localize(image: Array, row: int) -> Float2 | None:
        return localizer.localize(image, recording.frames[row].stamp, wheels[row]).map_from_camera

    return _Run(recording, localize)


def _line(name: str, seconds: Float1, unit: float, score: Score | None = None) -> str:
    mean, (median, slowest) = 1000 * seconds.mean(), 1000 * np.percentile(seconds, [50, 99])
    text = (
        f"{name}: mean {mean:.1f} ms, median {median:.1f}, 99th percentile {slowest:.1f};"
        f" the peer's mean is {1000 * unit / mean:.1f} times that mean"
    )
    if score:
        text += f"; recall {score.recall:.1%}, median {100 * score.median_distance:.2f} cm"
        text += f", wrong {score.wrong}"
    return text


def _near_the_start(site: OrientedPointMap, fixes: Sequence[Float2 | None]) -> OrientedPointMap:
    first = next((pose for pose in fixes if pose is not None), np.eye(4))
    apart = np.array([np.linalg.norm(view.map_from_camera - first) for view in site.views])
    return with_views(site, apart <= np.sort(apart)[:_START_VIEWS].max())


def _build_share(bag: Path, map_file: Path) -> float:
    frames = open_source(bag, CameraChoice()).frames
    command = [sys.executable, "-m", "p1ac_ros", "map", "build", str(bag), "-o", str(map_file)]
    before = sum(os.times()[2:4])
    if (run := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise InputError(run.stderr.strip().removeprefix("Error: "))
    return (sum(os.times()[2:4]) - before) / (frames[-1].stamp - frames[0].stamp)
