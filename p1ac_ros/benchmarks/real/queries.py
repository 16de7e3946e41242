"""A scene's queries, as far as their features and retrieved views."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.frames import CameraImage, RigLayout
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.preprocessing import Preprocessor
from p1ac_ros.reports.scoring import true_poses
from p1ac_ros.support.arrays import Index1
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.progress import Progress

THRESHOLD_PX = 4.0

_FEATURES = 2000


@dataclass(frozen=True, eq=False)
class Query:
    layout: RigLayout
    image: CameraImage
    features: Features
    ranked_views: Index1


class Queries:
    """At most `most` of a scene's queries, at even steps."""

    def __init__(self, scene: Path, most: int | None) -> None:
        self.name = scene.name or scene.resolve().name
        self._recording = open_recording(scene / "query")
        truths = true_poses(self._recording)
        count = min(len(truths), most or len(truths))
        self._chosen = (np.arange(count) * len(truths) // count).tolist()
        self.truths = [truths[number] for number in self._chosen]

    def detected(self, index: MapIndex, progress: Progress) -> Iterator[Query]:
        recording = self._recording
        preprocessor = Preprocessor(Rig([recording.camera], [np.eye(4)]), [None], index.focal_px)
        compile_kernels()
        for number in progress(self._chosen, self.name):
            frame = preprocessor.frame([recording.image(recording.frames[number])], 0.0, None)
            grey = frame.images[0].pyramid.image
            features = index.detect(grey, _FEATURES, None, 0)
            yield Query(frame.layout, frame.images[0], features, index.ranked_views(grey, features))
