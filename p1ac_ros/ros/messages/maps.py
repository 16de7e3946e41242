"""The oriented-point map as a message."""

import numpy as np
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from p1ac_ros.io.calibrations.camera_info import calibration_from
from p1ac_ros.maps.contents import EMPTY, Observations, View
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.msg import OrientedPointMap as MapMessage
from p1ac_ros.msg import ReferenceView
from p1ac_ros.ros.messages.geometry import pose_from, pose_message
from p1ac_ros.ros.messages.images import camera_info_message
from p1ac_ros.ros.messages.sequences import flattened, rows_of
from p1ac_ros.support.errors import InputError, blaming


def map_message(source: OrientedPointMap, header: Header) -> MapMessage:
    observations = source.observations
    return MapMessage(
        header=header,
        feature_type=source.feature_type,
        descriptor_size=observations.descriptor.shape[1],
        retrieval_method=source.retrieval_method,
        vocabulary=flattened(source.vocabulary, np.float32),
        views=[_view_message(view) for view in source.views],
        point_position=flattened(source.positions, np.float64),
        point_normal=flattened(source.normals, np.float32),
        observation_view=flattened(observations.view, np.uint32),
        observation_point=flattened(observations.point, np.uint32),
        observation_pixel=flattened(observations.pixel, np.float32),
        observation_frame=flattened(observations.frame, np.float32),
        observation_descriptor=flattened(observations.descriptor, np.uint8),
    )


def map_from(message: MapMessage) -> OrientedPointMap:
    if not (message.views and message.point_position and message.observation_view):
        raise InputError(EMPTY)
    return OrientedPointMap(
        feature_type=message.feature_type,
        views=tuple(_view_from(view) for view in message.views),
        positions=rows_of(message, "point_position", 3),
        normals=rows_of(message, "point_normal", 3),
        observations=Observations(
            view=rows_of(message, "observation_view"),
            point=rows_of(message, "observation_point"),
            pixel=rows_of(message, "observation_pixel", 2),
            frame=rows_of(message, "observation_frame", 2, 2),
            descriptor=rows_of(message, "observation_descriptor", message.descriptor_size),
        ),
        vocabulary=rows_of(message, "vocabulary", message.descriptor_size),
        retrieval_method=message.retrieval_method,
    )


def _view_message(view: View) -> ReferenceView:
    image_format = "png" if view.encoded_image.startswith(b"\x89PNG") else "jpeg"
    return ReferenceView(
        name=view.name,
        pose=pose_message(view.map_from_camera),
        camera_info=camera_info_message(view.camera),
        image=CompressedImage(format=image_format, data=view.encoded_image),
        retrieval=flattened(view.retrieval, np.float32),
    )


def _view_from(message: ReferenceView) -> View:
    with blaming(f"view {message.name!r}"):
        camera, pose = calibration_from(message.camera_info).camera, pose_from(message.pose)
    image = message.image.data.tobytes()
    return View(message.name, camera, pose, image, rows_of(message, "retrieval"))
