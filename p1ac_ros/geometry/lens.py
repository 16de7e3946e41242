"""The lens models as kernels.

Each scales a normalized point by a function of its squared radius r2, and adds tangential terms.
A lens is (fx, fy, cx, cy, k1, k2, p1, p2, k3, k4, k5, k6, max_r2, model, plumb_bob_r2). The
last is max_r2 for plumb_bob and otherwise zero, so that one comparison serves the common case.
The rare lens with thin-prism terms, a tilted sensor or skew goes on with s1 to s4 and a 3x3
homography, which OpenCV's tilt and the skew make together.
"""

import functools
import math

import numpy as np
from numpy.polynomial import Polynomial

from p1ac_ros.geometry.linalg import Mat2, Vec2, inverse2, store2
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3
from p1ac_ros.support.jit import inline, kernel, subroutine

#: Each model's coefficients, in the order of ROS and OpenCV.
COEFFICIENTS = {
    "plumb_bob": ("k1", "k2", "p1", "p2", "k3"),
    "rational_polynomial": ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    "equidistant": ("k1", "k2", "k3", "k4"),
}
#: OpenCV's thin-prism and tilt terms, which may follow rational_polynomial's.
RARE_COEFFICIENTS = ("s1", "s2", "s3", "s4", "tau_x", "tau_y")
#: The solvers work on the plane z = 1, which a fisheye's outer rays meet far away or never.
MAX_FISHEYE_ANGLE = math.radians(80)

_EQUIDISTANT = list(COEFFICIENTS).index("equidistant")
_USUAL_SIZE = 15
_NEWTON_STEPS = 30
_CONVERGED_PX = 1e-9
_ON_AXIS_R2 = 1e-8
_CANCELLING = 1e-3  # the relative distance between a pole and a zero


@functools.lru_cache(16)  # a map's views mostly share one lens, and its fold takes a millisecond
def pack_lens(pinhole: tuple[float, ...], model: str, distortion: tuple[float, ...]) -> Float1:
    """`pinhole` is fx, fy, cx, cy and the skew.

    Past `max_r2` the model folds back, and would show rays that are far out of view.
    """
    given = dict(zip(COEFFICIENTS[model] + RARE_COEFFICIENTS, distortion, strict=False))
    slots = [given.get(name, 0.0) for name in COEFFICIENTS["rational_polynomial"]]
    k1, k2, _, _, k3, k4, k5, k6 = slots
    if model == "equidistant":
        fold = math.sqrt(_first_fold([k1, k2, k3, k4], []))
        max_r2 = math.tan(min(fold, MAX_FISHEYE_ANGLE)) ** 2
    else:
        max_r2 = _first_fold([k1, k2, k3], [k4, k5, k6])
    plumb_bob_r2 = max_r2 if model == "plumb_bob" else 0
    usual = [*pinhole[:4], *slots, max_r2, list(COEFFICIENTS).index(model), plumb_bob_r2]
    *prism, tau_x, tau_y = rare = [given.get(name, 0.0) for name in RARE_COEFFICIENTS]
    if not (any(rare) or pinhole[4]):
        return np.array(usual)
    shear = np.array([[1, pinhole[4] / pinhole[0], 0], [0, 1, 0], [0, 0, 1]])
    return np.array([*usual, *prism, *(shear @ _tilt(tau_x, tau_y)).ravel()])


def _tilt(tau_x: float, tau_y: float) -> Float2:
    """Onto a sensor that is turned about x and then y, keeping the principal point."""
    cx, sx, cy, sy = math.cos(tau_x), math.sin(tau_x), math.cos(tau_y), math.sin(tau_y)
    return np.array([[cx, 0, 0], [-sx * sy, cy, 0], [sy, -sx * cy, cx * cy]])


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


@inline
def _cubic(a: float, b: float, c: float, s: float) -> Vec2:
    """1 + a s + b s^2 + c s^3, and twice its derivative."""
    return 1 + s * (a + s * (b + s * c)), 2 * (a + s * (2 * b + 3 * s * c))


@inline
def _equidistant(k1: float, k2: float, k3: float, k4: float, r2: float) -> Vec2:
    """t (1 + k1 t^2 + ... + k4 t^8) / r with t = atan(r), and twice its derivative by r2."""
    if r2 < _ON_AXIS_R2:
        return 1 + (k1 - 1 / 3) * r2, 2 * (k1 - 1 / 3)
    r = math.sqrt(r2)
    angle = math.atan(r)
    s = angle * angle
    radial = angle * (1 + s * (k1 + s * (k2 + s * (k3 + s * k4)))) / r
    rise = 1 + s * (3 * k1 + s * (5 * k2 + s * (7 * k3 + s * 9 * k4)))
    return radial, (rise / (1 + r2) - radial) / r2


@subroutine
def _wide(model: float, k: tuple[float, ...], r2: float) -> Vec2:
    """Out of line, so that the loops around `project` stay as tight as plumb_bob allows."""
    if model == _EQUIDISTANT:
        return _equidistant(k[0], k[1], k[2], k[3], r2)
    above, above_slope = _cubic(k[0], k[1], k[2], r2)
    below, below_slope = _cubic(k[3], k[4], k[5], r2)
    return above / below, (above_slope - above / below * below_slope) / below


@subroutine
def _rare(
    s: tuple[float, ...], h: tuple[float, ...], point: Vec2, distorted: Vec2, jacobian: Mat2
) -> tuple[Vec2, Mat2]:
    """Adds the thin-prism terms `s` to a distorted point, and applies the homography `h`."""
    (x, y), (u, v), (a, b, c, d) = point, distorted, jacobian
    r2 = x * x + y * y
    u, v = u + r2 * (s[0] + s[1] * r2), v + r2 * (s[2] + s[3] * r2)
    u_slope, v_slope = 2 * s[0] + 4 * s[1] * r2, 2 * s[2] + 4 * s[3] * r2
    a, b, c, d = a + u_slope * x, b + u_slope * y, c + v_slope * x, d + v_slope * y
    w = h[4] * u + h[5] * v + h[6]
    w = w if w > 0 else np.nan
    u, v = (h[0] * u + h[1] * v) / w, (h[2] * u + h[3] * v) / w
    e, f = (h[0] - u * h[4]) / w, (h[1] - u * h[5]) / w
    g, i = (h[2] - v * h[4]) / w, (h[3] - v * h[5]) / w
    return (u, v), (e * a + f * c, e * b + f * d, g * a + i * c, g * b + i * d)


@inline
def project(lens: Float1, x: float, y: float) -> tuple[Vec2, Mat2]:
    """The pixel of a normalized point (NaN past the fold) and its derivative by that point."""
    fx, fy, cx, cy = lens[0], lens[1], lens[2], lens[3]
    k1, k2, p1, p2, k3 = lens[4], lens[5], lens[6], lens[7], lens[8]
    r2 = x * x + y * y
    if r2 < lens[14]:
        radial, slope = _cubic(k1, k2, k3, r2)
    elif r2 < lens[12]:
        radial, slope = _wide(lens[13], (k1, k2, k3, lens[9], lens[10], lens[11]), r2)
    else:
        radial = slope = np.nan
    u = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    v = y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    du_dx = radial + slope * x * x + 2 * p1 * y + 6 * p2 * x
    dv_dy = radial + slope * y * y + 2 * p2 * x + 6 * p1 * y
    mixed = slope * x * y + 2 * p1 * x + 2 * p2 * y
    a, b, c, d = du_dx, mixed, mixed, dv_dy
    if len(lens) > _USUAL_SIZE:
        prism = (lens[15], lens[16], lens[17], lens[18])
        homography = (lens[19], lens[20], lens[22], lens[23], lens[25], lens[26], lens[27])
        (u, v), (a, b, c, d) = _rare(prism, homography, (x, y), (u, v), (a, b, c, d))
    return (fx * u + cx, fy * v + cy), (fx * a, fx * b, fy * c, fy * d)


@kernel
def project_all(lens: Float1, points: Float2) -> tuple[Float2, Float3]:
    pixels, jacobians = np.empty((len(points), 2)), np.empty((len(points), 2, 2))
    for i in range(len(points)):
        (pixels[i, 0], pixels[i, 1]), jacobian = project(lens, points[i, 0], points[i, 1])
        store2(jacobians, i, jacobian)
    return pixels, jacobians


@kernel
def unproject_all(lens: Float1, pixels: Float2) -> tuple[Float2, Float3]:
    """Invert `project` by damped Newton steps. A pixel that no ray reaches gives NaN."""
    points, jacobians = np.full((len(pixels), 2), np.nan), np.full((len(pixels), 2, 2), np.nan)
    for i in range(len(pixels)):
        x = y = step_x = step_y = 0.0
        miss = np.inf
        for _ in range(_NEWTON_STEPS):
            (u, v), jacobian = project(lens, x + step_x, y + step_y)
            du, dv = pixels[i, 0] - u, pixels[i, 1] - v
            if not abs(du) + abs(dv) < miss:
                step_x, step_y = step_x / 2, step_y / 2
                continue
            x, y, miss, inverse = x + step_x, y + step_y, abs(du) + abs(dv), inverse2(jacobian)
            if miss < _CONVERGED_PX:
                points[i, 0], points[i, 1] = x, y
                store2(jacobians, i, inverse)
                break
            step_x, step_y = inverse[0] * du + inverse[1] * dv, inverse[2] * du + inverse[3] * dv
    return points, jacobians
