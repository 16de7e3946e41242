"""The figures of docs/drives.md. Not a test: it takes minutes, and some of it times.

PYTHONPATH=test python test/mapping/measure_drives.py drift ../shared/scenes/street 0.5 4
"""

import contextlib
import dataclasses
import io
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from helpers.driving import TOUR, drifted, frame_numbers, write_drive
from helpers.mapping import poses_of

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.cli.main import main as p1ac
from p1ac_ros.experiments.alignment import align
from p1ac_ros.experiments.scoring import Score, Tolerance, true_poses
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA, DAYS, Building
from p1ac_ros.simulation.drives import LAP, driven, site, wheel_odometry
from p1ac_ros.simulation.walks import photograph

SCRATCH = tempfile.TemporaryDirectory()


def run(*arguments):
    """The map that a command writes, and the processor time that it took."""
    output, start = Path(SCRATCH.name, f"{time.time_ns()}.p1map"), time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        p1ac(["map", *map(str, arguments), "-o", str(output)], standalone_mode=False)
    return output, OrientedPointMap.load(output), time.process_time() - start


def localized(built, camera, stamps, images):
    localizer = Localizer(built, camera)
    return [localizer.localize(*each).map_from_camera for each in zip(images, stamps, strict=True)]


def of_query(built, scene):
    query = open_recording(scene / "query")
    stamps, images = [f.stamp for f in query.frames], map(query.image, query.frames)
    return localized(built, query.camera, stamps, images), true_poses(query)


def text(poses, truth, tolerance):
    score = Score.of(poses, truth, tolerance)
    fixes, median = (
        f"{np.isfinite(score.distance).sum()} of {len(poses)}",
        100 * np.median(score.distance),
    )
    return f"fixes {fixes}, recall {score.recall:.1%}, wrong {score.wrong}, {median:.1f} cm"


@click.group()
def main():
    pass


@main.command()
@click.argument("scene", type=Path)
@click.argument("tolerance", type=(float, float))
@click.option("--seeds", default=5)
def drift(scene, tolerance, seeds):
    """A real scene's map from odometry, scored after one rigid fit."""
    images, tolerance = posed_images(open_recording(scene / "map")), Tolerance(*tolerance)
    for seed in range(seeds):
        poses = drifted(poses_of(images), np.random.default_rng(seed))
        rough = [
            dataclasses.replace(i, map_from_camera=p) for i, p in zip(images, poses, strict=True)
        ]
        found, truth = of_query(build_map(rough, refine=True), scene)
        rows = [row for row, pose in enumerate(found) if pose is not None]
        fit = align(
            np.array([found[r] for r in rows]), np.array(truth)[rows], tolerance, with_scale=False
        )
        placed = [None if pose is None else fit(pose[None])[0] for pose in found]
        print(seed, text(placed, truth, tolerance), flush=True)


@main.command()
@click.option("--laps", default=1)
@click.option("--step", default=0.2, help="Metres from frame to frame.")
@click.option("--seeds", default=1)
def loop(laps, step, seeds):
    """The rendered site's map, from a bag."""
    corners = np.array([LAP[0], *LAP[1:-1] * laps, LAP[-1]])
    corners[1:-1] += np.random.default_rng(1).uniform(-0.25, 0.25, corners[1:-1].shape)
    base = driven(corners, step, step / 2)
    world, rng, truth = site(), np.random.default_rng(0), base @ BASE_FROM_CAMERA
    images = [photograph(world, CAMERA, pose, rng)[..., 1] for pose in truth]
    for seed in range(seeds):
        odometry = wheel_odometry(base, np.random.default_rng(seed), np.radians(-0.65))
        bag = write_drive(Path(SCRATCH.name, f"{seed}.mcap"), images, odometry)
        _, built, seconds = run("build", bag)
        errors = base[0] @ poses_of(built.views) - truth[frame_numbers(built.views)]
        off = np.linalg.norm((base[0] @ odometry[-1] - base[-1])[:3, 3])
        distances = np.linalg.norm(errors[:, :3, 3], axis=1)
        print(
            f"{len(base)} frames, {len(errors)} views, {seconds:.0f} s; odometry ends {off:.1f} m "
            f"off, the map {distances[-1]:.2f} m; worst view {distances.max():.2f} m",
            flush=True,
        )


@main.command()
@click.argument("part", type=Path)
@click.argument("whole", type=Path)
@click.argument("tolerance", type=(float, float))
def extend(part, whole, tolerance):
    """A real scene's partial map, extended twice with the whole scene's map images."""
    file, built, _ = run("build", part / "map")
    for _ in range(3):
        print(len(built.views), "views:", text(*of_query(built, whole), Tolerance(*tolerance)))
        if len(list(Path(SCRATCH.name).iterdir())) < 3:
            file, built, _ = run("extend", file, whole / "map")


@main.command()
def days():
    """The building's map on other days, as it is extended with a drive on each."""
    building, rng, tolerance = Building(), np.random.default_rng(0), Tolerance(0.05, 5)
    build_map(building.mapping_images()).save(file := Path(SCRATCH.name, "first.p1map"))
    first = latest = OrientedPointMap.load(file)
    visit, later = (
        driven(TOUR + shift, 1 / 15, 1 / 15) for shift in (0, rng.uniform(-0.15, 0.15, TOUR.shape))
    )
    truth, stamps, queries = later @ BASE_FROM_CAMERA, np.arange(len(later)) / 15, {}

    def report(name, built):
        found = localized(built, CAMERA, stamps, queries[name])
        print(f"  {name}, {len(built.views)} views:", text(found, truth, tolerance), flush=True)

    for name, building.day in DAYS.items():
        queries[name] = [building.photograph(p, rng, s) for p, s in zip(truth, stamps, strict=True)]
        report(name, first)
        if name != "first":
            images = (building.photograph(pose, rng) for pose in visit @ BASE_FROM_CAMERA)
            odometry = wheel_odometry(visit, rng, np.radians(0.8))
            bag = write_drive(Path(SCRATCH.name, f"{name}.mcap"), images, odometry)
            file, latest, _ = run("extend", file, bag)
            report(name, latest)
    print("At the end:")
    for name in DAYS:
        report(name, latest)


if __name__ == "__main__":
    main()
