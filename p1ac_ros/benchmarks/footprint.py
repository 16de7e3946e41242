"""A localizer's peak memory and start-up time, measured in a process of its own."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from p1ac_ros.io.recording import open_recording
from p1ac_ros.maps.oriented_point_map import OrientedPointMap

_FRAMES = 30


@dataclass(frozen=True)
class Footprint:
    peak_megabytes: float
    first_frame_seconds: float  # from the start of the process


def measure_footprint(
    who: str, map_file: Path, query: Path, variables: Mapping[str, str] | None = None
) -> Footprint:
    """`who` is "p1ac" or "peer". The peak is over the recording's first frames."""
    command = [sys.executable, "-m", __name__, who, str(map_file), str(query), str(time.time())]
    output = subprocess.check_output(command, text=True, env={**os.environ, **(variables or {})})
    return Footprint(*map(float, output.split()))


def measure_first_runs(map_file: Path, query: Path) -> list[Footprint]:
    """With an empty cache of kernels, and then again. The peak leaves out the compiling workers."""
    with tempfile.TemporaryDirectory(prefix="p1ac_ros_") as empty:
        variables = {"NUMBA_CACHE_DIR": empty}
        return [measure_footprint("p1ac", map_file, query, variables) for _ in range(2)]


def peak_megabytes(process: int | str = "self") -> float:
    """getrusage will not do: it counts the peak of the parent process too."""
    return _megabytes(process, "VmHWM")


def resident_megabytes(process: int | str = "self") -> float:
    return _megabytes(process, "VmRSS")


def processor_seconds(process: int) -> float:
    """Of all its threads so far."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _megabytes(process: int | str, field: str) -> float:
    """NaN without /proc."""
    status = Path(f"/proc/{process}/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else float("nan")


def _run(who: str, map_file: str, query: str, started: str) -> None:
    recording, loaded = open_recording(query), OrientedPointMap.load(map_file)
    frames = recording.frames[:_FRAMES]
    # Imported here, so that neither pays for the other's libraries.
    if who == "peer":
        from p1ac_ros.benchmarks.peer import Peer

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
