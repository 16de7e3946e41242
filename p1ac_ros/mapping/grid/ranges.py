"""Fans from range sensors, at the poses that the localizer gives their recording's keyframes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.camera import Camera, depths_of, focal_px, to_bearings
from p1ac_ros.geometry.poses import transform
from p1ac_ros.mapping.adjustment.factor_graph import Anchor
from p1ac_ros.mapping.grid.occupancy import Fan
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.arrays import Float1, Float2, Mask1, Single2
from p1ac_ros.support.progress import Progress

_RAY, _BIN = math.radians(0.25), math.radians(0.75)  # between the depths used, and a fan's rays
# What is this near to the floor is floor: a rug, and for each metre a pose's and a sensor's error.
_FLAT, _FLAT_SLOPE = 0.03, 0.012


@dataclass(frozen=True, eq=False)
class Scan:
    """In the frame of the camera, when it took the keyframe."""

    origin: Float1
    ends: Float2
    is_hit: Mask1


def range_fans(
    images: Sequence[PosedImage],
    scans: Mapping[int, Scan],
    fixes: Sequence[Anchor],
    heights: tuple[float, float],
    progress: Progress,
) -> Iterator[Fan]:
    """The `heights` are the floor's and that of the robot's top."""
    for fix in progress(fixes, "Reading the ranges"):
        pose, image = fix.map_from_camera, images[fix.view]
        if scan := scans.get(fix.view):
            origin = transform(pose, scan.origin[None])[0, :2]
            x, y = (transform(pose, scan.ends)[:, :2] - origin).T
            yield Fan.of(origin, np.arctan2(y, x), np.hypot(x, y), scan.is_hit)
        if image.read_depth:
            yield _depth_fan(image.camera, image.read_depth(), pose, *heights)


def _depth_fan(camera: Camera, depth: Single2, pose: Float2, floor: float, top: float) -> Fan:
    """To the nearest obstacle or drop in each direction, and else to the farthest floor."""
    stride = max(round(focal_px(camera) * _RAY), 1)
    pixels = stride * np.argwhere(depth[::stride, ::stride] > 0)[:, ::-1]
    rays, above = to_bearings(camera, pixels)[0], pose[2, 3] - floor
    lengths = depth[pixels[:, 1], pixels[:, 0]] / depths_of(camera, rays)
    x, y, z = pose[:3, :3] @ (rays * lengths[:, None])[np.isfinite(lengths)].T
    ranges, middle = np.hypot(x, y), math.atan2(pose[1, 2], pose[0, 2])
    is_floor = np.abs(z + above) < _FLAT + _FLAT_SLOPE * ranges
    is_drop = ~is_floor & (z < -above)
    ranges[is_drop] *= above / -z[is_drop]  # where the floor should have been
    is_obstacle = ~is_floor & (pose[2, 3] + z < top)
    count = round(math.tau / _BIN)
    bins = ((np.arctan2(y, x) - middle + math.pi) / _BIN).astype(int) % count
    nearest, farthest = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(nearest, bins[is_obstacle], ranges[is_obstacle])
    np.maximum.at(farthest, bins[is_floor], ranges[is_floor])
    azimuths, is_hit = middle - math.pi + _BIN * (np.arange(count) + 0.5), np.isfinite(nearest)
    return Fan.of(pose[:2, 3], azimuths, np.where(is_hit, nearest, farthest), is_hit)
