"""Recall with troubles drawn onto a recording's first frames, for docs/benchmarks.md.

python test/localization/measure_troubles.py MAP QUERY [FRAMES]
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from helpers.troubles import TROUBLES

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.io.recording import open_recording
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses


def main(map_file, folder, count="120"):
    built, query = OrientedPointMap.load(map_file), open_recording(folder)
    frames = query.frames[: int(count)]
    images = [(query.image(frame), frame.stamp - frames[0].stamp) for frame in frames]
    for name, draw in TROUBLES.items():
        localizer = Localizer(built, query.camera)
        poses = [localizer.localize(draw(image, t), t).map_from_camera for image, t in images]
        score = Score.of(poses, true_poses(query)[: len(frames)], Tolerance(0.05, 5))
        median = 100 * score.median_distance
        print(f"{name}: {score.recall:.1%} right, median {median:.2f} cm, {score.wrong} wrong")


if __name__ == "__main__":
    main(*sys.argv[1:])
