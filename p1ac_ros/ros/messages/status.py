"""What became of a frame, as a message."""

from std_msgs.msg import Header

from p1ac_ros.localization.result import Result, State
from p1ac_ros.msg import LocalizationStatus

_CODES = {
    State.LOST: LocalizationStatus.LOST,
    State.RELOCALIZED: LocalizationStatus.RELOCALIZED,
    State.TRACKING: LocalizationStatus.TRACKING,
}
_STATES = {code: state for state, code in _CODES.items()}


def status_message(
    result: Result, seconds: float, dropped: int, header: Header
) -> LocalizationStatus:
    return LocalizationStatus(
        header=header,
        state=_CODES[result.state],
        inliers=int(result.inliers),
        solver=result.solver or "",
        processing_time=seconds,
        dropped_images=dropped,
        reason=result.reason,
    )


def state_from(message: LocalizationStatus) -> State:
    return _STATES[message.state]
