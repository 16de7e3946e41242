"""Two different camera paths through the room: one to map it, one to localize."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.simulation.room import EVEN_LIGHT, Light, Room
from p1ac_ros.support.arrays import Array, Float2, Float3
from p1ac_ros.support.files import make_folder, write_bytes, write_text
from p1ac_ros.support.images import encode_jpeg
from p1ac_ros.support.progress import Progress, silently

MAP_CAMERA = Camera(640, 480, 500.0, 500.0, 319.5, 239.5)
QUERY_CAMERA = Camera(640, 480, 530.0, 528.0, 324.0, 236.0, (-0.22, 0.07, 0.0006, -0.0004, 0.0))
FRAME_RATE = 30.0

_FIRST_STAMP = 1000.0
_JPEG_QUALITY = 95
_QUERY_SECONDS = 6.0
_LEVEL_FROM_OPTICAL = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def looking(position: tuple[float, float, float], yaw: float, pitch: float, roll: float) -> Float2:
    """`map_from_camera`, from degrees: yaw left from the x axis, pitch down."""
    level = Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).as_matrix()
    return rigid(level @ _LEVEL_FROM_OPTICAL, position)


def mapping_walk(views: int = 20) -> list[Float2]:
    """An arc that faces two of the walls, rising and falling."""
    return [
        looking(
            (0.9 * np.cos(arc) - 0.6, 1.1 * np.sin(arc) - 0.6, 1.4 + 0.2 * np.sin(5 * arc)),
            np.degrees(arc),
            10.0,
            0.0,
        )
        for arc in np.radians(np.linspace(-35, 115, views))
    ]


def handheld_walk(frames: int = 180) -> list[Float2]:
    """The first `frames` of a swaying walk that starts from rest and comes to rest in 6 s."""
    progress = (1 - np.cos(np.pi * np.arange(frames) / (FRAME_RATE * _QUERY_SECONDS))) / 2
    return [
        looking(
            (0.3 - 1.2 * s + 0.35 * np.sin(7 * s), 1.3 * s - 1.2, 1.25 + 0.1 * np.sin(11 * s)),
            100 * s - 10,
            8 + 4 * np.sin(9 * s),
            5 * np.sin(8 * s),
        )
        for s in progress
    ]


def photograph(
    room: Room,
    camera: Camera,
    pose: Array,
    rng: np.random.Generator,
    boxes: Float3 | None = None,
    light: Light = EVEN_LIGHT,
) -> Array:
    """A rendered image with sensor noise. `pose` may also be as `sensors.exposed` gives it."""
    instants = pose if pose.ndim == 4 else [pose]
    image = np.mean([room.render(camera, own, boxes, light)[0] for own in instants], 0, np.float32)
    noisy = image + light.noise * rng.standard_normal((*image.shape[:2], 1), np.float32)
    photo: Array = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    return photo


def record(
    folder: Path, room: Room, camera: Camera, poses: list[Float2], progress: Progress = silently
) -> None:
    """Write a walk as a TUM-layout folder."""
    make_folder(folder)
    camera.save(folder / "camera.yaml")
    make_folder(folder / "rgb")
    rng = np.random.default_rng(0)
    stamped = [(f"{_FIRST_STAMP + i / FRAME_RATE:.6f}", pose) for i, pose in enumerate(poses)]
    for stamp, pose in progress(stamped, "Rendering"):
        jpeg = encode_jpeg(photograph(room, camera, pose, rng), _JPEG_QUALITY)
        write_bytes(folder / "rgb" / f"{stamp}.jpg", jpeg)
    write_text(folder / "rgb.txt", "".join(f"{stamp} rgb/{stamp}.jpg\n" for stamp, _ in stamped))
    write_trajectory(folder / "groundtruth.txt", stamped)
