"""What the diagnostics say about the frames so far."""

import time

from p1ac_ros.localization.calibration.finding import latest_of_each_cause
from p1ac_ros.localization.result import ContinuousPose, State
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.ros.localizer.engine import Outcome
from p1ac_ros.ros.localizer.outputs.continuous import has_drifted
from p1ac_ros.ros.runtime.scope import Scope

_WARNING_SECONDS = 3.0  # one frame's warning would be gone before the next report
_OTHERS_SECONDS = 1.0  # more serves a slower camera, and names a lost rig later


class Report:
    def __init__(self, scope: Scope) -> None:
        self._processed = self._localized = self._zero_stamps = 0
        self._localization = scope.condition("localization")
        self._counts = scope.condition("frames")
        self._stamps = scope.condition("stamps")
        self._source = scope.condition("pose source")
        self._warnings = scope.condition("warnings")
        self._warned_at: dict[str, float] = {}
        self._seeing: set[int] = set()  # the cameras of the last fix
        self._seen_at = 0.0
        self.forget()

    @property
    def is_failing(self) -> bool:
        """Whether the last image could not even be processed."""
        return self._localization.is_error

    def add(self, outcome: Outcome, dropped: int) -> None:
        result = outcome.result
        self._processed += 1
        self._localized += result.state != State.LOST
        self._counts.ok(
            f"{self._processed} processed, {self._localized} localized, {dropped} dropped"
        )
        if not outcome.greys:
            self._localization.error(result.reason)
        elif result.state == State.LOST:
            if self.is_failing or not self._do_others_see(outcome):
                self._localization.waiting_for("a match between the image and the map")
        else:
            self._seeing, self._seen_at = set(outcome.greys), time.monotonic()
            self._localization.ok(f"{result.state} with {result.inliers} inliers")
        self._check_stamp(outcome)

    def add_continuous(
        self, pose: ContinuousPose | None, warnings: tuple[str, ...], max_drift: float
    ) -> None:
        now = time.monotonic()
        recent = self._warned_at | dict.fromkeys(warnings, now)
        self._warned_at = {text: at for text, at in recent.items() if now - at < _WARNING_SECONDS}
        if self._warned_at:
            self._warnings.warn("; ".join(latest_of_each_cause(self._warned_at)))
        else:
            self._warnings.ok()
        if pose is None:
            self._source.ok()
        elif max_drift and has_drifted(pose, max_drift):
            self._source.warn(
                f"/tf has stopped: on {pose.source}, the pose may be beyond max_drift"
            )
        else:
            self._source.ok(f"{pose.source}, within {max(radius_95(pose.covariance), 0.01):.2f} m")

    def forget(self) -> None:
        """No frame is being localized."""
        self._localization.waiting_for("a first fix")

    def _do_others_see(self, outcome: Outcome) -> bool:
        """A covered camera's frames may come between those of one that has fixes."""
        is_recent = time.monotonic() - self._seen_at < _OTHERS_SECONDS
        return is_recent and not self._seeing.issubset(outcome.greys)

    def _check_stamp(self, outcome: Outcome) -> None:
        self._zero_stamps = 0 if outcome.frame.stamp_ns else self._zero_stamps + 1
        if self._zero_stamps > 1:  # a simulation's first image may have one by right
            self._stamps.warn(
                f"the stamps on {outcome.frame.topic} are zero, and TF needs real ones"
            )
        else:
            self._stamps.ok()
