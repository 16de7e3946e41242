"""Where a rig's cameras are: by a Kalibr camchain, or by the sensor.yaml files of EuRoC."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import invert, pose_error
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.io.calibrations.files import CalibrationFile
from p1ac_ros.io.calibrations.formats import CAMERA_NAME, cameras_in
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, natural_order, read_text
from p1ac_ros.support.yaml_text import MAX_YAML_BYTES

_CHAINS = ("camchain.yaml", "dso/camchain.yaml")  # the second is TUM-VI's
_MAX_DISAGREEMENT = (0.01, math.radians(1))  # between the chain and the poses on the IMU

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MountedCamera:
    name: str
    calibration: Path  # as `CalibrationFile` and `load_calibration` take it
    rig_from_optical: Float2
    topic: str = ""  # Kalibr's rostopic
    #: Seconds that are added to an image's stamp to give the time on the IMU's clock.
    timeshift: float = 0.0
    optical_from_imu: Float2 | None = None


@dataclass(frozen=True, eq=False)
class RigFile:
    """The rig's frame is the IMU's or the body's if the file has one, else the first camera's."""

    cameras: tuple[MountedCamera, ...]
    rig_from_imu: Float2 | None  # None if the file knows of no IMU

    def rig(self, rig_type: type[Rig] = Rig) -> Rig:
        return rig_type(
            [CalibrationFile(each.calibration).camera() for each in self.cameras],
            [each.rig_from_optical for each in self.cameras],
            [each.name for each in self.cameras],
        )


def read_rig(path: PathLike) -> RigFile:
    """A file, or a folder: a EuRoC sequence, its mav0, or one that holds camchain.yaml."""
    if not (source := Path(path)).is_dir():
        return _placed(source, _members(source))
    sensors = [*source.glob("cam*/sensor.yaml"), *source.glob("mav0/cam*/sensor.yaml")]
    folders = sorted((each.parent for each in sensors), key=natural_order)
    if folders := [each for each in folders if CAMERA_NAME.fullmatch(each.name)]:
        members = {each.name: _opened(each / "sensor.yaml") for each in folders}
        return _placed(source, members, _body_from_imu(folders[0].parent))
    sequence = source.resolve().parent if source.resolve().name == "mav0" else source
    for chain in (folder / name for folder in (source, sequence) for name in _CHAINS):
        if chain.is_file():
            return read_rig(chain)
    raise InputError(f"{path}: holds neither camchain.yaml nor EuRoC's cam0/sensor.yaml")


def camera_on_imu(calibration: Path) -> MountedCamera | None:
    """One camera, if its calibration says where the IMU is."""
    entries = _opened(calibration)
    if (pose := entries.body_from_camera()) is None:
        return None
    body_from_imu = (
        _body_from_imu(calibration.resolve().parent.parent) if "T_BS" in entries else None
    )
    return _mounted(entries, "", pose, np.eye(4) if body_from_imu is None else body_from_imu)


def _body_from_imu(mav0: Path) -> Float2 | None:
    return _opened(file).pose("T_BS") if (file := mav0 / "imu0" / "sensor.yaml").exists() else None


def _opened(path: Path) -> CalibrationFile:
    file = CalibrationFile(path)
    file.warn_of_misspelt_rig_keys()
    return file


def _mounted(
    file: CalibrationFile, name: str, rig_from_optical: Float2, rig_from_imu: Float2 | None
) -> MountedCamera:
    with blaming(file.path):
        topic, key = file.topic, "timeshift_cam_imu"
        timeshift = file.numbers(key, 1)[0] if key in file else 0.0
        if not abs(timeshift) < 2**31:
            raise InputError(f"{key} must be a number of seconds, not {timeshift:g}")
    imu = None if rig_from_imu is None else invert(rig_from_optical) @ rig_from_imu
    return MountedCamera(name, Path(file.path), rig_from_optical, topic, timeshift, imu)


def _members(file: Path) -> dict[str, CalibrationFile]:
    text = read_text(file, MAX_YAML_BYTES)
    with blaming(file):
        names = sorted(filter(None, cameras_in(text)), key=lambda name: natural_order(Path(name)))
    if not names:
        return {"cam0": _opened(file)}
    # A camera under a misspelt name would be left out without a word.
    headings = re.findall(r"(?im)^(cam\w{0,4}\W?\d+)\s*:", text)
    for heading in (each for each in headings if each not in names):
        raise InputError(f"{file}: has {heading!r}, but cameras are named cam0, cam1 and so on")
    return {name: _opened(Path(f"{file}:{name}")) for name in names}


def _placed(
    source: Path, members: dict[str, CalibrationFile], body_from_imu: Float2 | None = None
) -> RigFile:
    names, poses = list(members), [each.body_from_camera() for each in members.values()]
    has_body = any(pose is not None for pose in poses)
    if not has_body:
        poses[0], body_from_imu = np.eye(4), None
    elif body_from_imu is None:
        body_from_imu = np.eye(4)
    # Each links a camera to the one whose number is one less.
    links = {
        k: link
        for k in range(1, len(names))
        if int(names[k][3:]) == int(names[k - 1][3:]) + 1
        and (link := members[names[k]].pose("T_cn_cnm1")) is not None
    }
    for k, link in links.items():
        if (before := poses[k - 1]) is None:
            continue
        if (own := poses[k]) is None:
            poses[k] = before @ invert(link)
        elif np.greater(pose_error(own @ link, before), _MAX_DISAGREEMENT).any():
            message = "%s: %s's T_cn_cnm1 disagrees with the poses on the IMU, which are used"
            _log.warning(message, source, names[k])
    for k, link in reversed(links.items()):
        if poses[k - 1] is None and (own := poses[k]) is not None:
            poses[k - 1] = own @ link
    cameras = []
    for name, pose in zip(names, poses, strict=True):
        if pose is None:
            raise InputError(
                f"{source}: does not say where {name} is: it needs T_cam_imu, T_BS, or a "
                "T_cn_cnm1 and the camera before it"
            )
        cameras.append(_mounted(members[name], name, pose, body_from_imu))
    return RigFile(tuple(cameras), body_from_imu)
