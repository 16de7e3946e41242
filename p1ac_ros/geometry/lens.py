"""The lens models, and how kernels take them.

Every model projects a ray to a plane in one of three ways, distorts the point there, and scales it
to pixels. So one row of numbers holds any lens, and `projection` has one kernel for all.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from p1ac_ros.support.arrays import Array, Float1, Float2

#: With p = (x, y, z) and r = |(x, y)|, the point in the plane is:
#: UNIFIED (xi, alpha, beta): (x, y) / (alpha sqrt(beta r^2 + s^2) + (1 - alpha) s), where
#: s = z + xi |p|. With xi = alpha = 0 it is a pinhole's.
#: ANGULAR (spread, gain): gain atan2(spread r, z) (x, y) / r.
#: SPHERICAL: the longitude and the latitude.
UNIFIED, ANGULAR, SPHERICAL = range(3)

#: Places in a packed lens, after fx, fy, cx and cy. The radial factor is 1 + k1 r^2 + ... + k6 r^12
#: for ANGULAR, and else (1 + k1 r^2 + k2 r^4 + k3 r^6) / (1 + k4 r^2 + k5 r^4 + k6 r^6).
K1, K2, K3, K4, K5, K6, P1, P2, S1, S2, S3, S4 = range(4, 16)
#: Past MAX_R2 in the plane, or under MIN_COSINE from the axis, the model folds back and would show
#: rays that are far out of view. SIMPLE_R2 is MAX_R2 for a still plumb_bob lens, and else zero.
MAX_R2, SIMPLE_R2, MIN_COSINE = range(16, 19)
#: IS_CHAINED: the tangential and thin-prism terms act on the radially distorted point.
PROJECTION, XI, ALPHA, BETA, IS_CHAINED = range(19, 24)
SPREAD, GAIN = XI, ALPHA
#: A 3x3 homography, which OpenCV's tilt and the skew make together.
SENSOR = 24
#: A rolling shutter: the rotation vector by which the camera turns from row to row, and the row
#: whose pose is the image's.
SPIN, MIDDLE_ROW = 33, 36

_DISTORTION = ("k1", "k2", "k3", "k4", "k5", "k6", "p1", "p2", "s1", "s2", "s3", "s4")
_CANCELLING = 1e-3  # the relative distance between a pole and a zero
_ANGLES = np.linspace(0, math.pi, 3601)


@dataclass(frozen=True)
class Model:
    coefficients: tuple[str, ...]
    projection: int = UNIFIED
    #: The projection's own parameters, from the coefficients by name.
    shape: Callable[[Mapping[str, float]], tuple[float, ...]] = lambda _: (0, 0, 1)
    is_chained: bool = False
    #: Fewer coefficients that may be given, with zeros for the rest.
    short_counts: tuple[int, ...] = ()


def _equal_angles(_: Mapping[str, float]) -> tuple[float, ...]:
    return 1, 1, 0


def _field_of_view(given: Mapping[str, float]) -> tuple[float, ...]:
    omega = max(abs(given["omega"]), 1e-6)  # zero is a pinhole
    return 2 * math.tan(omega / 2), 1 / omega, 0


#: The coefficients are in the order of ROS and OpenCV, of Kalibr, or of COLMAP.
MODELS = {
    "plumb_bob": Model(("k1", "k2", "p1", "p2", "k3"), short_counts=(4,)),
    "rational_polynomial": Model(
        ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"), short_counts=(4, 5)
    ),
    "equidistant": Model(("k1", "k2", "k3", "k4"), ANGULAR, _equal_angles),
    "omni": Model(
        ("xi", "k1", "k2", "p1", "p2"), UNIFIED, lambda c: (c["xi"], 0, 1), short_counts=(1,)
    ),
    "ds": Model(("xi", "alpha"), UNIFIED, lambda c: (c["xi"], c["alpha"], 1)),
    "eucm": Model(("alpha", "beta"), UNIFIED, lambda c: (0, c["alpha"], c["beta"])),
    "equirectangular": Model((), SPHERICAL),
    "fov": Model(("omega",), ANGULAR, _field_of_view),
    "division": Model(("k",), UNIFIED, lambda c: (0, 0.5, -4 * c["k"])),
    "thin_prism_fisheye": Model(
        ("k1", "k2", "p1", "p2", "k3", "k4", "s1", "s3"), ANGULAR, _equal_angles
    ),
    "rad_tan_thin_prism_fisheye": Model(
        (*_DISTORTION[:6], "p2", "p1", *_DISTORTION[8:]), ANGULAR, _equal_angles, is_chained=True
    ),
}
#: Those whose images are a pinhole's if the coefficients are zero, and end before a right angle.
PINHOLE_MODELS = ("plumb_bob", "rational_polynomial")
#: The values of a coefficient that make a lens, and those in words.
RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "xi": (lambda xi: xi > -1, "over -1"),
    "alpha": (lambda alpha: 0 <= alpha <= 1, "from 0 to 1"),
    "beta": (lambda beta: beta > 0, "positive"),
    "omega": (lambda omega: abs(omega) < math.pi, "an angle in radians, under pi"),
}
#: OpenCV's thin-prism and tilt terms, which may follow rational_polynomial's.
RARE_COEFFICIENTS = ("s1", "s2", "s3", "s4", "tau_x", "tau_y")


@functools.lru_cache(16)  # a map's views mostly share one lens, and its fold takes a millisecond
def pack_lens(pinhole: tuple[float, ...], name: str, distortion: tuple[float, ...]) -> Float1:
    """`pinhole` is fx, fy, cx, cy and the skew."""
    model, lens = MODELS[name], np.zeros(MIDDLE_ROW + 1)
    given = dict(zip(model.coefficients + RARE_COEFFICIENTS, distortion, strict=False))
    lens[:MAX_R2] = *pinhole[:4], *(given.get(each, 0.0) for each in _DISTORTION)
    lens[PROJECTION:SENSOR] = model.projection, *model.shape(given), model.is_chained
    shear = np.array([[1, pinhole[4] / pinhole[0], 0], [0, 1, 0], [0, 0, 1]])
    lens[SENSOR:SPIN] = (shear @ _tilt(given.get("tau_x", 0.0), given.get("tau_y", 0.0))).ravel()
    radial = lens[K1:P1].tolist()
    is_angular = model.projection == ANGULAR
    lens[MAX_R2] = _first_fold(*((radial, []) if is_angular else (radial[:3], radial[3:])))
    lens[SIMPLE_R2] = lens[MAX_R2] if name == "plumb_bob" and not pinhole[4] else 0.0
    lens[MIN_COSINE] = _min_cosine(*lens[XI:IS_CHAINED]) if model.projection == UNIFIED else -2.0
    return lens


def rolling(lens: Array, turn: Float1, height: int) -> Array:
    """A lens, or a stack, whose camera turns by this rotation vector while its rows are read."""
    sheared = lens.copy()
    sheared[..., SPIN:MIDDLE_ROW], sheared[..., MIDDLE_ROW] = turn / height, (height - 1) / 2
    sheared[..., SIMPLE_R2] = 0.0
    return sheared


def magnification(lens: Float1) -> float:
    """In the plane, of a small angle from the axis."""
    return float(lens[SPREAD] * lens[GAIN] if lens[PROJECTION] == ANGULAR else 1 / (1 + lens[XI]))


def _tilt(tau_x: float, tau_y: float) -> Float2:
    """Onto a sensor that is turned about x and then y, keeping the principal point."""
    cx, sx, cy, sy = math.cos(tau_x), math.sin(tau_x), math.cos(tau_y), math.sin(tau_y)
    return np.array([[cx, 0, 0], [-sx * sy, cy, 0], [sy, -sx * cy, cx * cy]])


def _min_cosine(xi: float, alpha: float, beta: float) -> float:
    """Of the last angle up to which the unified projection's radius rises."""
    r, s = np.sin(_ANGLES), np.cos(_ANGLES) + xi
    with np.errstate(all="ignore"):
        rises = np.diff(r / (alpha * np.sqrt(beta * r * r + s * s) + (1 - alpha) * s)) > 0
    return math.cos(_ANGLES[-1 if rises.all() else max(int(rises.argmin()) - 1, 0)])


def _first_fold(above: list[float], below: list[float]) -> float:
    """The s = r^2 at which r (1 + a1 s + ...) / (1 + b1 s + ...) stops rising or has a pole."""
    # As functions of 1 / s the polynomials are monic, so tiny coefficients do no harm.
    zeros, poles = list(np.roots([1, *above])), []
    for pole in np.roots([1, *below]):
        # A rational fit often leaves a pole on top of a zero. That spoils only a thin ring.
        twins = [zero for zero in zeros if abs(zero - pole) <= _CANCELLING * abs(pole)]
        if twins:
            zeros.remove(twins[0])
        else:
            poles.append(pole)
    top, bottom = (Polynomial(np.atleast_1d(np.poly(roots)).real) for roots in (zeros, poles))
    rise = top * bottom + Polynomial([0, 2]) * (top.deriv() * bottom - top * bottom.deriv())
    ends: Array = np.concatenate([np.roots(rise.coef), poles])
    nearest = float(ends[ends.imag == 0].real.max(initial=0))
    return 1 / nearest if nearest > 0 else math.inf
