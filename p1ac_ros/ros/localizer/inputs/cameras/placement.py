"""Where each camera is in the rig: by the calibration file, or by TF and a stereo pair's P."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.calibrations.camera_info import frame_from_lone_camera, stereo_from_optical
from p1ac_ros.io.calibrations.rigs import MountedCamera, RigFile, camera_on_imu, read_rig
from p1ac_ros.io.transform_tree import MissingTransformError, frame_name
from p1ac_ros.ros.localizer.inputs.cameras.camera import CameraInput
from p1ac_ros.ros.localizer.inputs.cameras.frame import Mounts, PlacedCamera
from p1ac_ros.ros.localizer.inputs.transforms import TransformListener
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError


def read_camera_file(path: Path, namespaces: Sequence[str]) -> RigFile:
    """With a camera for each namespace, or with one if there are none."""
    if not namespaces or (len(namespaces) == 1 and not path.exists()):  # such as chain.yaml:cam1
        with suppress(InputError):  # a lens needs no place, and its own faults show as it is read
            if (own := camera_on_imu(path)) is not None and own.optical_from_imu is not None:
                return RigFile((own,), own.rig_from_optical @ own.optical_from_imu)
        return RigFile((MountedCamera("", path, np.eye(4)),), None)
    file = read_rig(path)
    for is_its in (_has_topic_in, _is_named_as):
        found = [[k for k, c in enumerate(file.cameras) if is_its(c, own)] for own in namespaces]
        if all(len(ks) == 1 for ks in found) and len({ks[0] for ks in found}) == len(found):
            return RigFile(tuple(file.cameras[ks[0]] for ks in found), file.rig_from_imu)
    if len(file.cameras) != len(namespaces):
        raise InputError(
            f"{path}: has {', '.join(each.name for each in file.cameras)}, and no name or rostopic "
            f"tells which is which of the {len(namespaces)} cameras {', '.join(namespaces)}"
        )
    return file


def _has_topic_in(camera: MountedCamera, namespace: str) -> bool:
    return f"/{posixpath.dirname(camera.topic)}".endswith(f"/{namespace.strip('/')}")


def _is_named_as(camera: MountedCamera, namespace: str) -> bool:
    return camera.name == posixpath.basename(namespace)


def place(
    cameras: Sequence[CameraInput], file: RigFile | None, listener: TransformListener
) -> tuple[Mounts, dict[int, str]]:
    """Also why each camera that is left out has no place."""
    names = {k: frame_name(c.frame_id) for k, c in enumerate(cameras) if c.frame_id is not None}
    anchor = min(names, default=0)
    poses: dict[int, Float2] = {}
    faults: dict[int, str] = {}
    rig_from_imu, timeshift = None, 0.0
    if file is None:
        for k, name in names.items():
            try:
                rig_from_frame = listener.mount(names[anchor], name)
                sharing = {j: cameras[j] for j in names if names[j] == name}
                poses[k] = rig_from_frame @ _frame_from_optical(k, sharing)
            except MissingTransformError as cause:
                faults[k] = str(cause)
    else:
        rig_from_body = invert(file.cameras[anchor].rig_from_optical)
        poses = {k: rig_from_body @ each.rig_from_optical for k, each in enumerate(file.cameras)}
        poses[anchor], timeshift = np.eye(4), file.cameras[0].timeshift
        rig_from_imu = None if file.rig_from_imu is None else rig_from_body @ file.rig_from_imu
    members = {
        k: PlacedCamera(cameras[k].topic, calibration, pose, cameras[k].mask)
        for k, pose in poses.items()
        if (calibration := cameras[k].calibration) is not None
    }
    rig_from_first = poses.get(0) if anchor else np.eye(4)
    frame_id = cameras[anchor].frame_id or ""
    return Mounts(members, frame_id, anchor > 0, rig_from_first, rig_from_imu, timeshift), faults


def _frame_from_optical(camera: int, sharing: dict[int, CameraInput]) -> Float2:
    """The cameras of a stereo pair may both name the frame of the one that has no baseline."""
    if len(sharing) == 1:
        own = sharing[camera]
        return frame_from_lone_camera(own.calibrations.message, own.frame_id or "")
    poses = {k: stereo_from_optical(each.calibrations.message) for k, each in sharing.items()}
    twin = next(k for k, pose in poses.items() if np.allclose(pose[:3, 3], poses[camera][:3, 3]))
    if twin != camera:
        raise MissingTransformError(
            f"its frame {sharing[camera].frame_id!r} is also that of {sharing[twin].namespace}, "
            "and P has no baseline between them"
        )
    owner = min(poses, key=lambda k: float(np.linalg.norm(poses[k][:3, 3])))
    return np.eye(4) if owner == camera else invert(poses[owner]) @ poses[camera]
