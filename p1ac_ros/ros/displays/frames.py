"""What RViz shows of each frame: its inlier rays, its debug image, the camera's path, and the
continuous pose's uncertainty."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import Image
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from p1ac_ros.features.local_features import draw_affine_frames
from p1ac_ros.localization.result import ContinuousPose, Result, Source, inlier_features_of
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.ros.displays.drawings import lines_message
from p1ac_ros.ros.messages.geometry import header_message, point_message, pose_message, stamp_ns_of
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Array, Byte2, Float1, Float2

_PATH_PERIOD = 0.5
_PATH_POSES = 1000
_PATH_STEP = 0.05  # metres, so that standing still does not wipe the path out
_RAY_COLOUR = (0.2, 1.0, 0.3, 0.35)
_RAY_WIDTH = 0.001  # as a share of the rays' length
_CAPTION_HEIGHT_PX = 22
_STALE_NS = 10**9  # a camera's last picture stays this long, or those of other rates would flicker
_SOURCE_COLOURS = {
    Source.MAP: (0.2, 1.0, 0.3),
    Source.VISUAL_ODOMETRY: (0.3, 0.7, 1.0),
    Source.ODOMETRY: (1.0, 0.8, 0.2),
    Source.IMU: (1.0, 0.55, 0.2),
    Source.PREDICTION: (1.0, 0.3, 0.2),
}
_LARGEST_RADIUS = 2.0  # metres, or the sphere would hide the map
_TEXT_HEIGHT = 0.15


@dataclass(frozen=True, eq=False)
class ShownCamera:
    """A camera of the rig, and its image if it has one in this frame."""

    name: str
    centre: Float1  # in the rig
    grey: Byte2 | None


class FrameDisplay:
    def __init__(self, scope: Scope, map_frame: str) -> None:
        self._map_frame = map_frame
        self._rays = scope.publisher(Marker, "~/inlier_rays", 1)
        self._debug_image = scope.publisher(Image, "~/debug_image", 1)
        self._path = scope.publisher(Path, "~/path", 1)
        self._trail: deque[PoseStamped] = deque(maxlen=_PATH_POSES)
        self._tiles: dict[str, tuple[int, Array]] = {}
        scope.every(_PATH_PERIOD, self._draw_path)

    def show(self, image_header: Header, result: Result, views: Sequence[ShownCamera]) -> None:
        header = Header(stamp=image_header.stamp, frame_id=self._map_frame)
        if result.map_from_camera is not None:
            self._extend_trail(header, result.map_from_camera)
        if self._rays.get_subscription_count():
            self._rays.publish(_rays(header, result, views))
        if self._debug_image.get_subscription_count() and any(v.grey is not None for v in views):
            canvas = self._side_by_side(stamp_ns_of(header), result, views)
            self._debug_image.publish(image_message(_captioned(canvas, result), image_header))

    def clear_path(self) -> None:
        self._trail.clear()

    def _side_by_side(self, stamp_ns: int, result: Result, views: Sequence[ShownCamera]) -> Array:
        features = inlier_features_of(result)
        for number, view in enumerate(views):
            if view.grey is not None:
                own = features.camera == number
                drawn = draw_affine_frames(view.grey, features.pixel[own], features.frame[own])
                self._tiles[view.name] = stamp_ns, drawn
        tiles = [self._tiles[view.name] for view in views if view.name in self._tiles]
        height, width = max(len(t) for _, t in tiles), sum(t.shape[1] for _, t in tiles)
        canvas, left = np.zeros((height, width, 3), np.uint8), 0
        for drawn_ns, tile in tiles:
            if abs(stamp_ns - drawn_ns) < _STALE_NS:
                canvas[: len(tile), left : left + tile.shape[1]] = tile
            left += tile.shape[1]
        return canvas

    def _extend_trail(self, header: Header, map_from_camera: Float2) -> None:
        last = self._trail[-1].pose.position if self._trail else None
        if last is None or math.dist((last.x, last.y, last.z), map_from_camera[:3, 3]) > _PATH_STEP:
            self._trail.append(PoseStamped(header=header, pose=pose_message(map_from_camera)))

    def _draw_path(self) -> None:
        if self._trail and self._path.get_subscription_count():
            self._path.publish(Path(header=self._trail[-1].header, poses=list(self._trail)))


def _rays(header: Header, result: Result, views: Sequence[ShownCamera]) -> Marker:
    segments, length = np.empty((0, 2, 3)), 0.0
    if result.map_from_camera is not None:
        features, pose = inlier_features_of(result), result.map_from_camera
        centres = np.array([view.centre for view in views]) @ pose[:3, :3].T + pose[:3, 3]
        segments = np.stack([centres[features.camera], features.position], axis=1)
        length = float(np.median(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)))
    return lines_message(header, "inlier_rays", segments, _RAY_WIDTH * length, _RAY_COLOUR)


def _captioned(canvas: Array, result: Result) -> Array:
    detail = result.reason or f"{result.inliers} inliers, solver {result.solver}"
    canvas[:_CAPTION_HEIGHT_PX] //= 3
    font, origin, white = cv2.FONT_HERSHEY_SIMPLEX, (6, _CAPTION_HEIGHT_PX - 7), (255, 255, 255)
    cv2.putText(canvas, f"{result.state}: {detail}", origin, font, 0.5, white, 1, cv2.LINE_AA)
    return canvas


class SourceDisplay:
    """The pose's 95% sphere, coloured and labelled by the source that it rests on."""

    def __init__(self, scope: Scope, map_frame: str) -> None:
        self._map_frame = map_frame
        self._publisher = scope.publisher(MarkerArray, "~/pose_source", 1)

    def show(self, stamp_ns: int, pose: ContinuousPose | None) -> None:
        if not self._publisher.get_subscription_count():
            return
        header = header_message(stamp_ns, self._map_frame)
        action = Marker.DELETE if pose is None else Marker.ADD
        sphere, label = (
            Marker(header=header, ns="pose_source", id=number, type=kind, action=action)
            for number, kind in enumerate((Marker.SPHERE, Marker.TEXT_VIEW_FACING))
        )
        if pose is not None:
            radius, (r, g, b) = radius_95(pose.covariance), _SOURCE_COLOURS[pose.source]
            for marker, alpha in ((sphere, 0.3), (label, 1.0)):
                marker.pose.position = point_message(pose.map_from_camera[:3, 3])
                marker.color = ColorRGBA(r=r, g=g, b=b, a=alpha)
            sphere.scale.x = sphere.scale.y = sphere.scale.z = 2 * min(radius, _LARGEST_RADIUS)
            label.scale.z, label.text = _TEXT_HEIGHT, f"{pose.source}\n{max(radius, 0.01):.2f}m"
        self._publisher.publish(MarkerArray(markers=[sphere, label]))
