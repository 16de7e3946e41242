"""The continuous pose's 95% sphere, coloured and labelled by the source that it rests on."""

from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from p1ac_ros.localization.result import ContinuousPose, Source
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.ros.messages.geometry import header_message, point_message
from p1ac_ros.ros.runtime.scope import Scope

_COLOURS = {
    Source.MAP: (0.2, 1.0, 0.3),
    Source.VISUAL_ODOMETRY: (0.3, 0.7, 1.0),
    Source.ODOMETRY: (1.0, 0.8, 0.2),
    Source.IMU: (1.0, 0.55, 0.2),
    Source.PREDICTION: (1.0, 0.3, 0.2),
}
_LARGEST_RADIUS = 2.0  # metres, or the sphere would hide the map
_TEXT_HEIGHT = 0.15


class SourceDisplay:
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
            radius, (r, g, b) = radius_95(pose.covariance), _COLOURS[pose.source]
            for marker, alpha in ((sphere, 0.3), (label, 1.0)):
                marker.pose.position = point_message(pose.map_from_camera[:3, 3])
                marker.color = ColorRGBA(r=r, g=g, b=b, a=alpha)
            sphere.scale.x = sphere.scale.y = sphere.scale.z = 2 * min(radius, _LARGEST_RADIUS)
            label.scale.z, label.text = _TEXT_HEIGHT, f"{pose.source}\n{max(radius, 0.01):.2f}m"
        self._publisher.publish(MarkerArray(markers=[sphere, label]))
