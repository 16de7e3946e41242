"""A part of the rendered room, mapped and localized in through the commands."""

import shutil

from p1ac_ros.experiments.scoring import Score, Tolerance, true_poses
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import read_trajectory


def shortened(source, target, frames):
    folder = shutil.copytree(source, target)
    (folder / "rgb.txt").write_text(
        "".join((source / "rgb.txt").read_text().splitlines(True)[:frames])
    )
    return folder


def score_of(trajectory_file, query_folder, tolerance=Tolerance(0.02, 0.5)):  # noqa: B008
    query, trajectory = open_recording(query_folder), read_trajectory(trajectory_file)
    found = dict(zip(trajectory.stamps, trajectory.map_from_camera, strict=True))
    return Score.of([found.get(f.stamp) for f in query.frames], true_poses(query), tolerance)
