"""Publishing a playlist at its own pace, and its time on /clock."""

import math
import time
from collections.abc import Callable, Iterator

from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.playlists import Entry, Playlist
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_CLOCK_PERIOD = 0.025  # as in ros2 bag play
_DELIVERY_TIMEOUT = Duration(seconds=3)


class Player:
    def __init__(self, node: Node, playlist: Playlist, *, publishes_clock: bool = False) -> None:
        self._playlist = playlist
        try:
            self._publishers = {
                topic: node.create_publisher(kind, topic, qos)
                for topic, (kind, qos) in playlist.topics.items()
            }
        except InvalidTopicNameException as error:
            raise InputError(str(error)) from None
        self._clock = node.create_publisher(Clock, "/clock", 1) if publishes_clock else None
        self._ticked_at = -math.inf

    def has_subscriber(self) -> bool:
        """Whether anyone listens to the images."""
        topics = self._playlist.image_topics
        return any(self._publishers[topic].get_subscription_count() for topic in topics)

    def play(
        self, speed: float, progress: Progress, sleep: Callable[[float], object] = time.sleep
    ) -> None:
        """Publish everything once, at `speed` times the recorded rate."""
        origin: tuple[float, int] | None = None  # the first entry's time: ours, and its own
        counted = progress(range(self._playlist.length), "Playing")
        for _, entry in zip(counted, self._playlist.entries(), strict=False):
            origin = origin or (time.monotonic(), entry.time_ns)
            due = origin[0] + (entry.time_ns - origin[1]) / 1e9 / speed
            while (early := due - time.monotonic()) > 0:
                self._tick(entry.time_ns - round(early * speed * 1e9))
                sleep(min(early, _CLOCK_PERIOD))
            sleep(0)  # which may end the playing, even where that runs late
            self._tick(entry.time_ns)
            self._publishers[entry.topic].publish(entry.message)

    def steps(self) -> Iterator[Entry]:
        """Publish everything once at the caller's pace, and give each entry that has gone out."""
        for entry in self._playlist.entries():
            self._publishers[entry.topic].publish(entry.message)
            yield entry

    def flush(self) -> None:
        """Let the last messages arrive before their publishers go."""
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(_DELIVERY_TIMEOUT)

    def _tick(self, time_ns: int) -> None:
        if self._clock is not None and time.monotonic() - self._ticked_at >= _CLOCK_PERIOD:
            self._ticked_at = time.monotonic()
            self._clock.publish(Clock(clock=header_message(time_ns, "").stamp))
