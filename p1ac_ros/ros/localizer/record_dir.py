"""The parameter record_dir: the frames go to a recorder, on a thread of its own."""

from functools import partial

from p1ac_ros.io.keyframe_folder import Keyframe, Picture
from p1ac_ros.io.recorder import Recorder
from p1ac_ros.maps.oriented_point_map import parts_of
from p1ac_ros.ros.localizer.engine import Job, Outcome
from p1ac_ros.ros.runtime.awaited_file import expanded
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.ros.runtime.worker import Worker

_MAX_WAITING = 8  # frames: a slow disk costs the recording those after them


class RecordDir:
    def __init__(self, scope: Scope, folder: str, limit_mb: float) -> None:
        self._folder = expanded(folder)
        self._recorder, self._waiting = Recorder(self._folder, 1e6 * limit_mb), 0
        self._condition, self._worker = scope.condition("recording"), Worker(scope)
        scope.on_close(lambda: self._worker.run(self._recorder.interrupt, lambda _: None))

    def offer(self, job: Job, outcome: Outcome) -> None:
        if outcome.greys and (self._waiting < _MAX_WAITING or job.restart):
            self._waiting += 1
            self._worker.run(partial(self._record, job, outcome), self._on_recorded)

    def _record(self, job: Job, outcome: Outcome) -> tuple[int, str]:
        recorder, result = self._recorder, outcome.result
        try:
            if job.restart:
                recorder.interrupt()
            for stamp_ns, odom_from_optical in job.late_odometry:
                recorder.add_odometry(stamp_ns / 1e9, odom_from_optical)
            pose = None if result.continuous is None else result.continuous.map_from_rig
            frame = Keyframe(
                job.frame.stamp_ns / 1e9, _pictures(outcome), job.odom_from_optical, pose
            )
            has_fix = result.map_from_rig is not None and pose is not None
            recorder.add(frame, has_fix, parts_of(job.map).catalogue)
        except Exception as error:  # whatever it is, it must not cost the robot its pose
            return recorder.written, f"internal error: {error!r}"
        return recorder.written, recorder.fault

    def _on_recorded(self, state: tuple[int, str]) -> None:
        self._waiting -= 1
        if fault := state[1]:
            self._condition.warn(f"record_dir {fault}; keyframes are not kept")
        else:
            self._condition.ok(f"{state[0]} keyframes kept in {self._folder}")


def _pictures(outcome: Outcome) -> list[Picture]:
    members = [(outcome.frame.mounts.members[k], grey) for k, grey in outcome.greys.items()]
    return [
        Picture(m.calibration.fitted_to(*grey.shape[::-1]).camera, m.rig_from_camera, grey, m.mask)
        for m, grey in members
    ]
