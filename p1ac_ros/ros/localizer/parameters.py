"""The localizer node's parameters: its own, and the library's settings."""

import re
from collections.abc import Mapping

from p1ac_ros.io.calibrations.camera_info import TRANSPORTS
from p1ac_ros.localization.settings import Settings
from p1ac_ros.ros.runtime.parameters import GLOBAL_FRAME_ID, Option, Parameters, Texts, Tuning
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.settings import Setting, describe, overridden

_SETTINGS = {setting.name: setting for setting in describe(Settings())}
_NAMESPACE = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*/?", re.ASCII)


def _check_namespaces(names: tuple[str, ...]) -> None:
    for name in names:
        if not _NAMESPACE.fullmatch(name):
            raise InputError(f"cameras must be a list of namespaces, and {name!r} is none")
        if [each.rstrip("/") for each in names].count(name.rstrip("/")) > 1:
            raise InputError(f"cameras has {name} twice")


PARAMETERS: tuple[Option | Setting, ...] = (
    Option("map_file", "", "A map to load without a map server."),
    Texts(
        "cameras",
        "",
        "The namespaces of a rig's cameras, each with image and camera_info.",
        check=_check_namespaces,
    ),
    Option("camera_file", "", "A calibration file, or a rig's camchain, in place of camera_info."),
    Texts(
        "mask_file",
        "",
        "An image of the camera's size, black where the robot's own body is; a list for a rig.",
    ),
    Option("pose_file", "", "Where the last pose is kept, as the hint for the next start."),
    Option("record_dir", "", "Where the keyframes that the map lacks are kept, for map extend."),
    Setting(
        "record_limit_mb",
        1000.0,
        "The most that record_dir may hold.",
        limits=(0.0, 1e9),
        choices=(),
    ),
    Option("use_imu", True, "Use the topic imu, if it is published."),
    Option(
        "weights", "", "A folder with the weights of the map's networks, in place of a download."
    ),
    Setting(
        "image_transport",
        "raw",
        "With raw it subscribes to image, and else to image/ and this name.",
        limits=None,
        choices=TRANSPORTS,
    ),
    Setting(
        "image_geometry",
        "auto",
        "Raw images take K and D, and rectified ones P and R; auto looks for rect in the topic.",
        limits=None,
        choices=("auto", "raw", "rectified"),
    ),
    Setting(
        "camera_reliability",
        "auto",
        "The reliability of the image subscription; auto follows the publisher's.",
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
    Setting(
        "max_drift",
        0.0,
        "Metres. TF follows the continuous pose until its 95% radius passes this; "
        "with 0 it follows fixes alone.",
        limits=(0.0, 1000.0),
        choices=(),
    ),
    Option("planar", False, "Publish only x, y and yaw on /tf, as AMCL does."),
    *_SETTINGS.values(),
)


def library_settings(values: Parameters | Mapping[str, object]) -> dict[str, object]:
    return {name: values[name] for name in _SETTINGS}


TUNING = Tuning(
    names=("transform_tolerance", "max_drift", *_SETTINGS),
    check=lambda values: overridden(Settings(), library_settings(values)),
)
