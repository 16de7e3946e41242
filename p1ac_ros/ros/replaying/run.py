"""A replay from start to end: start the nodes, wait for them, play, and collect the answers."""

from contextlib import ExitStack, closing
from pathlib import Path

from p1ac_ros.io.recording import Recording
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.player import Player
from p1ac_ros.ros.playlists import folder_playlist
from p1ac_ros.ros.replaying.frames import ReplayedFrame
from p1ac_ros.ros.replaying.node_process import NodeProcess
from p1ac_ros.ros.replaying.recorder import Recorder
from p1ac_ros.ros.replaying.spinner import Spinner, private_remappings
from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.support.progress import Progress

_TIME_TO_ANSWER = 5.0


def run(map_file: Path, recording: Recording, progress: Progress) -> list[ReplayedFrame]:
    remappings = private_remappings()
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
        spinner = stack.enter_context(closing(Spinner(node, children)))
        # The localizer subscribes to images once it has its map and its kernels.
        spinner.await_start(
            lambda: player.has_subscriber() and recorder.is_connected(),
            lambda: recorder.diagnostics,
        )
        player.play(1.0, progress, sleep=spinner.spin)
        spinner.spin(_TIME_TO_ANSWER, until=lambda: recorder.is_answered(recording.frames[-1]))
        return [recorder.answer_to(frame) for frame in recording.frames]
