"""Which parts of a calibration are off, and by how much.

Each group of offsets is either as good as ordinary calibrations are, or off by any amount: a
spike-and-slab prior. Each combination is a hypothesis, with a Gaussian posterior.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from p1ac_ros.localization.calibration.lens import (
    FOCAL_LENGTH,
    GROUP_OF,
    GROUPS,
    OFFSETS,
    PRINCIPAL_POINT,
)
from p1ac_ros.localization.calibration.lens_evidence import Evidence
from p1ac_ros.support.arrays import Float1, Float2, Float3

# Standard deviations. A fault shows at about five times the ordinary ones: less corrects
# smaller faults, and also follows the map's own errors.
_ORDINARY = np.array([0.002, 0.01, 0.006, 0.006, 0.006, 0.002, 0.001])
_FAULTY = np.array([0.3, 0.2, 0.08, 0.08, 0.15, 0.08, 0.04])
# Of a fault in each group. More declares one on less evidence.
_CHANCE = np.array([0.02, 0.002, 0.01, 0.02])

# A focal length is often a little off, as after refocusing. Under the wide prior alone, that would
# take as much evidence as a gross fault.
_SLIGHT, _SLIGHT_CHANCE = 0.015, 0.2

#: (17, 4): which groups each hypothesis takes to be off. The first has none, the second is the
#: slight fault, and the last has all.
_IS_OFF = np.array(list(itertools.product((False, True), repeat=len(GROUPS))))
_IS_OFF = np.insert(_IS_OFF, 1, np.arange(len(GROUPS)) == FOCAL_LENGTH, axis=0)
_IS_SCEPTICAL = _IS_OFF[:, FOCAL_LENGTH] & _IS_OFF[:, PRINCIPAL_POINT]
_SIGMAS = np.where(_IS_OFF[:, GROUP_OF], _FAULTY, _ORDINARY)
_CHANCES = np.where(_IS_OFF, _CHANCE, 1 - _CHANCE)
_SIGMAS[1, 0], _CHANCES[1, FOCAL_LENGTH] = _SLIGHT, _SLIGHT_CHANCE
_PRECISIONS = np.eye(OFFSETS) / _SIGMAS[:, None] ** 2
_LOG_PRIORS = np.log(_CHANCES).sum(1) - np.log(_SIGMAS).sum(1)


@dataclass(frozen=True, eq=False)
class LensEstimate:
    offsets: Float1
    covariance: Float2
    faults: tuple[int, ...] = ()  # the groups that it takes to be off

    def distance_to(self, offsets: Float1) -> float:
        """In standard deviations."""
        miss = offsets - self.offsets
        return float(np.sqrt(miss @ np.linalg.solve(self.covariance, miss)))


class Posterior:
    def __init__(self, evidence: Evidence) -> None:
        precisions = _PRECISIONS + evidence.information
        self._covariances: Float3 = np.linalg.inv(precisions)
        self._means: Float2 = self._covariances @ evidence.vector
        fits = (self._means @ evidence.vector - np.linalg.slogdet(precisions)[1]) / 2
        self._log_odds = _LOG_PRIORS + fits

    @property
    def chance_of_fault(self) -> float:
        return float(1 - _chances(self._log_odds)[0])

    @property
    def chance_of_gross_fault(self) -> float:
        return float(_chances(self._log_odds)[2:].sum())

    def sceptical(self) -> LensEstimate:
        """Over the hypotheses that take neither focal length nor principal point on trust."""
        chances = _chances(np.where(_IS_SCEPTICAL, self._log_odds, -np.inf))
        mean = chances @ self._means
        apart = self._means - mean
        seconds = self._covariances + apart[:, :, None] * apart[:, None]
        return LensEstimate(mean, np.einsum("h,hij->ij", chances, seconds))

    def likeliest_fault(self) -> LensEstimate:
        return self._under(1 + int(self._log_odds[1:].argmax()))

    def unassuming(self) -> LensEstimate:
        """With no trust in any part of the given calibration."""
        return self._under(-1)

    def _under(self, hypothesis: int) -> LensEstimate:
        faults = tuple(np.flatnonzero(_IS_OFF[hypothesis]).tolist())
        return LensEstimate(self._means[hypothesis], self._covariances[hypothesis], faults)


def _chances(log_odds: Float1) -> Float1:
    odds = np.exp(log_odds - log_odds.max())
    return np.asarray(odds / odds.sum())
