"""The map's points, their normals and the reference views."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import transform
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.maps.parts import PointRows
from p1ac_ros.ros.messages.drawings import cloud_message, lines_message
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.support.arrays import Float2, Float3
from p1ac_ros.support.errors import InputError

_PERIOD = 0.5
_MOST_POINTS, _MOST_VIEWS = 500_000, 2000  # more take much memory on a large site
_MOST_NORMALS = 2000  # more would hide the points, and each is a Python object
_NORMAL_COLOUR, _VIEW_COLOUR = (0.4, 0.7, 1.0, 0.6), (1.0, 0.6, 0.1, 1.0)
# As shares of the distance at which the views see their points, to suit a desk and a street.
_GLYPH_SIZE, _LINE_WIDTH = 0.04, 0.002


class MapDisplay:
    def __init__(
        self, scope: Scope, frame: str, current_map: Callable[[], OrientedPointMap | None]
    ) -> None:
        self._header = Header(frame_id=frame)  # a zero stamp suits any time
        self._current_map, self._logger = current_map, scope.node.get_logger()
        self._drawn: OrientedPointMap | None = None
        self._layers: list[tuple[Any, Callable[[OrientedPointMap], object]]] = [
            (scope.publisher(PointCloud2, "~/map_points", latched()), self._points),
            (scope.publisher(MarkerArray, "~/map_markers", latched()), self._markers),
        ]
        self._served: dict[Any, int] = {}  # each publisher's subscribers at the last look
        scope.every(_PERIOD, self._draw)

    def redraw(self) -> None:
        self._served.clear()

    def _draw(self) -> None:
        if (current := self._current_map()) is None:
            return
        if current is not self._drawn:
            self._drawn = current
            self.redraw()
        for publisher, drawing_of in self._layers:
            subscribers = publisher.get_subscription_count()
            if subscribers > self._served.get(publisher, 0):  # a newcomer may not be latched
                try:
                    publisher.publish(drawing_of(current))
                except InputError as error:  # a large map's file is read as it is needed
                    self._logger.error(str(error))
            self._served[publisher] = subscribers

    def _points(self, source: OrientedPointMap) -> PointCloud2:
        points = _some_points(source, _MOST_POINTS)
        return cloud_message(self._header, points.position, points.normal)

    def _markers(self, source: OrientedPointMap) -> MarkerArray:
        known = parts_of(source).catalogue
        distance = float(np.nanmedian(known.scene_distance))
        size, width = _GLYPH_SIZE * distance, _LINE_WIDTH * distance
        roots, directions, _ = _some_points(source, _MOST_NORMALS)
        normals = np.stack([roots, roots + size * directions], axis=1)
        some = range(0, len(known.cameras), math.ceil(len(known.cameras) / _MOST_VIEWS))
        views = np.concatenate(
            [_frustum(known.cameras[view], known.map_from_view[view], size) for view in some]
        )
        return MarkerArray(
            markers=[
                lines_message(self._header, "normals", normals, width, _NORMAL_COLOUR),
                lines_message(self._header, "views", views, width, _VIEW_COLOUR),
            ]
        )


def _some_points(source: OrientedPointMap, most: int) -> PointRows:
    count = parts_of(source).catalogue.point_count
    return parts_of(source).points(np.arange(0, count, math.ceil(count / most)))


def _frustum(camera: Camera, map_from_camera: Float2, depth: float) -> Float3:
    """Eight segments: from the camera's centre to the image's corners, and around those."""
    pixels = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (camera.width, camera.height)
    normalized = (pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy)
    corners = transform(map_from_camera, depth * np.column_stack([normalized, np.ones(4)]))
    centres = np.broadcast_to(map_from_camera[:3, 3], corners.shape)
    return np.stack([[*centres, *corners], [*corners, *np.roll(corners, 1, axis=0)]], axis=1)
