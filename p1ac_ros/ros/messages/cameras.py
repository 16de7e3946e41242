"""Calibrations as CameraInfo."""

import numpy as np
from sensor_msgs.msg import CameraInfo

from p1ac_ros.geometry.camera import Camera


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
