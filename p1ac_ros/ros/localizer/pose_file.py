"""The parameter pose_file: the camera's last pose, kept as the hint for the next start."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import checked_pose, pose_error
from p1ac_ros.localization.result import ContinuousPose
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.ros.localizer.inputs.restarts import Restart
from p1ac_ros.ros.runtime.awaited_file import expanded
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.ros.runtime.worker import Worker
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import read_bytes, write_bytes, write_text

_PERIOD = 1.0
_MOVED = 0.05  # metres or radians since the last write: less wears a memory card out sooner
_MIN_RADIUS = 1.0  # metres: a robot rolls on after the last write, and aisles are about 2 m apart
_MAX_BYTES = 65536  # a larger file is something else, and is never replaced


class PoseFile:
    def __init__(self, scope: Scope, path: str) -> None:
        self._path, self._logger = expanded(path), scope.node.get_logger()
        self._condition, self._worker = scope.condition("pose file"), Worker(scope)
        self._is_read = self._may_write = self._is_writing = False
        self._newest: tuple[OrientedPointMap, ContinuousPose] | None = None
        self._written: Float2 | None = None
        scope.every(_PERIOD, self._write_if_moved)
        scope.on_close(self._write_last)

    def take_hint(self, current: OrientedPointMap) -> Restart | None:
        """Once, for the first frame."""
        if self._is_read:
            return None
        self._is_read = True
        try:
            if not self._path.exists():
                self._may_write = True
                return None
            return self._read(current)
        except (InputError, OSError) as error:
            self._logger.warning(f"ignoring pose_file: {error}")
            self._condition.warn(f"ignoring pose_file: {error}")
            return None

    def keep(self, current: OrientedPointMap, pose: ContinuousPose | None) -> None:
        if pose is not None and self._may_write:
            self._newest = current, pose

    def _read(self, current: OrientedPointMap) -> Restart:
        content = read_bytes(self._path, _MAX_BYTES)
        try:
            kept = json.loads(content)
            pose = checked_pose("its pose", kept["map_from_camera"])
            radius, mark = float(kept["radius"]), np.array(kept["map"], float).reshape(5)
            if not 0 <= radius < math.inf:
                raise ValueError
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            write_bytes(aside := Path(f"{self._path}.damaged"), content)
            self._may_write = True
            raise InputError(f"{self._path}: is damaged, and was copied to {aside}") from None
        self._may_write = True
        if not np.allclose(mark, _mark_of(current), rtol=0, atol=1e-3):
            raise InputError(f"{self._path}: has a pose in another map")
        return Restart(pose, max(radius, _MIN_RADIUS))

    def _write_if_moved(self) -> None:
        if self._newest is None or self._is_writing:
            return
        pose = self._newest[1].map_from_camera
        if self._written is None or max(pose_error(self._written, pose)) > _MOVED:
            self._is_writing = True
            self._worker.run(partial(self._write, *self._newest), partial(self._on_written, pose))

    def _write_last(self) -> None:
        if self._newest is not None:  # the worker ends after its jobs
            self._worker.run(partial(self._write, *self._newest), lambda _: None)

    def _write(self, current: OrientedPointMap, pose: ContinuousPose) -> str:
        """The fault, if any. It runs on the worker, since a disk may take its time."""
        kept = {
            "map": _mark_of(current),
            "map_from_camera": pose.map_from_camera.tolist(),
            "radius": radius_95(pose.covariance),
        }
        try:
            write_text(self._path, json.dumps(kept) + "\n")
        except InputError as error:
            return str(error)
        return ""

    def _on_written(self, pose: Float2, fault: str) -> None:
        self._is_writing, self._written = False, None if fault else pose
        if fault:
            self._condition.warn(f"pose_file {fault}")
        else:
            self._condition.ok(f"kept in {self._path}")


def _mark_of(source: OrientedPointMap) -> list[float]:
    """What tells a map from another, and from itself in another frame."""
    known = parts_of(source).catalogue
    return [len(known.names), known.point_count, *known.map_from_view[:, :3, 3].mean(0).tolist()]
