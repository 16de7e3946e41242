"""The shots of a rig that go into a map, and their views."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from p1ac_ros.io.keyframes import choose_keyframes
from p1ac_ros.io.recording import RecordedFrame
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.mapping.posed_image import Mounting, PosedImage
from p1ac_ros.support.progress import Progress

_NEAR = 0.5  # seconds, within which a shot of more cameras makes one of fewer needless


def keyframes_of(
    recording: RigRecording, frames: Sequence[RecordedFrame], progress: Progress
) -> list[RecordedFrame]:
    """Whole shots, so that a stereo pair stays one. The first camera of each judges it."""
    by_cameras: dict[frozenset[int], list[RecordedFrame]] = {}
    for frame in frames:
        cameras = frozenset(k for k, own in enumerate(recording.shots[frame]) if own)
        by_cameras.setdefault(cameras, []).append(frame)
    candidates: set[RecordedFrame] = set()
    for cameras, own in by_cameras.items():
        fuller = [f.stamp for more, each in by_cameras.items() if more > cameras for f in each]
        times, stamps = np.sort(fuller), np.array([frame.stamp for frame in own])
        before, after = np.searchsorted(times, [stamps - _NEAR, stamps + _NEAR])
        candidates.update(f for f, is_alone in zip(own, before == after, strict=True) if is_alone)
    kept: set[RecordedFrame] = set()
    for k, each in enumerate(recording.recordings):
        if led := [f for f in frames if f in candidates and recording.shots[f][k] is f]:
            kept.update(choose_keyframes(led, each, progress))
    return [frame for frame in frames if frame in kept]


def rig_views(
    recording: RigRecording, frames: Sequence[RecordedFrame], of_first: Sequence[PosedImage]
) -> list[PosedImage]:
    """`of_first` has the first camera's pose and depth at each shot, even one that it missed."""
    if len(recording.recordings) == 1:
        return list(of_first)
    rig, views = recording.rig, []
    for number, (frame, first) in enumerate(zip(frames, of_first, strict=True)):
        for k, own in enumerate(recording.shots[frame]):
            if own is not None:
                mount = rig.rig_from_cameras[k]
                views.append(
                    PosedImage(
                        f"{rig.names[k].strip('/')}/{own.name}",
                        rig.cameras[k],
                        first.map_from_camera @ mount,
                        partial(recording.recordings[k].image, own),
                        first.read_depth if k == 0 else None,
                        mounting=Mounting(number, mount),
                        read_mask=recording.recordings[k].read_mask,
                    )
                )
    return views
