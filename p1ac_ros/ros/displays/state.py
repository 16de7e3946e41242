"""The node's diagnostics in words, as a picture.

RViz has no panel for text, and a marker would be legible at one zoom alone.
"""

import textwrap

import cv2
import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Array

_BACKGROUNDS = {  # BGR
    DiagnosticStatus.OK: (50, 90, 30),
    DiagnosticStatus.WARN: (10, 90, 130),
    DiagnosticStatus.ERROR: (35, 35, 140),
}
_SUBJECTS = ("localization", "pose source", "frames")
_WIDTH_PX, _LINE_PX, _MARGIN_PX, _FONT_SCALE = 480, 21, 10, 0.5
_COLUMNS, _FEWEST_LINES = 52, 5


class StateDisplay:
    def __init__(self, scope: Scope) -> None:
        self._clock = scope.node.get_clock()
        self._publisher = scope.publisher(Image, "~/state_image", 1)
        scope.on_diagnostics(self._show)

    def _show(self, status: DiagnosticStatus) -> None:
        if self._publisher.get_subscription_count():
            picture = _written(lines_of(status), _BACKGROUNDS[status.level])
            self._publisher.publish(
                image_message(picture, Header(stamp=self._clock.now().to_msg()))
            )


def lines_of(status: DiagnosticStatus) -> list[str]:
    """The problems, or OK, and then what they have not said already."""
    values = {each.key: each.value for each in status.values if each.value not in status.message}
    texts = [status.message, *(f"{key}: {values[key]}" for key in _SUBJECTS if key in values)]
    text = "\n".join(texts).replace("°", " deg").encode("ascii", "replace").decode()  # the font's
    return [line for each in text.splitlines() for line in textwrap.wrap(each, _COLUMNS)]


def _written(lines: list[str], background: tuple[int, int, int]) -> Array:
    height = max(len(lines), _FEWEST_LINES) * _LINE_PX + _MARGIN_PX
    canvas = np.full((height, _WIDTH_PX, 3), background, np.uint8)
    font, white = cv2.FONT_HERSHEY_SIMPLEX, (255, 255, 255)
    for number, line in enumerate(lines, 1):
        origin = _MARGIN_PX, number * _LINE_PX
        cv2.putText(canvas, line, origin, font, _FONT_SCALE, white, 1, cv2.LINE_AA)
    return canvas
