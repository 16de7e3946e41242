"""Images, raw and compressed, and their CameraInfo."""

import numpy as np
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.images import encodings
from p1ac_ros.ros.messages import bridge
from p1ac_ros.ros.messages.sequences import flattened
from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.contrast import Contrast


def image_message(image: Array, header: Header) -> Image:
    """From a uint8 image that is grey or BGR."""
    height, width = image.shape[:2]
    return Image(
        header=header,
        height=height,
        width=width,
        encoding="mono8" if image.ndim == 2 else "bgr8",
        step=image.size // height,
        data=flattened(image, np.uint8),
    )


def grey_from(
    message: Image | CompressedImage, topic: str = "", contrast: Contrast | None = None
) -> Byte2:
    """Through cv_bridge where that works, and else through our own converter."""
    if isinstance(message, Image) and bridge.can_convert(message):
        return bridge.grey_from(message)
    return encodings.grey_from(message, topic, contrast)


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
