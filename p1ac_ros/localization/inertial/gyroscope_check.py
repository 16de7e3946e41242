"""Whether the gyroscope's turns are those between the fixes, whatever its bias."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.poses import motion_between, rigid, rotation_angle
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.fusion.measurements import GYROSCOPE_BIAS
from p1ac_ros.localization.inertial.samples import Samples
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3

UNIT = "the gyroscope's unit is wrong"
AXES = "the gyroscope's axes are not the camera's"
CLOCK = "the IMU's clock is not the camera's"
UNEXPLAINED = "the gyroscope does not turn as the camera does"

# A motion ends after these seconds or this turn, and lasts at most this long. Longer ones are less
# noisy, and come later.
_SECONDS, _TURN, _LONGEST = 0.15, math.radians(4), 0.6
_MOTIONS, _OLDEST = 40, 8.0  # are compared, up to these seconds back: more see a smaller fault
# A motion's standard deviation has this angle, and this share of its turn. Less sees a smaller
# fault, and blames the gyroscope for blur and a rolling shutter.
_NOISE, _SHARE = math.radians(0.1), 0.04
_CAUCHY = 12.0  # a motion's chi-squared at half weight
_LAGS = np.linspace(-1.0, 1.0, 401)
# The least lag, factor and angle that are faults. Stamps at a rolling shutter's first row lag less.
_MIN_LAG, _MIN_FACTOR, _MIN_ANGLE = 0.02, 1.15, math.radians(10)
# Another explanation must lower the cost by this much, and by half. Without one, this mean cost is
# a fault. Less names a fault sooner, and sometimes one that is not there.
_CLEARLY_BETTER, _BAD_COST, _MIN_MOTIONS = 30.0, 20.0, 6
_BAD_MOTION = 50.0  # chi-squared, at which it is set aside at once: less does so for a poor fix
_PROVING_TURN = math.radians(15)  # less trusts it sooner, before a wrong unit or axis could show
_DIAGNOSIS_SECONDS = 1.0  # between searches for another explanation, while there is no suspicion


class _Explanation(NamedTuple):
    """The camera turns by `matrix` times what the gyroscope reports `lag` seconds later."""

    matrix: Float2
    lag: float
    finding: Finding


class GyroscopeCheck:
    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self.is_suspect = self.is_proven = False
        self._fault: _Explanation | None = None
        self._last: tuple[float, Float2, float] | None = None
        #: The stamps at both ends, the standard deviation, and the turn between the fixes.
        self._motions: deque[tuple[float, ...]] = deque(maxlen=_MOTIONS)
        self._diagnosed_at = -math.inf

    @property
    def finding(self) -> Finding | None:
        return None if self._fault is None else self._fault.finding

    def add_fix(self, stamp: float, pose: Float2, noise: float) -> None:
        if (last := self._last) is not None and 0 < stamp - last[0] < _LONGEST:
            turn = motion_between(last[1], pose)[3:]
            if stamp - last[0] < _SECONDS and math.hypot(*turn) < _TURN:
                return
            sigma = math.hypot(_NOISE, noise, last[2], _SHARE * math.hypot(*turn))
            self._motions.append((last[0], stamp, sigma, *turn))
            while not 0 <= stamp - self._motions[0][0] < _OLDEST:
                self._motions.popleft()
            self._judge(np.array(self._motions))
        self._last = stamp, pose, noise

    def _judge(self, motions: Float2) -> None:
        reported = self._reported(motions, np.zeros(1))
        (cost,), (bias,), (count,) = _fit(motions, reported)
        if not count:
            return
        biases = bias * np.diff(motions[:, :2])
        misses = ((reported[0] - biases - motions[:, 3:]) ** 2).sum(axis=1) / motions[:, 2] ** 2
        self.is_suspect = bool(cost > _BAD_COST * count or misses[-1] > _BAD_MOTION)
        stamp = motions[-1, 1]
        if self.is_suspect or not 0 <= stamp - self._diagnosed_at < _DIAGNOSIS_SECONDS:
            self._diagnosed_at = stamp
            self._diagnose(motions[np.isfinite(reported[0, :, 0])], cost)
        if self._fault is None and not self.is_suspect:
            turned = np.linalg.norm(motions[:, 3:], axis=1)
            is_seen = turned > 3 * motions[:, 2]
            right, wrong = (
                turned[is_seen & each].sum() for each in (misses < _CAUCHY, misses > _BAD_MOTION)
            )
            self.is_proven |= bool(right > _PROVING_TURN + 3 * wrong)
        else:
            self.is_proven = False

    def _diagnose(self, motions: Float2, cost: float) -> None:
        if len(motions) < _MIN_MOTIONS:
            return
        costs = [(self._cost(motions, each), each) for each in self._explanations(motions)]
        least, best = min(costs, key=lambda pair: pair[0], default=(math.inf, None))
        if least < min(cost - _CLEARLY_BETTER, cost / 2, _BAD_COST * len(motions)):
            self._fault = best
        elif cost > _BAD_COST * len(motions) and self._fault is None:
            details = f"no unit, rotation or lag of up to {_LAGS[-1]:g} s explains that"
            self._fault = _Explanation(np.zeros((3, 3)), 0.0, Finding(UNEXPLAINED, details))
        # A camera at rest proves nothing, so a fault stands until the motions contradict it.
        elif self._fault and not self.is_suspect:
            is_mended = cost < self._cost(motions, self._fault) - _CLEARLY_BETTER
            self._fault = None if is_mended else self._fault

    def _explanations(self, motions: Float2) -> list[_Explanation]:
        costs, _, counts = _fit(motions, self._reported(motions, _LAGS))
        enough = counts >= max(len(motions) / 2, _MIN_MOTIONS - 2)
        lag = float(_LAGS[np.where(enough, costs / np.maximum(counts, 1), np.inf).argmin()])
        seen, (reported,) = motions[:, 3:], self._reported(motions, np.zeros(1))
        factor = float(
            np.linalg.norm(reported) / np.linalg.norm(np.hypot(seen, motions[:, 2:3] / 2))
        )
        # Kabsch, but a mirror is allowed, and turns about one axis leave the others as they are.
        left, sizes, right = np.linalg.svd(seen.T @ reported)
        left, _, right = np.linalg.svd(seen.T @ reported + 1e-3 * sizes[0] * np.eye(3))
        axes, found = left @ right, []
        if abs(lag) >= _MIN_LAG:
            details = f"its stamps are {abs(lag):.3f} s {'ahead' if lag > 0 else 'behind'}"
            found.append(_Explanation(np.eye(3), lag, Finding(CLOCK, details)))
        if not 1 / _MIN_FACTOR < factor < _MIN_FACTOR:
            hint = ", as if in degrees and not radians a second" if factor > 20 else ""
            details = f"it reports {factor:.3g} times the camera's turns{hint}"
            found.append(_Explanation(np.eye(3) / max(factor, 1e-9), 0.0, Finding(UNIT, details)))
        if np.linalg.det(axes) < 0 or rotation_angle(np.eye(4), rigid(axes, 0)) > _MIN_ANGLE:
            main = np.linalg.svd(seen)[2][0]
            main *= np.sign(main[np.abs(main).argmax()])
            details = f"it reports a turn about {_text(main)} as one about {_text(main @ axes)}"
            found.append(_Explanation(axes, 0.0, Finding(AXES, details)))
        return found

    def _cost(self, motions: Float2, explanation: _Explanation) -> float:
        reported = self._reported(motions, np.array([explanation.lag])) @ explanation.matrix.T
        (cost,), _, (count,) = _fit(motions, reported)
        return float(cost * len(motions) / count) if count else math.inf

    def _reported(self, motions: Float2, lags: Float1) -> Float3:
        """(lags, motions, 3); NaN where samples are missing."""
        angles, gaps = self._samples.angles(lags[:, None, None] + motions[:, :2])
        is_whole = gaps[..., :1] == gaps[..., 1:]
        return np.where(is_whole, angles[:, :, 1] - angles[:, :, 0], np.nan)


def _fit(motions: Float2, reported: Float3) -> tuple[Array, Array, Array]:
    """For each set of reported turns: the robust cost with the best bias, that bias, and the
    number of motions that have samples."""
    seconds, sigma = motions[:, 1] - motions[:, 0], motions[:, 2]
    is_known = np.isfinite(reported[..., 0])
    excess, weight = np.nan_to_num(reported - motions[:, 3:]), is_known / sigma**2
    for _ in range(3):
        information = weight @ seconds**2 + GYROSCOPE_BIAS**-2
        bias = np.einsum("hn,hnk->hk", weight * seconds, excess) / information[:, None]
        squares = is_known * ((excess - bias[:, None] * seconds[:, None]) ** 2).sum(2) / sigma**2
        weight = is_known / sigma**2 / (1 + squares / _CAUCHY)
    cost = _CAUCHY * np.log1p(squares / _CAUCHY).sum(1) + (bias**2).sum(1) / GYROSCOPE_BIAS**2
    return cost, bias, is_known.sum(1)


def _text(axis: Float1) -> str:
    return "({:.1f}, {:.1f}, {:.1f})".format(*(axis.round(1) + 0.0))
