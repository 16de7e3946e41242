"""Giving posed images their depth and normals from a mesh or a cloud of the scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, to_bearings
from p1ac_ros.mapping.depth.mesh_file import read_surface
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.posed_image import PosedImage, Surface
from p1ac_ros.support.arrays import Float1, Float2, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

_PROBES = (np.mgrid[:24, :24].reshape(2, -1).T + 0.5) / 24  # across an image


def with_mesh(images: Sequence[PosedImage], path: PathLike, scale: float = 1) -> list[PosedImage]:
    """The images, with the file's mesh or cloud in place of any depth images.

    If their poses were multiplied by `scale`, the file may be in the unit before that or after.
    """
    given = read_surface(path)

    def is_seen(surface: Surface, image: PosedImage) -> bool:
        pixels = _PROBES * (image.camera.width, image.camera.height)
        lifted = lift_by_surface(surface, image.camera, image.map_from_camera, pixels)
        return len(lifted.normals) > 0

    readings = (given,) if scale == 1 else (given, _Scaled(given, scale))
    surfaces = tuple(each for each in readings if any(is_seen(each, image) for image in images))
    if images and not surfaces:
        raise InputError(f"{path}: no image sees it; it must be in the poses' frame and units")
    return [replace(image, read_depth=None, surfaces=surfaces) for image in images]


@dataclass(frozen=True)
class _Scaled:
    surface: Surface
    scale: float

    def lift(self, origin: Float1, rays: Float2, focal_px: float) -> tuple[Index1, Float2, Float2]:
        rows, points, normals = self.surface.lift(origin / self.scale, rays, focal_px)
        return rows, points * self.scale, normals


def lift_by_surface(
    surface: Surface, camera: Camera, map_from_camera: Float2, pixels: Float2
) -> Points:
    """In the map's frame."""
    rays = to_bearings(camera, pixels)[0] @ map_from_camera[:3, :3].T
    seen = np.flatnonzero(np.isfinite(rays[:, 0]))
    rows, points, normals = surface.lift(map_from_camera[:3, 3], rays[seen], focal_px(camera))
    return Points.of_rows(len(pixels), seen[rows], points, normals)
