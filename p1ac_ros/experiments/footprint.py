"""A localizer's peak memory and start-up time, measured in a process of its own."""

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from p1ac_ros.io.recording import open_recording
from p1ac_ros.maps.oriented_point_map import OrientedPointMap

_FRAMES = 30


@dataclass(frozen=True)
class Footprint:
    peak_megabytes: float
    first_frame_seconds: float  # from the start of the process


def measure_footprint(who: str, map_file: Path, query: Path) -> Footprint:
    """`who` is "p1ac" or "peer". The peak is over the recording's first frames."""
    command = [sys.executable, "-m", __name__, who, str(map_file), str(query), str(time.time())]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return Footprint(*map(float, output.split()))


def peak_megabytes() -> float:
    """NaN without /proc. getrusage will not do: it counts the peak of the parent process too."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else float("nan")


def _run(who: str, map_file: str, query: str, started: str) -> None:
    recording, loaded = open_recording(query), OrientedPointMap.load(map_file)
    frames = recording.frames[:_FRAMES]
    # Imported here, so that neither pays for the other's libraries.
    if who == "peer":
        from p1ac_ros.experiments.peer import Peer

        peer = Peer(loaded, recording.camera)
        answers: Iterator[object] = (peer.localize(recording.image(frame)) for frame in frames)
    else:
        from p1ac_ros.localization.localizer import Localizer

        localizer = Localizer(loaded, recording.camera)
        answers = (localizer.localize(recording.image(frame), frame.stamp) for frame in frames)
    seconds = [time.time() - float(started) for _ in answers]
    print(peak_megabytes(), seconds[0])


if __name__ == "__main__":
    _run(*sys.argv[1:])
