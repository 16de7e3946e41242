"""A node's record_dir: a ZIP file for each keyframe, whole or not there at all.

docs/drives.md has the format.
"""

import io
import json
import logging
import math
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.mapping.extension.visit import Visit
from p1ac_ros.mapping.posed_image import Mounting, PosedImage
from p1ac_ros.support.arrays import Array, Byte2, Float2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import GREY, decode_image, encode_jpeg, encode_png

SUFFIX = ".keyframe"

_VERSION, _INDEX = 1, "keyframe.json"
_JPEG_QUALITY = 92
_MAX_BYTES = 100_000_000  # of a member
_DAMAGE = (OSError, ValueError, LookupError, TypeError, RuntimeError, EOFError, zipfile.BadZipFile)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Picture:
    camera: Camera
    rig_from_camera: Float2
    grey: Byte2
    mask: Byte2 | None = None


@dataclass(frozen=True, eq=False)
class Keyframe:
    stamp: float
    pictures: Sequence[Picture]
    odom_from_rig: Float2 | None
    map_from_rig: Float2 | None  # the continuous pose


def packed(keyframe: Keyframe, follows: str | None) -> bytes:
    """`follows` is the file name of the keyframe before, unless there is a gap."""
    poses = {"odom_from_rig": keyframe.odom_from_rig, "map_from_rig": keyframe.map_from_rig}
    index = {
        "version": _VERSION,
        "stamp": keyframe.stamp,
        "follows": follows,
        **{name: None if pose is None else pose.tolist() for name, pose in poses.items()},
        "cameras": [
            {**asdict(each.camera), "rig_from_camera": each.rig_from_camera.tolist()}
            for each in keyframe.pictures
        ],
    }
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(_INDEX, json.dumps(index))
        for number, each in enumerate(keyframe.pictures):
            archive.writestr(f"{number}.jpg", encode_jpeg(each.grey, _JPEG_QUALITY))
            if each.mask is not None:
                archive.writestr(f"{number}.png", encode_png(each.mask))
    return content.getvalue()


def keyframe_files(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*{SUFFIX}"))


def is_keyframe_folder(source: Path) -> bool:
    return source.is_dir() and any(source.glob(f"*{SUFFIX}"))


def read_visit(folder: Path) -> Visit:
    """Of the files that are whole."""
    images, stamps, starts, damaged, last = list[PosedImage](), list[float](), {}, [], ""
    for path in keyframe_files(folder):
        try:
            index = json.loads(_member(path, _INDEX))
            if (version := index["version"]) != _VERSION:
                raise ValueError(f"is of version {version!r}, which needs a newer p1ac_ros")
            own, hint = _images(path, index), _pose(index, "map_from_rig")
            if not (own and math.isfinite(stamp := float(index["stamp"]))):
                raise ValueError("has no image or no stamp")
            if index["follows"] != last:
                starts[len(stamps)] = hint
        except _DAMAGE as error:
            damaged.append(f"{path.name} ({error})")
        else:
            images, last = images + own, path.name
            stamps.append(stamp)
    if not images:
        raise InputError(f"{folder}: none of its keyframes can be read, such as {damaged[0]}")
    if damaged:
        _log.warning(
            "%s: %d damaged keyframes are left out, such as %s", folder, len(damaged), damaged[0]
        )
    return Visit(images, np.array(stamps), starts=starts)


def _images(path: Path, index: dict[str, Any]) -> list[PosedImage]:
    odometry, images = _pose(index, "odom_from_rig"), []
    odometry = np.full((4, 4), np.nan) if odometry is None else odometry
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    for number, fields in enumerate(index["cameras"]):
        lens = dict(fields)
        mount, camera = checked_pose("a mounting", lens.pop("rig_from_camera")), Camera(**lens)
        read, read_mask = (partial(_image, path, f"{number}.{kind}") for kind in ("jpg", "png"))
        check_image_size(camera, read())
        if has_mask := f"{number}.png" in members:
            check_image_size(camera, read_mask())
        images.append(
            PosedImage(
                f"{path.stem}/{number}",
                camera,
                odometry @ mount,
                read,
                mounting=Mounting(path.name, mount),
                read_mask=read_mask if has_mask else None,
            )
        )
    return images


def _pose(index: dict[str, Any], name: str) -> Float2 | None:
    return None if index[name] is None else checked_pose(name, index[name])


def _image(path: Path, name: str) -> Array:
    with blaming(path):
        return decode_image(_member(path, name), GREY)


def _member(path: Path, name: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            member = archive.getinfo(name)
            if member.compress_type != zipfile.ZIP_STORED or member.file_size > _MAX_BYTES:
                raise ValueError(f"{name} is packed, or too large")
            return archive.read(member)
    except _DAMAGE as error:
        raise InputError(f"is damaged: {error}") from None
