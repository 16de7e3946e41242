"""Running a localizer over a recording, and the report of such a run."""

import json
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from p1ac_ros.io.recording import RecordedFrame, Recording
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.localization.calibration.freeze import FROZEN
from p1ac_ros.localization.localizer import Localizer, RigLocalizer
from p1ac_ros.localization.result import Result, State, without_features
from p1ac_ros.support.arrays import Float2, Mask1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike, read_text
from p1ac_ros.support.progress import Progress, silently
from p1ac_ros.support.timing import stage_seconds


@dataclass(frozen=True, eq=False)
class TimedResult:
    frame: RecordedFrame
    result: Result
    milliseconds: float  # in `Localizer.localize`
    stage_seconds: dict[str, float]


@dataclass(frozen=True, eq=False)
class Walk:
    """The frames of a report that have a fix or a continuous pose."""

    positions: Float2
    directions: Float2
    is_lost: Mask1
    unplaced: int  # lost frames that have neither


def timed_localize(
    localizer: Localizer | RigLocalizer,
    frame: RecordedFrame,
    image: Any,
    odom_from_camera: Float2 | None = None,
) -> TimedResult:
    """For a rig, `image` is the list of them."""
    start = time.perf_counter()
    with stage_seconds() as stages:
        result = localizer.localize(image, frame.stamp, odom_from_camera)
    milliseconds = 1000 * (time.perf_counter() - start)
    return TimedResult(frame, without_features(result), milliseconds, stages)


def localize_recording(
    localizer: Localizer | RigLocalizer,
    source: Recording | RigRecording,
    progress: Progress = silently,
    independent: bool = False,
    odometry: Mapping[RecordedFrame, Float2] | None = None,
) -> Iterator[TimedResult]:
    recording, given = RigRecording.of(source), 0
    for frame in progress(recording.timeline.frames, "Localizing"):
        if independent:
            localizer.reset()
        if imu := recording.imu:
            # Up to the first sample after the image, so that the turn is known until its stamp.
            due = int(np.searchsorted(imu.stamps_ns, frame.stamp_ns, side="right")) + 1
            for row in range(given, min(due, len(imu.stamps_ns))):
                stamp = int(imu.stamps_ns[row]) / 10**9
                localizer.add_imu(stamp, imu.angular_velocity[row], imu.linear_acceleration[row])
            given = max(given, due)
        images = recording.images(frame)
        shown = images[0] if isinstance(localizer, Localizer) else images
        yield timed_localize(localizer, frame, shown, (odometry or {}).get(frame))


def trajectory(
    outcomes: Sequence[TimedResult], recording: Recording, continuous: bool
) -> list[tuple[str, Float2]]:
    """Stamps and poses of the (first) camera's optical frame, in order: fixes, or continuous."""

    def pose_of(result: Result) -> Float2 | None:
        return (result.continuous if continuous and result.continuous else result).map_from_camera

    return [
        (outcome.frame.stamp_text, pose @ recording.camera_from_optical)
        for outcome in sorted(outcomes, key=lambda outcome: outcome.frame.stamp)
        if (pose := pose_of(outcome.result)) is not None
    ]


def lasting_warnings(outcomes: Sequence[TimedResult]) -> list[str]:
    """Those of the last frame, and a frozen camera at any time."""
    frozen = [FROZEN] * any(FROZEN in outcome.result.warnings for outcome in outcomes)
    return list(dict.fromkeys([*outcomes[-1].result.warnings, *frozen]))


def report(outcomes: Sequence[TimedResult], warnings: Sequence[str] = ()) -> dict[str, Any]:
    """What `p1ac localize --report` writes; docs/cli.md describes it."""
    results = [outcome.result for outcome in outcomes]
    states = Counter(result.state for result in results)
    median, slowest = np.percentile([outcome.milliseconds for outcome in outcomes], [50, 99])
    return {
        "frames": len(outcomes),
        "localized": len(outcomes) - states[State.LOST],
        "states": {state.value: states[state] for state in State},
        "solvers": dict(Counter(r.solver for r in results if r.solver).most_common()),
        "milliseconds": {"median": round(median, 3), "p99": round(slowest, 3)},
        "warnings": list(warnings),
        "per_frame": [
            {
                "stamp": outcome.frame.stamp,
                "image": outcome.frame.name,
                "state": outcome.result.state.value,
                "inliers": outcome.result.inliers,
                "solver": outcome.result.solver,
                "milliseconds": round(outcome.milliseconds, 3),
                "reason": outcome.result.reason,
                "source": outcome.result.continuous and outcome.result.continuous.source.value,
                "warnings": list(outcome.result.warnings),
                **_whereabouts(outcome.result),
            }
            for outcome in outcomes
        ],
    }


def _whereabouts(result: Result) -> dict[str, list[float] | None]:
    pose = result.map_from_camera
    if pose is None and result.continuous:
        pose = result.continuous.map_from_camera
    return {
        key: None if pose is None else pose[:3, column].round(4).tolist()
        for key, column in (("position", 3), ("direction", 2))
    }


@contextmanager
def reported_frames(path: PathLike) -> Iterator[list[dict[str, Any]]]:
    """From what `report` gave. Any other content shows as the block reads them."""
    text = read_text(path)
    try:
        yield json.loads(text)["per_frame"]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path}: is not a report of p1ac localize") from None


def read_walk(path: PathLike) -> Walk:
    with reported_frames(path) as frames:
        is_lost = np.array([State(frame["state"]) is State.LOST for frame in frames], bool)
        is_older = not any("position" in frame for frame in frames)
        rows = [] if is_older else [i for i, f in enumerate(frames) if f["position"] is not None]
        vectors = np.array([(frames[i]["position"], frames[i]["direction"]) for i in rows], float)
        vectors = vectors.reshape(len(rows), 2, 3)
        if not (frames and np.isfinite(vectors).all()):
            raise ValueError
    if is_older:
        raise InputError(
            f"{path}: is from an earlier release and has no positions; run p1ac localize again"
        )
    return Walk(vectors[:, 0], vectors[:, 1], is_lost[rows], len(frames) - len(rows))


def counts_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items()) or "none"
