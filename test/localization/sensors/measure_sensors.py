"""Rigs, an IMU and wide lenses. Run it by hand, on a quiet machine:

PYTHONPATH=test python test/localization/sensors/measure_sensors.py rig imu lenses
PYTHONPATH=test python test/localization/sensors/measure_sensors.py street ../shared/scenes/street
"""

import functools
import sys
import time
from pathlib import Path

import numpy as np
from helpers import sensors

from p1ac_ros import Localizer, Rig, RigLocalizer
from p1ac_ros.geometry.poses import invert, rigid, transform
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.result import inlier_features_of
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.simulation import building
from p1ac_ros.support.images import to_grey

INDOORS, OUTDOORS = Tolerance(0.05, 5), Tolerance(0.25, 2)
BASELINE = 0.537  # KITTI's
WORLD, RNG = building.Building(), np.random.default_rng(1)


@functools.cache
def building_map(camera=building.CAMERA):
    return build_map(WORLD.mapping_images(camera))


def photo(pose, camera=building.CAMERA):
    return to_grey(WORLD.photograph(pose, RNG, camera=camera))


def report(name, results, truths, tolerance=INDOORS):
    score = Score.of([result.map_from_rig for result in results], truths, tolerance)
    lost = sum(result.state == "lost" for result in results)
    causes = {text.partition(": ")[0] for result in results for text in result.warnings}
    print(
        f"{name}: {len(results)} frames, {score.recall:.1%} right, {lost} without a fix, "
        f"{score.wrong} wrong, median {100 * score.median_distance:.2f} cm",
        *sorted(causes),
        sep="\n    ",
        flush=True,
    )


def covers(image):
    """A cap, a textured thing that is not in the map, and no image at all."""
    return {"black": 0 * image, "textured": image[::-1].copy(), "silent": None}


def rig():
    stamps, mountings = np.arange(160) / 15, building.RIG.rig_from_cameras
    truths = [sensors.patrol(stamp) for stamp in stamps]
    frames = [[photo(pose @ mounting) for mounting in mountings] for pose in truths]
    one, four = (
        Localizer(building_map(), building.CAMERA),
        RigLocalizer(building_map(), building.RIG),
    )
    seconds, results = [], []
    for stamp, images in zip(stamps, frames, strict=True):  # in turns, under the same load
        start, _, middle = time.perf_counter(), one.localize(images[0], stamp), time.perf_counter()
        results.append(four.localize(images, stamp))
        seconds.append((middle - start, time.perf_counter() - middle))
    report("four cameras", results, truths)
    for name, (single, all_four) in (
        ("median", np.median(seconds, 0)),
        ("mean", np.mean(seconds, 0)),
    ):
        print(f"    {name} {1e3 * all_four:.1f} ms, {all_four / single:.2f} times one camera's")
    for kind in covers(frames[0][0]):
        localizer = RigLocalizer(building_map(), building.RIG)
        shown = (
            [
                image if own == k // 20 % 4 else covers(image)[kind]
                for own, image in enumerate(images)
            ]
            for k, images in enumerate(frames)
        )
        report(f"three {kind}, in turn", list(map(localizer.localize, shown, stamps)), truths)


def street(scene):
    """The rig has the pairs that are not in the map. That is made of the right camera's other
    frames, or of every second left one."""
    left, right = (open_recording(Path(scene) / part) for part in ("map", "query"))
    left_from_right = rigid(np.eye(3), [BASELINE, 0, 0])
    stereo = Rig([left.camera, right.camera], [np.eye(4), left_from_right], ["left", "right"])
    pairs = [
        (one.stamp, [left.image(one), right.image(other)], truth @ invert(left_from_right))
        for one, other, truth in zip(
            left.frames, right.frames[::2], true_poses(right)[::2], strict=False
        )
    ]
    for source, views, chosen in (
        ("right 1, 3, 5", posed_images(right)[1::2], pairs),
        ("left 0, 4, 8", posed_images(left)[::2], pairs[1::2]),
        ("left 2, 6, 10", posed_images(left)[1::2], pairs[::2]),
    ):
        built = build_map(views)
        for name, is_covered in (
            ("neither", lambda _k, _own: False),
            ("left", lambda _k, own: own == 0),
            ("right", lambda _k, own: own == 1),
            ("each in turn", lambda k, own: own == k // 3 % 2),
        ):
            localizer = RigLocalizer(built, stereo)
            results = [
                localizer.localize(
                    [0 * i if is_covered(k, own) else i for own, i in enumerate(images)], stamp
                )
                for k, (stamp, images, _) in enumerate(chosen)
            ]
            report(
                f"map of {source}, {name} covered", results, [pair[2] for pair in chosen], OUTDOORS
            )


def imu():
    for exposure in (0.01, 0.02):
        stamps = np.arange(162) / 30
        images = [photo(sensors.exposed(sensors.whip_pans, t, exposure, 0.03)) for t in stamps]
        for step, has_imu in ((step, has) for step in (1, 2) for has in (False, True)):
            results, truths = [], []
            for first in range(step):
                localizer = Localizer(building_map(), building.CAMERA)
                samples = sensors.imu_samples(sensors.whip_pans, np.random.default_rng(0), -1)
                newest = -1.0
                for stamp, image in zip(stamps[first::step], images[first::step], strict=True):
                    while has_imu and newest < stamp:
                        newest, *measured = next(samples)
                        localizer.add_imu(newest, *measured)
                    results.append(localizer.localize(image, stamp))
                    truths.append(sensors.whip_pans(stamp))
            name = f"{1e3 * exposure:.0f} ms, {30 // step} Hz, {'with' if has_imu else 'without'}"
            report(name, results, truths)


def lenses():
    stamps = np.arange(80) / 7.5
    truths = [sensors.patrol(stamp) @ building.BASE_FROM_CAMERA for stamp in stamps]
    for wide in (building.FISHEYE, building.PANORAMA):
        for camera, mapper in ((wide, building.CAMERA), (building.CAMERA, wide)):
            localizer, results = Localizer(building_map(mapper), camera), []
            for k, (stamp, truth) in enumerate(zip(stamps, truths, strict=True)):
                if k % 4 == 0:
                    localizer.reset()
                results.append(localizer.localize(photo(truth, camera), stamp))
            report(f"{camera.model} in a map of {mapper.model}", results, truths)
            points = (inlier_features_of(result).position for result in results)
            depths = np.concatenate(
                [transform(invert(t), p)[:, 2] for t, p in zip(truths, points, strict=True)]
            )
            print(f"    {np.mean(depths < 0):.0%} of the inliers are beyond 90 degrees")


if __name__ == "__main__":
    if sys.argv[1] == "street":
        street(sys.argv[2])
    else:
        for part in sys.argv[1:]:
            {"rig": rig, "imu": imu, "lenses": lenses}[part]()
