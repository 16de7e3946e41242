"""The covariance that is published with a pose."""

import math

import numpy as np

from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.settings import MapErrorSettings
from p1ac_ros.support.arrays import Float2

_CORRELATION_FACTOR = 1.0


def published_covariance(fix: Fix, map_error: MapErrorSettings) -> Float2:
    variances = 3 * [map_error.position**2] + 3 * [math.radians(map_error.rotation_deg) ** 2]
    covariance: Float2 = _CORRELATION_FACTOR * fix.consensus.covariance + np.diag(variances)
    return covariance
