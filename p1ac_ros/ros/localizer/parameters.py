"""The localizer node's own parameters. Those of the library follow from its settings."""

from p1ac_ros.ros.runtime.parameters import GLOBAL_FRAME_ID, Option
from p1ac_ros.support.settings import Setting

PARAMETERS: tuple[Option | Setting, ...] = (
    Option("map_file", "", "A map to load without a map server."),
    Setting(
        "image_transport",
        "raw",
        "Whether to subscribe to image or to image/compressed.",
        limits=None,
        choices=("raw", "compressed"),
    ),
    Setting(
        "camera_reliability",
        "auto",
        "The reliability of the camera's two subscriptions; auto follows the publisher's.",
        limits=None,
        choices=("auto", "reliable", "best_effort"),
    ),
    GLOBAL_FRAME_ID,
    Option("odom_frame_id", "odom", "The odometry's frame. If empty, TF gets map -> base."),
    Option("base_frame_id", "base_link", "The robot's frame. If empty, it is the image's frame."),
    Option("tf_broadcast", True, "Publish the pose on /tf."),
    Setting(
        "transform_tolerance",
        0.5,
        "Seconds by which map -> odom is dated ahead of its image.",
        limits=(0.0, 60.0),
        choices=(),
    ),
)
