"""The map's points, their normals and the reference views."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from p1ac_ros.geometry.poses import transform
from p1ac_ros.maps.contents import View
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.messages.drawings import cloud_message, lines_message
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.support.arrays import Float3

_PERIOD = 0.5
_MOST_NORMALS = 2000  # more would hide the points, and each is a Python object
_NORMAL_COLOUR, _VIEW_COLOUR = (0.4, 0.7, 1.0, 0.6), (1.0, 0.6, 0.1, 1.0)
# As shares of the distance at which the views see their points, to suit a desk and a street.
_GLYPH_SIZE, _LINE_WIDTH = 0.04, 0.002


class MapDisplay:
    def __init__(
        self, scope: Scope, frame: str, current_map: Callable[[], OrientedPointMap | None]
    ) -> None:
        self._header = Header(frame_id=frame)  # a zero stamp suits any time
        self._current_map = current_map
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
                publisher.publish(drawing_of(current))
            self._served[publisher] = subscribers

    def _points(self, source: OrientedPointMap) -> PointCloud2:
        return cloud_message(self._header, source.positions, source.normals)

    def _markers(self, source: OrientedPointMap) -> MarkerArray:
        distance = _viewing_distance(source)
        size, width = _GLYPH_SIZE * distance, _LINE_WIDTH * distance
        some = slice(None, None, math.ceil(len(source.positions) / _MOST_NORMALS))
        roots = source.positions[some]
        normals = np.stack([roots, roots + size * source.normals[some]], axis=1)
        views = np.concatenate([_frustum(view, size) for view in source.views])
        return MarkerArray(
            markers=[
                lines_message(self._header, "normals", normals, width, _NORMAL_COLOUR),
                lines_message(self._header, "views", views, width, _VIEW_COLOUR),
            ]
        )


def _viewing_distance(source: OrientedPointMap) -> float:
    centres = np.array([view.map_from_camera[:3, 3] for view in source.views])
    rays = source.positions[source.observations.point] - centres[source.observations.view]
    return float(np.median(np.linalg.norm(rays, axis=1)))


def _frustum(view: View, depth: float) -> Float3:
    """Eight segments: from the camera's centre to the image's corners, and around those."""
    camera = view.camera
    pixels = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (camera.width, camera.height)
    normalized = (pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy)
    corners = transform(view.map_from_camera, depth * np.column_stack([normalized, np.ones(4)]))
    centres = np.broadcast_to(view.map_from_camera[:3, 3], corners.shape)
    return np.stack([[*centres, *corners], [*corners, *np.roll(corners, 1, axis=0)]], axis=1)
