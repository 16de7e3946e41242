"""The map's points, their normals, the reference views, and where a fix is to be expected."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import plan_rotation, rigid, transform
from p1ac_ros.maps.coverage import coverage
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.maps.parts import PointRows
from p1ac_ros.ros.displays.drawings import cloud_message, lines_message
from p1ac_ros.ros.messages.geometry import pose_message
from p1ac_ros.ros.messages.sequences import flattened
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.ros.runtime.worker import Worker
from p1ac_ros.support.arrays import Float2, Float3
from p1ac_ros.support.errors import InputError

_PERIOD = 0.5
_MOST_POINTS, _MOST_VIEWS = 500_000, 2000  # more take much memory on a large site
_MOST_NORMALS = 2000  # more would hide the points, and each is a Python object
_NORMAL_COLOUR, _VIEW_COLOUR = (0.4, 0.7, 1.0, 0.6), (1.0, 0.6, 0.1, 1.0)
# As shares of the distance at which the views see their points, to suit a desk and a street.
_GLYPH_SIZE, _LINE_WIDTH = 0.04, 0.002
_COVERAGE_CELLS = 56  # along the longer side
_GROUND = 5  # the percentile of the points' heights at which the coverage is drawn


_Drawing = Callable[[OrientedPointMap], object]


@dataclass
class _Layer:
    publisher: Publisher
    drawing_of: _Drawing
    source: OrientedPointMap | None = None  # the map that is drawn, or being drawn
    message: object = None
    served: int = 0  # subscribers at the last look


class MapDisplay:
    def __init__(
        self, scope: Scope, frame: str, current_map: Callable[[], OrientedPointMap | None]
    ) -> None:
        self._header = Header(frame_id=frame)  # a zero stamp suits any time
        self._current_map, self._logger = current_map, scope.node.get_logger()
        self._layers = [
            _Layer(scope.publisher(PointCloud2, "~/map_points", latched()), self._points),
            _Layer(scope.publisher(MarkerArray, "~/map_markers", latched()), self._markers),
            _Layer(scope.publisher(OccupancyGrid, "~/coverage", latched()), self._coverage),
        ]
        self._worker = Worker(scope)  # coverage takes seconds, in which frames must go on
        scope.every(_PERIOD, self._draw)

    def redraw(self) -> None:
        for layer in self._layers:
            layer.served = 0

    def _draw(self) -> None:
        if (current := self._current_map()) is None:
            return
        for layer in self._layers:
            subscribers = layer.publisher.get_subscription_count()
            if layer.source is not current:
                layer.source, layer.message, layer.served = None, None, 0
                if subscribers:
                    layer.source = current
                    job = partial(self._attempt, layer.drawing_of, current)
                    self._worker.run(job, partial(self._keep, layer, current))
            elif layer.message is not None:
                if subscribers > layer.served:  # a newcomer may not be latched
                    layer.publisher.publish(layer.message)
                layer.served = subscribers

    def _attempt(self, drawing_of: _Drawing, source: OrientedPointMap) -> object:
        try:
            return drawing_of(source)
        except InputError as error:  # a large map's file is read as it is needed
            self._logger.error(str(error))
            return None

    def _keep(self, layer: _Layer, source: OrientedPointMap, message: object) -> None:
        if layer.source is source:
            layer.message = message
            self._draw()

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

    def _coverage(self, source: OrientedPointMap) -> OccupancyGrid:
        """As a cost: the percentage of headings without a fix; unknown where unseen."""
        map_from_plan = plan_rotation(parts_of(source).catalogue.map_from_view)
        found = coverage(source, map_from_plan, _COVERAGE_CELLS)
        is_known = found.is_open | found.has_fix.any(axis=1)
        costs = np.where(is_known, np.rint(100 - 100 * found.has_fix.mean(axis=1)), -1)
        heights = _some_points(source, _MOST_NORMALS).position @ map_from_plan[:, 2]
        corner = np.append(found.places[0] - found.spacing / 2, np.percentile(heights, _GROUND))
        width = len(np.unique(found.places[:, 0]))
        info = MapMetaData(
            resolution=found.spacing,
            width=width,
            height=len(costs) // width,
            origin=pose_message(rigid(map_from_plan, map_from_plan @ corner)),
        )
        return OccupancyGrid(header=self._header, info=info, data=flattened(costs, np.int8))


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
