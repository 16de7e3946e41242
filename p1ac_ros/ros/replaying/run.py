"""A replay from start to end: start the nodes, wait for them, play, and collect the answers."""

import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from p1ac_ros.io.recording import Recording
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.player import Player
from p1ac_ros.ros.playlists import folder_playlist
from p1ac_ros.ros.replaying.frames import ReplayedFrame
from p1ac_ros.ros.replaying.node_process import NodeProcess
from p1ac_ros.ros.replaying.recorder import Recorder
from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.support.progress import Progress

_TIME_TO_START = 600.0  # a slow machine may have to compile the kernels
_TIME_TO_SETTLE = 0.5  # discovery ends a little later on the other side
_TIME_TO_ANSWER = 5.0
_POLL_PERIOD = 0.05


def run(map_file: Path, recording: Recording, progress: Progress) -> list[ReplayedFrame]:
    # Two replays may draw the same domain, but not the same namespace.
    remappings = (f"__ns:=/replay_{uuid.uuid4().hex}", "/tf:=tf", "/diagnostics:=diagnostics")
    executables: dict[str, dict[str, object]] = {
        "p1ac_map_server": {"map_file": str(map_file.absolute())},
        "p1ac_localizer": {"odom_frame_id": "", "base_frame_id": ""},
    }
    with private_domain(), ExitStack() as stack:
        children = [
            stack.enter_context(closing(NodeProcess(name, parameters, remappings)))
            for name, parameters in executables.items()
        ]
        node = stack.enter_context(camera_node("p1ac_replay", remappings))
        player, recorder = Player(node, folder_playlist(recording, "camera")), Recorder(node)
        spinner = stack.enter_context(closing(_Spinner(node, children)))
        # The localizer subscribes to images once it has its map and its kernels.
        if not spinner.spin(
            _TIME_TO_START, until=lambda: player.has_subscriber() and recorder.is_connected()
        ):
            raise RuntimeError(f"the nodes did not become ready: {recorder.diagnostics}")
        spinner.spin(_TIME_TO_SETTLE)
        player.play(1.0, progress, sleep=spinner.spin)
        spinner.spin(_TIME_TO_ANSWER, until=lambda: recorder.is_answered(recording.frames[-1]))
        return [recorder.answer_to(frame) for frame in recording.frames]


class _Spinner:
    """Passes time by serving the node's subscriptions and watching over the children."""

    def __init__(self, node: Node, children: list[NodeProcess]) -> None:
        self._children = children
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        deadline = time.monotonic() + seconds
        while not until():
            for child in self._children:
                child.check_alive()
            if (remaining := deadline - time.monotonic()) <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(remaining, _POLL_PERIOD))
        return True

    def close(self) -> None:
        self._executor.shutdown()
