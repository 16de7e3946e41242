"""When a rig's cameras are compared with each other."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from p1ac_ros.localization.fix import Fix, ImageSupport
from p1ac_ros.localization.frames import Frame

# A camera's images from one comparison to the next, which double up to these: before and after
# another has agreed with it. Fewer notice a slow drift sooner, at a few frames' time each.
_UNCONFIRMED_IMAGES, _CONFIRMED_IMAGES = 15, 90
_WORSE = 0.5  # of its usual inlier ratio, as after a knock: more also looks when someone walks by
_MAX_SKIPPED = 16  # comparisons between a blind camera's relocalizations: fewer keep a core busy


@dataclass(eq=False)
class _Camera:
    wait: int = 0  # images
    period: int = 1
    ratio: float = 0.0  # of inliers, in its last image
    usual_ratio: float = 0.0  # the best since it was last examined
    misses: int = 0  # comparisons in a row at which it saw nothing
    is_new: bool = True


class Schedule:
    def __init__(self, cameras: int) -> None:
        self._cameras = [_Camera() for _ in range(cameras)]

    def is_due(self, frame: Frame, seeing: Mapping[int, ImageSupport]) -> bool:
        """Ask once for each frame. `seeing` are the cameras of its fix."""
        is_due = False
        for image in (*frame.images, *frame.left_out):
            own, support = self._cameras[image.number], seeing.get(image.number)
            own.ratio = ratio = support.inliers / max(support.due, 1) if support else 0.0
            own.wait, own.usual_ratio = own.wait - 1, max(own.usual_ratio, ratio)
            is_due |= own.wait < 0 or ratio < _WORSE * own.usual_ratio
        return is_due

    def has_new(self, frame: Frame) -> bool:
        """Whether one of its cameras has never been examined."""
        return any(self._cameras[image.number].is_new for image in frame.images)

    def is_search_due(self, camera: int) -> bool:
        """At its first miss, and then ever more rarely."""
        misses = self._cameras[camera].misses
        return misses % _MAX_SKIPPED == 0 or (misses < _MAX_SKIPPED and math.log2(misses) % 1 == 0)

    def examined(self, frame: Frame, solos: Sequence[Fix], confirmed: Collection[int]) -> None:
        located = {solo.support.leading_camera for solo in solos}
        for image in (*frame.images, *frame.left_out):
            own = self._cameras[image.number]
            longest = _CONFIRMED_IMAGES if image.number in confirmed else _UNCONFIRMED_IMAGES
            own.wait, own.period = own.period, min(2 * own.period, longest)
            own.usual_ratio, own.is_new = own.ratio, False
            own.misses = 0 if image.number in located else own.misses + 1
