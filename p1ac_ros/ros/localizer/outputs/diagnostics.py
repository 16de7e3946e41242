"""What the diagnostics say about the frames so far."""

from p1ac_ros.localization.result import State
from p1ac_ros.ros.localizer.engine import Outcome
from p1ac_ros.ros.runtime.scope import Scope


class Report:
    def __init__(self, scope: Scope) -> None:
        self._processed = self._localized = self._zero_stamps = 0
        self._localization = scope.condition("localization")
        self._counts = scope.condition("frames")
        self._stamps = scope.condition("stamps")

    def add(self, outcome: Outcome, dropped: int) -> None:
        result = outcome.result
        self._processed += 1
        self._localized += result.state != State.LOST
        self._counts.ok(
            f"{self._processed} processed, {self._localized} localized, {dropped} dropped"
        )
        if outcome.grey is None:
            self._localization.error(result.reason)
        elif result.state == State.LOST:
            self._localization.waiting_for("a match between the image and the map")
        else:
            self._localization.ok(f"{result.state} with {result.inliers} inliers")
        self._check_stamp(outcome)

    def forget(self) -> None:
        """No frame is being localized."""
        self._localization.ok()

    def _check_stamp(self, outcome: Outcome) -> None:
        self._zero_stamps = 0 if outcome.frame.stamp_ns else self._zero_stamps + 1
        if self._zero_stamps > 1:  # a simulation's first image may have one by right
            self._stamps.warn(
                f"the stamps on {outcome.frame.topic} are zero, and TF needs real ones"
            )
        else:
            self._stamps.ok()
