"""Maps from drives. Not a test: it takes minutes, and some of it times.

PYTHONPATH=test python test/mapping/measure_drives.py drift ../shared/scenes/street 0.5 4
"""

import contextlib
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from helpers.drives import LAP, driven, site, wheel_odometry
from helpers.driving import TOUR, drifted, frame_numbers, write_drive
from helpers.mapping import poses_of

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.cli.main import main as p1ac
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.reports.alignment import align
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA, DAYS, Building
from p1ac_ros.simulation.walks import photograph
from p1ac_ros.support.images import encode_jpeg, to_grey

SCRATCH = tempfile.TemporaryDirectory()


def run(*arguments):
    """The map that a command writes, and the processor time that it took."""
    output, start = Path(SCRATCH.name, f"{time.time_ns()}.p1map"), time.process_time()
    with contextlib.redirect_stdout(sys.stderr):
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


def after_a_fit(built, scene, tolerance):
    found, truth = of_query(built, scene)
    rows = [row for row, pose in enumerate(found) if pose is not None]
    pairs = np.array([found[row] for row in rows]), np.array(truth)[rows]
    fit, free = (align(*pairs, tolerance, with_scale=scales) for scales in (False, True))
    placed = [None if pose is None else fit(pose[None])[0] for pose in found]
    return f"{text(placed, truth, tolerance)}, {1 / free.scale - 1:+.1%} in scale"


@click.group()
def main():
    pass


@main.command()
@click.argument("scene", type=Path)
@click.argument("tolerance", type=(float, float))
@click.option("--seeds", default=5)
@click.option("--each-axis", is_flag=True, help="Noise across each step too.")
def drift(scene, tolerance, seeds, each_axis):
    """A real scene's map from odometry, scored after one rigid fit."""
    images, tolerance = posed_images(open_recording(scene / "map")), Tolerance(*tolerance)
    for seed in range(seeds):
        poses = drifted(poses_of(images), np.random.default_rng(seed), each_axis=each_axis)
        rough = [
            dataclasses.replace(i, map_from_camera=p) for i, p in zip(images, poses, strict=True)
        ]
        print(seed, after_a_fit(build_map(rough, refine=True), scene, tolerance), flush=True)


@main.command()
@click.argument("source", type=Path)
@click.argument("scene", type=Path)
@click.argument("tolerance", type=(float, float))
@click.argument("options", nargs=-1)
def trouble(source, scene, tolerance, options):
    """The same for any source, with options of map build after a --."""
    print(after_a_fit(run("build", source, *options)[1], scene, Tolerance(*tolerance)))


@main.command()
@click.option("--laps", default=1)
@click.option("--step", default=0.2, help="Metres from frame to frame.")
@click.option("--seeds", default=1)
@click.option("--back", is_flag=True, help="Along three sides, and back the same way.")
def loop(laps, step, seeds, back):
    """The rendered site's map, from a bag."""
    corners = np.array([*LAP[:4], *LAP[2::-1]] if back else [LAP[0], *LAP[1:-1] * laps, LAP[-1]])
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


def report_passes(source, count, score):
    """In a process of its own, for its peak memory."""
    output = Path(SCRATCH.name, f"{count}.p1map")
    command = [sys.executable, "-m", "p1ac_ros", "map", "build", source, "-o", output]
    usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)[2]
    built = OrientedPointMap.load(output)
    print(
        f"{count} passes: {len(built.views)} views, {output.stat().st_size / 1e6:.1f} MB, "
        f"{usage.ru_maxrss / 1e3:.0f} MB of memory, {usage.ru_utime:.0f} s; {score(built)}",
        flush=True,
    )


@main.command()
@click.argument("scene", type=Path)
@click.argument("tolerance", type=(float, float))
def passes(scene, tolerance):
    """A real scene's map from its images once, and from ten copies with noise of their own."""
    images, rng = posed_images(open_recording(scene / "map")), np.random.default_rng(0)
    for count in (1, 10):
        (folder := Path(SCRATCH.name, str(count))).mkdir()
        images[0].camera.save(folder / "camera.yaml")
        stamps = [f"{1000 + number}.0" for number in range(count * len(images))]
        for stamp, image in zip(stamps, images * count, strict=True):
            grey = to_grey(image.read_image())
            noisy = np.clip(grey + rng.normal(0, 2, grey.shape), 0, 255).astype(np.uint8)
            (folder / f"{stamp}.jpg").write_bytes(encode_jpeg(noisy, 95))
        (folder / "rgb.txt").write_text("".join(f"{stamp} {stamp}.jpg\n" for stamp in stamps))
        write_trajectory(
            folder / "groundtruth.txt", zip(stamps, poses_of(images * count), strict=True)
        )
        report_passes(folder, count, lambda b: text(*of_query(b, scene), Tolerance(*tolerance)))


@main.command()
def laps():
    """The same for a bag of a room of the building, with each lap's corners elsewhere."""
    building, rng = Building(), np.random.default_rng(0)
    corners = np.array([(1.2, 1.2), (3.4, 1.4), (3.4, 3.2), (1.2, 3.0)])

    def drive(count, step):
        ways = np.tile(corners, (count + 1, 1))[: 4 * count + 2]
        base = driven(ways + rng.uniform(-0.15, 0.15, ways.shape), step, step)
        return base, [building.photograph(pose, rng) for pose in base @ BASE_FROM_CAMERA]

    query, shown = drive(1, 1 / 15)
    for count in (1, 10):
        base, images = drive(count, 0.15)
        odometry = base[0] @ wheel_odometry(base, rng, np.radians(0.8))
        bag = write_drive(Path(SCRATCH.name, f"{count}.mcap"), images, odometry)
        stamps, truth = np.arange(len(query)) / 15, query @ BASE_FROM_CAMERA
        report_passes(
            bag,
            count,
            lambda b, s=stamps, t=truth: text(localized(b, CAMERA, s, shown), t, Tolerance(0.1, 2)),
        )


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
