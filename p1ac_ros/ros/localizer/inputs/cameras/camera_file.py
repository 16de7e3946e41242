"""The parameter camera_file: one camera's calibration, or a rig's with each camera's place."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from p1ac_ros.io.calibrations.rigs import MountedCamera, RigFile, camera_on_imu, read_rig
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
