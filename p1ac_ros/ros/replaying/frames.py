"""What came back for one frame of a replay."""

from dataclasses import dataclass

from p1ac_ros.support.arrays import Float2

DROPPED = "dropped"


@dataclass(frozen=True, eq=False)
class ReplayedFrame:
    stamp: float
    #: From ~/camera_pose.
    map_from_camera: Float2 | None
    #: From /tf: the same pose again, as map -> the image's frame.
    transform: Float2 | None
    #: "tracking", "relocalized" or "lost"; "dropped" if the node never processed the frame.
    state: str
    solver: str | None
    #: The node's time to decode and localize; None for a dropped frame.
    milliseconds: float | None
