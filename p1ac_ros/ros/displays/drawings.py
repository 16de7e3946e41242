"""Points and lines as RViz takes them."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from p1ac_ros.ros.messages.geometry import point_message
from p1ac_ros.ros.messages.sequences import flattened
from p1ac_ros.support.arrays import Array, Float3

_FLOAT_BYTES = 4


def cloud_message(header: Header, positions: Array, normals: Array) -> PointCloud2:
    names = ("x", "y", "z", "normal_x", "normal_y", "normal_z")  # PCL's
    rows = np.column_stack([positions, normals]).astype("<f4")
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=[
            PointField(name=name, offset=_FLOAT_BYTES * i, datatype=PointField.FLOAT32, count=1)
            for i, name in enumerate(names)
        ],
        point_step=_FLOAT_BYTES * len(names),
        row_step=rows.nbytes,
        data=flattened(rows.ravel().view(np.uint8), np.uint8),
        is_dense=True,
    )


def lines_message(
    header: Header, name: str, segments: Float3, width: float, rgba: tuple[float, ...]
) -> Marker:
    """Draws `segments` (N, 2, 3) in place of the last of that name. With none, it erases those."""
    marker = Marker(
        header=header,
        ns=name,
        type=Marker.LINE_LIST,
        action=Marker.ADD if len(segments) else Marker.DELETE,
        color=ColorRGBA(**dict(zip("rgba", rgba, strict=True))),
        points=[point_message(end) for end in segments.reshape(-1, 3)],
    )
    marker.scale.x = width
    return marker
