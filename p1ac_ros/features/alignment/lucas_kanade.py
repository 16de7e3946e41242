"""Affine patch alignment: pyramidal Lucas-Kanade, with gain and bias projected out.

The reference patch is resampled through the current warp, so that what is left to find is close
to a shift. Shifts are found coarse to fine with the template's fixed Hessian, and need only
upright reads of the query image. At the finest level, Gauss-Newton steps then adjust the shift
and the warp together, under a weak prior on the warp.

Filtering the lighting out of both images loses more patches than it saves.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from p1ac_ros.features.alignment.patches import (
    AREA,
    WINDOW,
    first_moments,
    grey_at,
    inner_with_four,
    read_patch,
    read_template,
    second_moments,
)
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.least_squares import solve_normal_equations
from p1ac_ros.geometry.linalg import Mat2, Vec2, compose2, inverse2, load2, store2
from p1ac_ros.support.arrays import Byte1, Float1, Float2, Float3, Index1, Index2, Single3
from p1ac_ros.support.jit import inline, kernel, offset, pointer_to, stack_floats, stack_singles

_SHIFT_STEPS = 8
_SETTLED_PX = 0.05
_MAX_SHIFT_PX = 6.0  # at each level
_MIN_CONTRAST = 0.5  # grey levels
_MIN_COARSE_CORRELATION = 0.4
_WARP_ROUNDS = 3
_WARP_SETTLED, _NEAR_WARP_SETTLED = 0.08, 0.2
_NEAR_PX = 1.5  # the finest level reaches this far by itself
_MAX_WARP_CHANGE = 0.6
_WARP_SIGMA = 0.15
_INDEPENDENT_PIXELS = 30.0  # in a patch: neighbouring residuals are correlated
_MIN_RESIDUAL = 1e-3
_NO_SHIFTS, _NO_BLUR = np.array([0.0, 0.0, 1.0]), np.empty((0, 2))
_NO_TEMPLATES, _NO_ROWS = np.empty((0, 0, 0), np.float32), np.empty(0, np.int64)
_UNWARPED = 1.0, 0.0, 0.0, 1.0

_DX, _DY, _TEMPLATE_SIZE = AREA, 2 * AREA, 3 * AREA  # a template has its gradients after it


@dataclass(frozen=True, eq=False)
class Alignment:
    pixel: Float2  # (N, 2) in the query
    warp: Float3  # (N, 2, 2) query pixels by reference pixels
    correlation: Float1  # zero where the patch was not found
    variance: Float1  # of the pixel, from the patch's residual and gradients
    #: The sum of the shifts from the predictions, and one more than their number.
    shifts: Float1 = field(default_factory=lambda: _NO_SHIFTS)


def align_patches(
    reference: Pyramid,
    reference_pixel: Float2,
    query: Pyramid,
    predicted_pixel: Float2,
    predicted_warp: Float3,
    levels: tuple[int, int],
    min_correlation: float,
    *,
    is_near: bool = False,
    earlier: Alignment | None = None,
    blur: Float2 | None = None,
) -> Alignment:
    """Find reference patches in the query, from its level `levels[0]` down to `levels[1]`.

    If the prediction `is_near`, the coarser levels serve only patches that the finest misses. Each
    patch then starts as far from its prediction as those before it were found, in `earlier` too.
    `blur` (N, 2) is how far each moved in the query during its exposure.
    """
    return Alignment(
        *_align_all(
            reference.data,
            reference.levels,
            reference_pixel,
            _NO_TEMPLATES,
            _NO_ROWS,
            query.data,
            query.levels,
            predicted_pixel,
            predicted_warp,
            *query.clamped(levels),
            min_correlation,
            is_near,
            _NO_SHIFTS if earlier is None else earlier.shifts,
            _NO_BLUR if blur is None else blur,
        )
    )


def align_templates(
    templates: Single3,
    rows: Index1,
    query: Pyramid,
    predicted_pixel: Float2,
    predicted_warp: Float3,
    finest: int,
    min_correlation: float,
) -> Alignment:
    """As `align_patches` from a near prediction, for some `rows` of `warped_templates`.

    The warps start in the image that those were made for, and must be close to the identity.
    """
    return Alignment(
        *_align_all(
            query.data,  # stands in for the reference, which is not read
            query.levels,
            predicted_pixel,
            templates,
            rows,
            query.data,
            query.levels,
            predicted_pixel,
            predicted_warp,
            *query.clamped((finest + templates.shape[1] - 1, finest)),
            min_correlation,
            True,
            _NO_SHIFTS,
            _NO_BLUR,
        )
    )


@kernel
def warped_templates(
    reference: Byte1, levels: Index2, pixel: Float2, warp: Float3, coarsest: int, finest: int
) -> Single3:
    """(N, L, size): the patches as each of a query's levels would show them, from the finest.

    One that cannot be read starts with NaN.
    """
    templates = np.empty((len(pixel), coarsest - finest + 1, _TEMPLATE_SIZE), np.float32)
    template = pointer_to(templates)
    for k in range(len(pixel)):
        source = pixel[k, 0], pixel[k, 1]
        for level in range(finest, coarsest + 1):
            if not _load_template(
                reference, levels, source, load2(warp, k), (0.0, 0.0), level, template
            ):
                template[0] = math.nan
            template = offset(template, _TEMPLATE_SIZE)
    return templates


@kernel
def _align_all(
    reference: Byte1,
    reference_levels: Index2,
    reference_pixel: Float2,
    kept: Single3,
    kept_rows: Index1,
    query: Byte1,
    query_levels: Index2,
    predicted_pixel: Float2,
    predicted_warp: Float3,
    coarsest: int,
    finest: int,
    min_correlation: float,
    is_near: bool,
    earlier_shifts: Float1,
    blurs: Float2,
) -> tuple[Float2, Float3, Float1, Float1, Float1]:
    count = len(reference_pixel)
    pixels, warps = np.zeros((count, 2)), np.zeros((count, 2, 2))
    correlations, variances = np.zeros(count), np.zeros(count)
    template, image = stack_singles(_TEMPLATE_SIZE), stack_singles(AREA)
    shifts = earlier_shifts.copy()
    for k in range(count):
        source = (reference_pixel[k, 0], reference_pixel[k, 1])
        (u, v), predicted = (predicted_pixel[k, 0], predicted_pixel[k, 1]), load2(predicted_warp, k)
        pixel = u + shifts[0] / shifts[2], v + shifts[1] / shifts[2]
        missed_from = (math.nan, math.nan)
        blur = (blurs[k, 0], blurs[k, 1]) if len(blurs) else (0.0, 0.0)
        for turn in range(-1 if is_near else 0, coarsest - finest + 1):
            level = finest if turn < 0 else coarsest - turn
            if level == finest and _apart(pixel, missed_from) < _NEAR_PX:
                break
            warp, moved, correlation, variance = predicted, pixel, 0.0, 0.0
            rounds = 1 if turn < 0 or len(kept) else _WARP_ROUNDS
            # Only a further round could gain from reshaping a patch that is not good enough yet.
            least = min_correlation if rounds == 1 else _MIN_COARSE_CORRELATION
            for _ in range(rounds):
                if len(kept):
                    place = kept_rows[k] * kept.shape[1] + level - finest
                    template, own = offset(pointer_to(kept), place * _TEMPLATE_SIZE), _UNWARPED
                    is_read = not math.isnan(template[0])
                else:
                    own, is_read = (
                        warp,
                        _load_template(
                            reference, reference_levels, source, warp, blur, level, template
                        ),
                    )
                correlation = 0.0
                if is_read:
                    moved, correlation, variance = _shift(
                        query, query_levels, level, moved, template, image
                    )
                if level > finest or correlation < least:
                    break
                moved, warp, change, correlation = _reshape(
                    moved, own, predicted, level, correlation, template, image
                )
                is_good = is_near and correlation >= min_correlation
                if not change > (_NEAR_WARP_SETTLED if is_good else _WARP_SETTLED):
                    break
            if turn < 0 and not (
                correlation >= min_correlation and _apart(moved, pixel) < 2 * _NEAR_PX
            ):
                missed_from = pixel
                continue
            if correlation >= _MIN_COARSE_CORRELATION:
                pixel = moved
            # A blurred or noisy patch may hold one level up, though not at the finest.
            if level <= finest + 1 and correlation >= min_correlation:
                pixels[k, 0], pixels[k, 1] = pixel
                store2(warps, k, warp)
                correlations[k], variances[k] = correlation, variance
            if turn < 0:
                break
        if is_near and correlations[k]:
            shifts[0], shifts[1] = shifts[0] + pixels[k, 0] - u, shifts[1] + pixels[k, 1] - v
            shifts[2] += 1
    return pixels, warps, correlations, variances, shifts


@inline
def _load_template(
    data: Byte1,
    levels: Index2,
    pixel: Vec2,
    warp: Mat2,
    blur: Vec2,
    query_level: int,
    template: Any,
) -> bool:
    """The reference patch as the query's level would show it, at zero mean and unit norm."""
    a, b, c, d = inverse2(warp)
    zoom = math.log2(a * d - b * c) / 2 + query_level
    if not abs(zoom) < len(levels) + 1:
        return False
    level = min(max(int(zoom + 0.4), 0), len(levels) - 1)
    shrink, s = 1 / (1 << level), (1 << query_level) / (1 << level)
    centre, steps = (shrink * pixel[0], shrink * pixel[1]), (s * a, s * b, s * c, s * d)
    dx, dy = offset(template, _DX), offset(template, _DY)
    blur = blur[0] / (1 << query_level), blur[1] / (1 << query_level)
    return read_template(data, levels, level, centre, steps, blur, template, dx, dy) > _MIN_CONTRAST


@inline
def _shift(
    data: Byte1, levels: Index2, level: int, pixel: Vec2, template: Any, image: Any
) -> tuple[Vec2, float, float]:
    """The shift that correlates best: its pixel, that correlation, and the pixel's variance."""
    dx, dy = offset(template, _DX), offset(template, _DY)
    # The gradients count only as far as gain and bias could not explain them.
    xx, x_bias, x_gain, xy, _ = inner_with_four(dx, WINDOW, template, dy, dy)
    yy, y_bias, y_gain, _, _ = inner_with_four(dy, WINDOW, template, dy, dy)
    xx, yy = xx - x_bias * x_bias - x_gain * x_gain, yy - y_bias * y_bias - y_gain * y_gain
    xy -= x_bias * y_bias + x_gain * y_gain
    h = inverse2((xx, xy, xy, yy))
    size = 1 << level
    x, y, correlation = pixel[0] / size, pixel[1] / size, 0.0
    base = grey_at(data, levels, level, (x, y))
    for step in range(_SHIFT_STEPS):
        if not read_patch(data, levels, level, (x, y), base, image):
            return pixel, 0.0, 0.0
        square, bias, gain, rx, ry = inner_with_four(image, WINDOW, template, dx, dy)
        contrast = math.sqrt(square - bias * bias)
        if not (contrast > _MIN_CONTRAST and gain > 0):
            return pixel, 0.0, 0.0
        correlation = gain / contrast
        rx, ry = rx - x_bias * bias - x_gain * gain, ry - y_bias * bias - y_gain * gain
        sx, sy = (h[0] * rx + h[1] * ry) / contrast, (h[2] * rx + h[3] * ry) / contrast
        # The last step is left undone, so that the patch in `image` matches the pixel.
        if sx * sx + sy * sy < _SETTLED_PX**2 or step == _SHIFT_STEPS - 1:
            break
        x, y = x - sx, y - sy
    if not math.hypot(x - pixel[0] / size, y - pixel[1] / size) < _MAX_SHIFT_PX:
        return pixel, 0.0, 0.0
    variance = _noise(correlation) * (h[0] + h[3]) / 2 * size * size
    return (x * size, y * size), correlation, variance


@inline
def _reshape(
    pixel: Vec2,
    warp: Mat2,
    predicted: Mat2,
    level: int,
    correlation: float,
    template: Any,
    image: Any,
) -> tuple[Vec2, Mat2, float, float]:
    """One step in shift and warp: the new pixel and warp, the warp's change, the correlation.

    If the query shows at s + (I + D) u what the template has at u, then to first order the
    image less the template is -grad(template) . (s + D u).
    """
    dx, dy = offset(template, _DX), offset(template, _DY)
    # The unknowns are s_x, D_xx, D_xy, s_y, D_yx and D_yy, whose columns are dx and dy times 1, u
    # and v. Their products count only as far as gain and bias could not explain them.
    bias = first_moments(dx, WINDOW) + first_moments(dy, WINDOW)
    gain = first_moments(dx, template) + first_moments(dy, template)
    seen = first_moments(dx, image) + first_moments(dy, image)
    blocks = second_moments(dx, dx), second_moments(dx, dy), second_moments(dy, dy)
    square, own_bias, own_gain, _, _ = inner_with_four(image, WINDOW, template, dx, dy)
    system, step, scale = stack_floats(49), stack_floats(6), 1 / math.sqrt(square - own_bias**2)
    for a in range(6):
        for b in range(a + 1):
            product = blocks[a // 3 + b // 3][a % 3][b % 3]
            system[7 * a + b] = product - bias[a] * bias[b] - gain[a] * gain[b]
        system[42 + a] = scale * (seen[a] - bias[a] * own_bias - gain[a] * own_gain)
    prior, drift = _noise(correlation) / _WARP_SIGMA**2, _departure(warp, predicted)
    for k, a in enumerate((1, 2, 4, 5)):
        system[8 * a] += prior
        system[42 + a] += prior * drift[k]
    solve_normal_equations(system, 6, step)
    warp = compose2((1 + step[1], step[2], step[4], 1 + step[5]), warp)
    if not _norm(_departure(warp, predicted)) < _MAX_WARP_CHANGE:
        return pixel, predicted, 0.0, 0.0
    pixel = (pixel[0] + step[0] * (1 << level), pixel[1] + step[3] * (1 << level))
    return pixel, warp, _norm((step[1], step[2], step[4], step[5])), correlation


@inline
def _noise(correlation: float) -> float:
    """The residual's variance, for a template of unit norm."""
    return (1 - correlation**2 + _MIN_RESIDUAL) / _INDEPENDENT_PIXELS


@inline
def _departure(warp: Mat2, predicted: Mat2) -> Mat2:
    a, b, c, d = compose2(warp, inverse2(predicted))
    return a - 1, b, c, d - 1


@inline
def _apart(first: Vec2, second: Vec2) -> float:
    return math.sqrt((first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2)


@inline
def _norm(m: Mat2) -> float:
    return math.sqrt(m[0] ** 2 + m[1] ** 2 + m[2] ** 2 + m[3] ** 2)
