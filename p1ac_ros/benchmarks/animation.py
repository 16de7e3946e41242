"""The README's animation of the demo: `make animation`, or run this module on a demo's folder."""

import sys
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from p1ac_ros.features.local_features import draw_affine_frames
from p1ac_ros.geometry.camera import Camera, project_points
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.localization.result import inlier_features_of
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.simulation.walks import FRAME_RATE, looking
from p1ac_ros.support.arrays import Array, Float2
from p1ac_ros.support.files import replacing
from p1ac_ros.support.overwriting import PICTURE

_OBSERVER = Camera(640, 480, 490.0, 490.0, 305.0, 275.0)
_OBSERVER_FROM_MAP = invert(looking((-3.3, -3.6, 4.6), 44, 34, 0))
_FRUSTUM = 0.35 * np.array([(0, 0, 0), (-4, -3, 6), (4, -3, 6), (4, 3, 6), (-4, 3, 6)]) / 6
_FRUSTUM_STROKE = [1, 2, 3, 4, 1, 0, 2, 3, 0, 4]
_NORMAL_LENGTH = 0.04
_BACKGROUND, _RAY, _INLIER = (30, 24, 20), (50, 95, 95), (0, 255, 255)  # BGR
_PATH, _WHITE = (70, 130, 255), (255, 255, 255)
_SUBPIXEL_BITS = 4
# These three keep the file under 2 MB.
_EVERY, _SIZE, _QUALITY = 3, (880, 330), 40


def save_animation(demo_folder: Path, path: Path) -> None:
    """The camera's image with its affine frames, beside the map with the estimated path."""
    room = OrientedPointMap.load(demo_folder / "room.p1map")
    query = open_recording(demo_folder / "query")
    localizer, backdrop = Localizer(room, query.camera), _map_picture(room)
    centres, pictures = [], []
    for number, frame in enumerate(query.frames):
        image = query.image(frame)
        result = localizer.localize(image, frame.stamp)
        if (pose := result.map_from_camera) is None:
            continue
        centres.append(pose[:3, 3])
        if number % _EVERY == 0:
            features = inlier_features_of(result)
            left = draw_affine_frames(image, features.pixel, features.frame)
            right = _with_camera(backdrop, pose, np.array(centres), features.position)
            _caption(left, f"Camera: {result.inliers} affine correspondences")
            _caption(right, "Map of oriented points, and the estimated path")
            both = cv2.resize(np.hstack([left, right]), _SIZE, interpolation=cv2.INTER_AREA)
            pictures.append(Image.fromarray(both[..., ::-1]))
    with replacing(path, PICTURE) as stream:
        pictures[0].save(
            stream,
            "WEBP",
            save_all=True,
            append_images=pictures[1:],
            duration=round(1000 * _EVERY / FRAME_RATE),
            quality=_QUALITY,
            method=6,
        )


def _map_picture(room: OrientedPointMap) -> Array:
    """Each point is a short stroke along its normal, coloured by that direction."""
    canvas = np.full((_OBSERVER.height, _OBSERVER.width, 3), _BACKGROUND, np.uint8)
    for position, normal in zip(room.positions, room.normals, strict=True):
        stroke = np.array([[position, position + _NORMAL_LENGTH * normal]])
        _draw(canvas, stroke, tuple((np.array([110, 90, 70]) + 110 * np.abs(normal)).tolist()))
    return canvas


def _with_camera(backdrop: Array, pose: Float2, centres: Float2, inliers: Float2) -> Array:
    canvas = backdrop.copy()
    rays = np.stack(np.broadcast_arrays(pose[:3, 3], inliers), axis=1)
    _draw(canvas, rays[::4], _RAY)
    _draw(canvas, rays[:, [1, 1]], _INLIER, 3)
    _draw(canvas, centres[None], _PATH, 3)
    _draw(canvas, transform(pose, _FRUSTUM)[None, _FRUSTUM_STROKE], _WHITE, 2)
    return canvas


def _draw(canvas: Array, lines: Array, colour: tuple[float, ...], thickness: int = 1) -> None:
    """`lines` is (L, N, 3), in the map."""
    in_observer = transform(_OBSERVER_FROM_MAP, lines.reshape(-1, 3))
    pixels = project_points(_OBSERVER, in_observer).reshape(len(lines), -1, 2)
    shown = pixels[np.isfinite(pixels).all(axis=(1, 2))] * 2**_SUBPIXEL_BITS
    curves = list(np.rint(shown).astype(np.int32))
    cv2.polylines(canvas, curves, False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)


def _caption(canvas: Array, text: str) -> None:
    canvas[:34] = _BACKGROUND
    cv2.putText(canvas, text, (10, 24), cv2.FONT_HERSHEY_SIMPLEX, 0.7, _WHITE, 1, cv2.LINE_AA)


if __name__ == "__main__":
    save_animation(Path(sys.argv[1]), Path(sys.argv[2]))
