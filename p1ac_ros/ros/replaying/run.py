"""A replay from start to end: start the nodes, wait for them, play, and collect the answers."""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from p1ac_ros.benchmarks.footprint import peak_megabytes, processor_seconds, resident_megabytes
from p1ac_ros.io.recording import Recording
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.player import Player
from p1ac_ros.ros.playlists import folder_playlist, with_odometry
from p1ac_ros.ros.replaying.answers import Answers
from p1ac_ros.ros.replaying.frames import ReplayedFrame
from p1ac_ros.ros.replaying.node_process import (
    TIME_TO_ANSWER,
    NodeProcess,
    Spinner,
    private_remappings,
)
from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.progress import Progress, silently


@dataclass(frozen=True)
class NodeMemory:
    resident_megabytes: float  # the median of the last pass
    peak_megabytes: float
    posed_share: float  # of the frames


def run(
    map_file: Path, recording: Recording, progress: Progress, in_lockstep: bool
) -> list[ReplayedFrame]:
    with _started(map_file, recording, has_map_server=True) as (player, answers, spinner, _):
        if in_lockstep:
            images = (entry for entry in player.steps() if entry.topic == "image")
            for frame, _ in zip(progress(recording.frames, "Playing"), images, strict=True):
                spinner.spin(TIME_TO_ANSWER, until=partial(answers.has, frame))
        else:
            player.play(1.0, progress, sleep=spinner.spin)
            spinner.spin(TIME_TO_ANSWER, until=partial(answers.has, recording.frames[-1]))
        return [answers.to(frame) for frame in recording.frames]


def measure_memory(
    map_file: Path, recording: Recording, has_map_server: bool, passes: int, progress: Progress
) -> NodeMemory:
    """The localizer's. Each pass starts with a jump, after which it has to relocalize."""
    with _started(map_file, recording, has_map_server) as (player, answers, spinner, localizer):
        samples: list[float] = []

        def sample_and_spin(seconds: float) -> None:
            if not seconds:  # once for each message
                samples.append(resident_megabytes(localizer))
            spinner.spin(seconds)

        for _ in range(passes):
            samples.clear()
            player.play(1.0, progress, sleep=sample_and_spin)
        poses = [answers.to(frame).map_from_camera for frame in recording.frames]
        posed_share = sum(pose is not None for pose in poses) / len(poses)
        peak = max(peak_megabytes(localizer), *samples)  # the kernel counts it only roughly
        return NodeMemory(statistics.median(samples), peak, posed_share)


def measure_coasting(
    map_file: Path, recording: Recording, odometry: Sequence[Float2]
) -> tuple[float, float]:
    """The localizer's share of a core, and that of frames with a fix, in the second half."""
    with _started(map_file, recording, False, odometry) as (player, answers, spinner, localizer):
        samples: list[tuple[float, float]] = []

        def sample_and_spin(seconds: float) -> None:
            if not seconds:
                samples.append((processor_seconds(localizer), time.monotonic()))
            spinner.spin(seconds)

        player.play(1.0, silently, sleep=sample_and_spin)
        (used_then, then), (used, now) = samples[len(samples) // 2], samples[-1]
        later = map(answers.to, recording.frames[len(recording.frames) // 2 :])
        fixed = statistics.mean(answer.map_from_camera is not None for answer in later)
        return (used - used_then) / (now - then), fixed


@contextmanager
def _started(
    map_file: Path, recording: Recording, has_map_server: bool, odometry: Sequence[Float2] = ()
) -> Iterator[tuple[Player, Answers, Spinner, int]]:
    """The last is the localizer's process id."""
    remappings = private_remappings()
    executables: dict[str, dict[str, object]] = {
        "p1ac_localizer": {"odom_frame_id": "odom" if odometry else "", "base_frame_id": ""}
    }
    map_reader = "p1ac_map_server" if has_map_server else "p1ac_localizer"
    executables.setdefault(map_reader, {})["map_file"] = str(map_file.absolute())
    with private_domain(), ExitStack() as stack:
        children = [
            stack.enter_context(closing(NodeProcess(name, parameters, remappings)))
            for name, parameters in executables.items()
        ]
        node = stack.enter_context(camera_node("p1ac_replay", remappings))
        playlist = folder_playlist(recording, "camera")
        playlist = with_odometry(playlist, "camera", odometry) if odometry else playlist
        player, answers = Player(node, playlist), Answers(node)
        spinner = stack.enter_context(closing(Spinner(node, children)))
        # The localizer subscribes to images once it has its map and its kernels.
        spinner.await_start(
            lambda: player.has_subscriber() and answers.are_connected(),
            lambda: answers.diagnostics,
        )
        yield player, answers, spinner, children[0].process.pid
