"""Giving posed images their depth and normals from a mesh or a cloud of the scene."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.mapping.depth.mesh_file import read_surface
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.posed_image import PosedImage, Surface
from p1ac_ros.support.arrays import Float2, unit_rows
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

_PROBES = (np.mgrid[:24, :24].reshape(2, -1).T + 0.5) / 24  # across an image


def with_mesh(images: Sequence[PosedImage], path: PathLike) -> list[PosedImage]:
    """The images, with the file's mesh or cloud in place of any depth images."""
    surface = read_surface(path)

    def sees_it(image: PosedImage) -> bool:
        pixels = _PROBES * (image.camera.width, image.camera.height)
        return (
            len(lift_by_surface(surface, image.camera, image.map_from_camera, pixels).normals) > 0
        )

    if images and not any(map(sees_it, images)):
        raise InputError(f"{path}: no image sees it; it must be in the poses' frame and units")
    return [replace(image, read_depth=None, surface=surface) for image in images]


def lift_by_surface(
    surface: Surface, camera: Camera, map_from_camera: Float2, pixels: Float2
) -> Points:
    """In the map's frame."""
    rays = unit_rows(homogeneous(to_normalized(camera, pixels)[0]) @ map_from_camera[:3, :3].T)
    lifted = surface.lift(map_from_camera[:3, 3], rays, focal_px(camera))
    return Points.of_rows(len(pixels), *lifted)
