"""The similarity between places in the map and their known positions.

The rows are few and typed by hand, so one that disagrees is named, not left out.
"""

import logging
import math

import numpy as np

from p1ac_ros.io.tables.positions import Positions
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.reports.registration.fit import Fit
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.errors import InputError

_MIN_ROWS = 3
_MIN_WIDTH = 0.02  # of the places' length: less takes a longer corridor, and trusts its roll more
_MAX_TURN_DOUBT = math.radians(3)  # more takes rougher positions, and may leave the map askew
_CLEARLY = 3.0  # times smaller residuals make one explanation better than another
_FLAT = 1e-3  # of the places' length: what rounding leaves of a plane
_UPRIGHT = 0.7  # the cosine of 45 degrees
_SUSPECTS = 10

_log = logging.getLogger(__name__)


def fit_positions(rows: Positions, up: Float1, max_error: float, *, with_scale: bool) -> Fit:
    """`up` is the mean of the views' upward axes. Rows of two numbers turn the map about z."""
    places, known = rows.in_map, rows.known
    is_planar = known.shape[1] == 2
    if len(known) < _MIN_ROWS:
        raise InputError(f"an alignment needs {_MIN_ROWS} positions, but there are {len(known)}")
    if is_planar and np.linalg.norm(up) > _UPRIGHT and up[2] < _UPRIGHT / 2:
        raise InputError("x and y alone need a map whose z is up, and this one's is not; give z")
    for points, name in ((places, "places in the map"), (known, "known positions")):
        length, width = _extents(points)[:2]
        if width <= _MIN_WIDTH * length or length < 1e-6:
            raise InputError(f"the {name} lie on one line; add one well off it")

    similarity, errors = _fit(places, known, with_scale)
    mirror_errors = _fit(places * [-1, 1, 1][: known.shape[1]], known, with_scale)[1]
    noise = _FLAT * _extents(known)[0] / math.sqrt(len(known))
    if errors.max() > _CLEARLY * mirror_errors.max() + noise and mirror_errors.max() <= max_error:
        raise InputError(
            "the known positions are a mirror image of the places in the map; "
            "are x and y swapped, or does y run down the plan?"
        )
    if errors.max() > max_error:
        raise InputError(_disagreement(rows, errors, max_error, with_scale))
    # The turn about the places' longest axis is the least certain, if the fit is free to make it.
    arm = np.linalg.norm(_extents(known)[0 if is_planar else 1 :])
    if errors.max() > _MAX_TURN_DOUBT * arm:
        raise InputError(
            f"the positions disagree by {errors.max():.2g} m, and are too close to each other or "
            "to one line for that; check them, or add some farther apart"
        )
    if not is_planar and mirror_errors.max() <= _CLEARLY * errors.max() + noise:
        _check_side(places, up, similarity)
    evidence = f"{len(known)} positions{' in the plane' if is_planar else ''}"
    return Fit(similarity, evidence, errors)


def _fit(places: Float2, known: Float2, with_scale: bool) -> tuple[Similarity, Float1]:
    """Least squares in two or three dimensions, as in Umeyama (1991), and its residuals."""
    size, centre, known_centre = known.shape[1], places.mean(axis=0), known.mean(axis=0)
    arms, known_arms = places - centre, known - known_centre
    left, _, right = np.linalg.svd(known_arms.T @ arms)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    turn = left @ right
    turned, spread = arms @ turn.T, (arms**2).sum()
    scale = float((turned * known_arms).sum() / spread) if with_scale and spread else 1.0
    rotation, shift = np.eye(3), np.zeros(3)
    rotation[:size, :size], shift[:size] = turn, known_centre - scale * turn @ centre
    return Similarity(rotation, shift, scale), np.linalg.norm(scale * turned - known_arms, axis=1)


def _extents(points: Float2) -> Float1:
    return np.asarray(np.linalg.svd(points - points.mean(axis=0), compute_uv=False))


def _disagreement(rows: Positions, errors: Float1, max_error: float, with_scale: bool) -> str:
    text = f"the positions disagree by up to {errors.max():.3g} m"
    free, free_errors = _fit(rows.in_map, rows.known, True)
    if not with_scale and free_errors.max() <= max_error:
        return f"{text}, but would fit with a scale of {free.scale:.4g}; leave out --keep-scale"

    def is_culprit(row: int) -> bool:
        others = np.arange(len(errors)) != row
        left = _fit(rows.in_map[others], rows.known[others], with_scale)[1]
        return bool(left.max() <= min(max_error, errors.max() / _CLEARLY))

    culprits = list(filter(is_culprit, np.argsort(-errors)[:_SUSPECTS].tolist()))
    if len(culprits) == 1 and len(errors) > _MIN_ROWS:
        return f"{text}, but fit without {rows.lines[culprits[0]]}; check that row"
    return f"{text}; check the rows and their unit, or raise --max-error from {max_error:g}"


def _check_side(places: Float2, up: Float1, similarity: Similarity) -> None:
    """The mirror image of places in one plane fits as well, by turning that plane over."""
    normal = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[2][2]
    if (similarity.rotation @ up)[2] < -_UPRIGHT:
        raise InputError(
            "the fit turns the map upside down, as a mirror image would; are x and y swapped? "
            "If z does point down, add a position at another height"
        )
    if abs(normal @ up) < _UPRIGHT:
        _log.warning("the positions lie in one plane, so a mirror image would go unnoticed")
