"""A large map, made of a real one and of copies that show other places, against the real one."""

import math
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from p1ac_ros.benchmarks.footprint import peak_megabytes
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.features.extractors import FEATURE_TYPES
from p1ac_ros.features.retrieval import retrieval_vector
from p1ac_ros.io.recording import Recording, open_recording
from p1ac_ros.localization.localizer import Localizer, index_of
from p1ac_ros.mapping.reduction.quantization import rounded_retrieval
from p1ac_ros.maps.editing import joined
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.reports.runs import TimedResult, timed_localize
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.progress import Progress, silently

_FRAMES_PER_TURN = 10
_RELOCALIZED_STEP = 5
_FIRST_FRAMES = 30


def site_around(
    real: OrientedPointMap, places: int, progress: Progress = silently
) -> OrientedPointMap:
    """The places lie side by side on a grid. The real one is the middle one, and does not move."""
    check_cameras([view.camera for view in real.views] * places)
    low, high = np.percentile(real.positions, [1, 99], axis=0)
    centres = np.array([view.map_from_camera[:3, 3] for view in real.views])
    extent = np.ptp(np.vstack([low, high, centres]), axis=0)
    steps, side = np.diag(np.ceil(extent))[np.argsort(extent)[1:]], math.ceil(math.sqrt(places))
    cells = np.column_stack(np.divmod(np.arange(places), side))
    middle = int(np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin())
    return joined(
        *(
            real if k == middle else _other_place(real, (cells[k] - cells[middle]) @ steps, k)
            for k in progress(range(places), "Copying")
        )
    )


def _other_place(real: OrientedPointMap, shift: Float1, seed: int) -> OrientedPointMap:
    """Its descriptors have their bytes in another order, so they match those of no other place."""
    seen, to_unit = real.observations, FEATURE_TYPES[real.feature_type].unit_descriptors
    order = np.random.default_rng(seed).permutation(seen.descriptor.shape[1])
    descriptors = seen.descriptor.take(order, axis=1)
    radii = np.abs(np.linalg.det(seen.frame)) ** 0.5
    starts = parts_of(real).catalogue.view_start
    vectors = [
        retrieval_vector(to_unit(descriptors[rows]), radii[rows], real.vocabulary)
        for rows in map(slice, starts, starts[1:])
    ]
    move = np.zeros((4, 4))
    move[:3, 3] = shift
    views = tuple(
        replace(view, map_from_camera=view.map_from_camera + move, retrieval=vector)
        for view, vector in zip(real.views, rounded_retrieval(np.array(vectors)), strict=True)
    )
    observations = replace(seen, descriptor=descriptors)
    return replace(real, views=views, positions=real.positions + shift, observations=observations)


def compare_sizes(
    files: dict[str, Path], query: Recording, tolerance: Tolerance, progress: Progress
) -> list[Row]:
    """A column for each of two map files, and the second's figures over the first's."""
    columns: dict[str, dict[str, float]] = {name: {} for name in files}
    localizers, truths = {}, true_poses(query)
    for name, path in files.items():
        localizers[name] = Localizer(loaded := OrientedPointMap.load(path), query.camera)
        columns[name] |= {
            "views": len(parts_of(loaded).catalogue.names),
            "file, MB": path.stat().st_size / 1e6,
        }
    for kind, step in (("tracked", 1), ("relocalized", _RELOCALIZED_STEP)):
        frames, outcomes = query.frames[::step], {name: list[TimedResult]() for name in files}
        for first in progress(range(0, len(frames), _FRAMES_PER_TURN), kind.capitalize()):
            turn = [(f, query.image(f)) for f in frames[first : first + _FRAMES_PER_TURN]]
            for name, localizer in localizers.items():
                for frame, image in turn:
                    if step > 1:
                        localizer.reset()
                    outcomes[name].append(timed_localize(localizer, frame, image))
        for name, own in outcomes.items():
            score = Score.of([o.result.map_from_camera for o in own], truths[::step], tolerance)
            columns[name] |= {
                f"{kind}: median ms": float(np.median([o.milliseconds for o in own])),
                f"{kind}: recall": score.recall,
                f"{kind}: wrong": score.wrong,
            }
    for name, path in files.items():
        columns[name] |= _footprint(path, query.source)
    small, large = columns.values()
    return [
        {
            "": figure,
            **{name: column[figure] for name, column in columns.items()},
            "ratio": round(large[figure] / small[figure], 2) if small[figure] else "",
        }
        for figure in small
    ]


def _footprint(map_file: Path, query: Path) -> dict[str, float]:
    command = [sys.executable, "-m", __name__, str(map_file), str(query)]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    names = "start-up, s", "memory, MB", "memory once every view is read, MB"
    return dict(zip(names, map(float, output.split()), strict=True))


def _run(map_file: str, query: str) -> None:
    recording, started = open_recording(query), time.perf_counter()
    localizer = Localizer(OrientedPointMap.load(map_file), recording.camera)
    seconds = time.perf_counter() - started
    for frame in recording.frames[:_FIRST_FRAMES]:
        localizer.localize(recording.image(frame), frame.stamp)
    at_first, index = peak_megabytes(), index_of(localizer)
    for view in range(len(index.cameras)):
        index.observations_of(view)
        if view < (index.decoded.cache_info().maxsize or 0):
            index.decoded(view)
    print(seconds, at_first, peak_megabytes())


if __name__ == "__main__":
    _run(*sys.argv[1:])
