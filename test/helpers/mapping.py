"""Inputs for maps of the rendered room, and measures of what was built from them."""

import dataclasses
import shutil

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import rigid
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.simulation.room import BOXES


def shortened(source, target, frames):
    """A copy of a TUM-layout folder, with only its first frames."""
    lines = (source / "rgb.txt").read_text().splitlines(True)
    kept = [line for line in lines if not line.startswith("#")][:frames]
    (target / "rgb").mkdir(parents=True)
    for name in ("camera.yaml", "groundtruth.txt", *(line.split()[1] for line in kept)):
        shutil.copyfile(source / name, target / name)
    (target / "rgb.txt").write_text("".join(kept))
    return target


def score_of(trajectory_file, query_folder, tolerance=Tolerance(0.02, 0.5)):  # noqa: B008
    query, trajectory = open_recording(query_folder), read_trajectory(trajectory_file)
    found = dict(zip(trajectory.stamps, trajectory.map_from_camera, strict=True))
    return Score.of([found.get(f.stamp) for f in query.frames], true_poses(query), tolerance)


def surface_errors(built):
    """Each point's distance to the nearest face of the room, and its normal's angle to that."""
    points = built.positions[:, None]
    outside = np.maximum(np.maximum(BOXES[:, 0] - points, points - BOXES[:, 1]), 0)
    gaps = np.abs(points[:, :, None] - BOXES) + np.linalg.norm(outside, axis=2)[:, :, None, None]
    gaps = gaps.reshape(len(points), -1)
    box, side, axis = np.unravel_index(gaps.argmin(axis=1), BOXES.shape)
    facing = np.where((side == 1) == (box > 0), 1, -1)
    cosines = facing * built.normals[np.arange(len(points)), axis]
    return gaps.min(axis=1), np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def poses_of(views):
    return np.array([view.map_from_camera for view in views])


def roughened(images, rng, shift=0.04, turn_deg=0.8):
    """With errors that no change of frame or scale would lessen."""
    centres = poses_of(images)[:, :3, 3]
    arms = centres - centres.mean(axis=0)
    motions = [np.tile(axis, (len(arms), 1)) for axis in np.eye(3)]
    motions += [arms, *(np.cross(axis, arms) for axis in np.eye(3))]
    motions = np.reshape(motions, (7, -1)).T
    shifts = rng.normal(0, shift, centres.size)
    shifts = (shifts - motions @ np.linalg.lstsq(motions, shifts, rcond=None)[0]).reshape(-1, 3)
    turns = rng.normal(0, np.radians(turn_deg), centres.shape)
    turns = Rotation.from_rotvec(turns - turns.mean(axis=0)).as_matrix()
    return [
        dataclasses.replace(image, map_from_camera=rigid(turn @ image.map_from_camera[:3, :3], at))
        for image, turn, at in zip(images, turns, centres + shifts, strict=True)
    ]
