"""Calibrations as CameraInfo."""

import numpy as np
from sensor_msgs.msg import CameraInfo

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.errors import InputError


def camera_info_message(camera: Camera) -> CameraInfo:
    return CameraInfo(
        width=camera.width,
        height=camera.height,
        distortion_model=camera.model,
        d=list(camera.distortion),
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([camera.matrix, np.zeros(3)]).ravel(),
    )


def camera_from(message: CameraInfo) -> Camera:
    """The camera of the raw, unrectified image."""
    fx, skew, cx, zero, fy, cy, *_ = message.k.tolist()
    if not message.k.any():
        raise InputError("the camera is not calibrated: K is all zeros")
    if skew or zero:
        raise InputError(f"K must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], not {message.k.tolist()}")
    _check_full_resolution(message)
    # Simulators leave the model out when there is no distortion.
    model = message.distortion_model or ("" if any(message.d) else "plumb_bob")
    return Camera(message.width, message.height, fx, fy, cx, cy, tuple(message.d), model)


def _check_full_resolution(message: CameraInfo) -> None:
    roi = message.roi
    is_whole = (roi.width, roi.height) in ((0, 0), (message.width, message.height))
    if max(message.binning_x, message.binning_y) > 1 or not is_whole:
        raise InputError("binning and regions of interest are not supported")
