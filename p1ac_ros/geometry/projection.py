"""From rays to pixels and back, through a lens as `lens.pack_lens` gives it."""

import math
from typing import Any

import numpy as np

from p1ac_ros.geometry.lens import (
    ALPHA,
    ANGULAR,
    BETA,
    GAIN,
    IS_CHAINED,
    K1,
    K2,
    K3,
    K4,
    K5,
    K6,
    MAX_R2,
    MIDDLE_ROW,
    MIN_COSINE,
    P1,
    P2,
    PROJECTION,
    S1,
    S2,
    S3,
    S4,
    SENSOR,
    SIMPLE_R2,
    SPIN,
    SPREAD,
    UNIFIED,
    XI,
)
from p1ac_ros.geometry.linalg import (
    Mat2,
    Mat23,
    Vec2,
    Vec3,
    apply,
    combine,
    compose2,
    cross,
    dot,
    inverse2,
    load,
    rotation_of,
    scaled,
    store2,
    tangent_frame,
    transposed,
    unit,
)
from p1ac_ros.support.arrays import Float1, Float2, Float3
from p1ac_ros.support.jit import inline, kernel, pointer_to, subroutine

_NEWTON_STEPS = 30
_CONVERGED = 1e-12
_SAME_PIXEL = 1e-3
_ON_AXIS = 1e-8  # the squared tangent of the angle
_ROW_STEPS = 3  # each squares the error in the row at which a rolling shutter meets the ray
_NOT_SEEN = (math.nan, math.nan), ((math.nan, math.nan, math.nan), (math.nan, math.nan, math.nan))


@inline
def project(lens: Float1, ray: Vec3) -> tuple[Vec2, Mat23]:
    """The pixel of a ray of any length, and its derivative by the ray. NaN if there is none."""
    if not lens[SIMPLE_R2]:
        return _project_any(pointer_to(lens), ray)
    q = 1 / ray[2]
    x, y = q * ray[0], q * ray[1]
    r2 = x * x + y * y
    if not (q > 0 and r2 < lens[SIMPLE_R2]):
        return _NOT_SEEN
    radial, slope = _cubic(lens[K1], lens[K2], lens[K3], r2)
    (du, dv), (a, b, c, d) = _tangential(lens[P1], lens[P2], x, y)
    mixed = slope * x * y
    bend = a + radial + slope * x * x, b + mixed, c + mixed, d + radial + slope * y * y
    by_ray = (q, 0.0, -q * x), (0.0, q, -q * y)
    return _in_pixels(lens, (x * radial + du, y * radial + dv), bend, by_ray)


@inline
def pixels_by_tangent(by_ray: Mat23, first: Vec3, second: Vec3) -> Mat2:
    """How the pixel moves as the ray does along two directions."""
    of_u, of_v = by_ray
    return dot(of_u, first), dot(of_u, second), dot(of_v, first), dot(of_v, second)


@kernel
def project_all(lens: Float1, rays: Float2) -> tuple[Float2, Float3]:
    """Pixels (N, 2), and their derivatives (N, 2, 3) by the rays."""
    pixels, jacobians = np.empty((len(rays), 2)), np.empty((len(rays), 2, 3))
    for i in range(len(rays)):
        (pixels[i, 0], pixels[i, 1]), by_ray = project(lens, load(rays, i))
        for row in range(2):
            jacobians[i, row, 0], jacobians[i, row, 1], jacobians[i, row, 2] = by_ray[row]
    return pixels, jacobians


@kernel
def unproject_all(lens: Float1, pixels: Float2) -> tuple[Float2, Float3]:
    """Bearings (N, 3), and the pixels' derivatives (N, 2, 2) by the coordinates of each one's
    tangent plane. A pixel that no ray reaches gives NaN."""
    bearings, jacobians = np.full((len(pixels), 3), np.nan), np.full((len(pixels), 2, 2), np.nan)
    packed = pointer_to(lens)
    for i in range(len(pixels)):
        u, v = pixels[i, 0], pixels[i, 1]
        point = _undistorted(packed, ((u - lens[2]) / lens[0], (v - lens[3]) / lens[1]))
        ray = unit(_from_plane(packed, point))
        if not lens[SIMPLE_R2]:
            ray = apply(rotation_of(scaled(v - lens[MIDDLE_ROW], _spin(packed))), ray)
        pixel, by_ray = project(lens, ray)
        if abs(pixel[0] - u) + abs(pixel[1] - v) < _SAME_PIXEL:
            first, second, _ = tangent_frame(ray)
            bearings[i, 0], bearings[i, 1], bearings[i, 2] = ray
            store2(jacobians, i, pixels_by_tangent(by_ray, first, second))
    return bearings, jacobians


@subroutine
def _project_any(lens: Any, ray: Vec3) -> tuple[Vec2, Mat23]:
    """Out of line, so that the loops around `project` stay as tight as plumb_bob allows."""
    spin, row = _spin(lens), 0.0
    for _ in range(_ROW_STEPS):
        turn = rotation_of(scaled(-row, spin))
        seen = apply(turn, ray)
        point, by_ray = _to_plane(lens, seen)
        distorted, bend = _distorted(lens, point)
        (u, v), (of_u, of_v) = _in_pixels(lens, distorted, bend, by_ray)
        if not dot(spin, spin):
            return (u, v), (of_u, of_v)
        flow = cross(seen, spin)  # of the ray, from one row to the next
        flow_u, flow_v = dot(of_u, flow), dot(of_v, flow)
        step = (v - lens[MIDDLE_ROW] - row) / (1 - flow_v)
        row += step
    of_v = scaled(1 / (1 - flow_v), of_v)
    of_u, back = combine(1.0, of_u, flow_u, of_v), transposed(turn)
    return (u + step * flow_u, v + step * flow_v), (apply(back, of_u), apply(back, of_v))


@inline
def _spin(lens: Any) -> Vec3:
    return lens[SPIN], lens[SPIN + 1], lens[SPIN + 2]


@inline
def _in_pixels(lens: Any, point: Vec2, bend: Mat2, by_ray: Mat23) -> tuple[Vec2, Mat23]:
    fx, fy = lens[0], lens[1]
    return (fx * point[0] + lens[2], fy * point[1] + lens[3]), (
        combine(fx * bend[0], by_ray[0], fx * bend[1], by_ray[1]),
        combine(fy * bend[2], by_ray[0], fy * bend[3], by_ray[1]),
    )


@inline
def _to_plane(lens: Any, ray: Vec3) -> tuple[Vec2, Mat23]:
    x, y, z = ray
    r2, length2 = x * x + y * y, dot(ray, ray)
    # But for a sphere, the point is s (x, y). The gradient of s is (a x, a y, b).
    if lens[PROJECTION] == UNIFIED:
        xi, alpha, beta, length = lens[XI], lens[ALPHA], lens[BETA], math.sqrt(length2)
        if not z > lens[MIN_COSINE] * length:
            return _NOT_SEEN
        shifted = z + xi * length
        root = math.sqrt(beta * r2 + shifted * shifted)
        s, by_shifted = (
            1 / (alpha * root + (1 - alpha) * shifted),
            alpha * shifted / root + 1 - alpha,
        )
        a = -s * s * (alpha * beta / root + by_shifted * xi / length)
        b = -s * s * by_shifted * (1 + xi * z / length)
    elif lens[PROJECTION] == ANGULAR:
        spread, gain, r = lens[SPREAD], lens[GAIN], math.sqrt(r2)
        b = -gain * spread / (spread * spread * r2 + z * z)
        if z > 0 and r2 < _ON_AXIS * z * z:
            a = -2 * gain * (spread / z) ** 3 / 3
            s = gain * spread / z + a * r2 / 2
        else:
            s = gain * math.atan2(spread * r, z) / r
            a = -(b * z + s) / r2
    else:
        level2 = x * x + z * z
        level = math.sqrt(level2)
        down = -y / (level * length2)
        return (math.atan2(x, z), math.atan2(y, level)), (
            (z / level2, 0.0, -x / level2),
            (down * x, level / length2, down * z),
        )
    return (s * x, s * y), ((s + a * x * x, a * x * y, b * x), (a * x * y, s + a * y * y, b * y))


@inline
def _from_plane(lens: Any, point: Vec2) -> Vec3:
    x, y = point
    r2 = x * x + y * y
    if lens[PROJECTION] == UNIFIED:
        xi, alpha, beta = lens[XI], lens[ALPHA], lens[BETA]
        root = math.sqrt(1 - (2 * alpha - 1) * beta * r2)
        z = (1 - beta * alpha * alpha * r2) / (alpha * root + 1 - alpha)
        s = (z * xi + math.sqrt(z * z + (1 - xi * xi) * r2)) / (z * z + r2)
        return s * x, s * y, s * z - xi
    if lens[PROJECTION] == ANGULAR:
        r = math.sqrt(r2)
        s = math.sin(r / lens[GAIN]) / (lens[SPREAD] * r) if r else 0.0
        return s * x, s * y, math.cos(r / lens[GAIN])
    return math.cos(y) * math.sin(x), math.sin(y), math.cos(y) * math.cos(x)


@subroutine
def _distorted(lens: Any, point: Vec2) -> tuple[Vec2, Mat2]:
    """Radial, tangential and thin-prism terms, and the sensor's homography. NaN past the fold."""
    x, y = point
    r2 = x * x + y * y if x * x + y * y < lens[MAX_R2] else math.nan
    low, low_slope = _cubic(lens[K1], lens[K2], lens[K3], r2)
    high, high_slope = _cubic(lens[K4], lens[K5], lens[K6], r2)
    if lens[PROJECTION] == ANGULAR:
        radial = low + r2**3 * (high - 1)
        slope = low_slope + r2 * r2 * (6 * (high - 1) + r2 * high_slope)
    else:
        radial, slope = low / high, (low_slope - low / high * high_slope) / high
    bend = radial + slope * x * x, slope * x * y, slope * x * y, radial + slope * y * y
    u, v = x * radial, y * radial
    if lens[IS_CHAINED]:
        x, y, r2 = u, v, u * u + v * v
    (du, dv), (a, b, c, d) = _tangential(lens[P1], lens[P2], x, y)
    u, v = u + du + r2 * (lens[S1] + lens[S2] * r2), v + dv + r2 * (lens[S3] + lens[S4] * r2)
    u_slope, v_slope = 2 * lens[S1] + 4 * lens[S2] * r2, 2 * lens[S3] + 4 * lens[S4] * r2
    added = a + u_slope * x, b + u_slope * y, c + v_slope * x, d + v_slope * y
    a, b, c, d = compose2(added, bend) if lens[IS_CHAINED] else added
    return _on_sensor(lens, u, v, (bend[0] + a, bend[1] + b, bend[2] + c, bend[3] + d))


@inline
def _on_sensor(lens: Any, x: float, y: float, bend: Mat2) -> tuple[Vec2, Mat2]:
    a, b, c, d = lens[SENSOR], lens[SENSOR + 1], lens[SENSOR + 3], lens[SENSOR + 4]
    e, f = lens[SENSOR + 6], lens[SENSOR + 7]
    w = e * x + f * y + lens[SENSOR + 8]
    q = 1 / w if w > 0 else math.nan
    u, v = q * (a * x + b * y), q * (c * x + d * y)
    tilt = q * (a - u * e), q * (b - u * f), q * (c - v * e), q * (d - v * f)
    return (u, v), compose2(tilt, bend)


@inline
def _undistorted(lens: Any, wanted: Vec2) -> Vec2:
    """Invert `_distorted` by damped Newton steps."""
    x = y = 0.0
    (step_x, step_y), miss = wanted, math.inf
    for _ in range(_NEWTON_STEPS):
        (u, v), bend = _distorted(lens, (x + step_x, y + step_y))
        du, dv = wanted[0] - u, wanted[1] - v
        if not abs(du) + abs(dv) < miss:
            step_x, step_y = step_x / 2, step_y / 2
            continue
        x, y, miss, inverse = x + step_x, y + step_y, abs(du) + abs(dv), inverse2(bend)
        if miss < _CONVERGED:
            break
        step_x, step_y = inverse[0] * du + inverse[1] * dv, inverse[2] * du + inverse[3] * dv
    return x, y


@inline
def _cubic(a: float, b: float, c: float, s: float) -> Vec2:
    """1 + a s + b s^2 + c s^3, and twice its derivative."""
    return 1 + s * (a + s * (b + s * c)), 2 * (a + s * (2 * b + 3 * s * c))


@inline
def _tangential(p1: float, p2: float, x: float, y: float) -> tuple[Vec2, Mat2]:
    r2, mixed = x * x + y * y, 2 * (p1 * x + p2 * y)
    shift = 2 * p1 * x * y + p2 * (r2 + 2 * x * x), 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    return shift, (2 * p1 * y + 6 * p2 * x, mixed, mixed, 2 * p2 * x + 6 * p1 * y)
