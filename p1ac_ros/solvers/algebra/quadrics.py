"""Three quadrics in three unknowns (3Q3), after Kukelova, Heller and Fitzgibbon, CVPR 2016.

With x hidden in the coefficients, the quadrics give y^2, z^2 and yz as linear forms in
(y, z, 1). Three identities among those products give M(x) (y, z, 1) = 0, and det M(x) is an octic.
"""

from typing import Any

from p1ac_ros.geometry.linalg import (
    Mat3,
    Vec3,
    apply,
    combine,
    cross,
    determinant,
    dot,
    inverse,
    minus,
    plus,
    scaled,
    transposed,
)
from p1ac_ros.solvers.algebra.polynomials import Polynomial, add, multiply, substitute, subtract
from p1ac_ros.solvers.algebra.sturm import DEGREE, real_roots
from p1ac_ros.support.jit import inline, stack_floats, subroutine

#: The coefficients, one for each of the three equations, of
#: (x^2, y^2, z^2), of (yz, zx, xy), of (x, y, z), and of 1.
Quadrics = tuple[Mat3, Mat3, Mat3, Vec3]
#: a(x) y + b(x) z + c(x)
Form = tuple[Polynomial, Polynomial, Polynomial]

_POLISH_STEPS = 8
_POLISHED = 1e-7  # the error after such a step is about its square
_IS_ROOT = 1e-6


@subroutine
def intersect(quadrics: Quadrics, solutions: Any) -> int:
    """Write the real solutions to `solutions` as up to 8 triples, and return their number."""
    turns = _best_hidden_unknown(quadrics)
    squares, mixed, linear, constant = quadrics
    for _ in range(turns):
        squares, mixed, linear = _turned(squares), _turned(mixed), _turned(linear)
    m0, m1, m2 = _hidden_variable_matrix((squares, mixed, linear, constant))
    roots = stack_floats(DEGREE)
    count = real_roots(_determinant(m0, m1, m2), roots)
    for i in range(count):
        x = roots[i]
        y, z, one = _null_vector(_at(m0, x), _at(m1, x), _at(m2, x))
        solutions[3 * i + turns] = x
        solutions[3 * i + (turns + 1) % 3] = y / one
        solutions[3 * i + (turns + 2) % 3] = z / one
    return count


@subroutine
def polish(quadrics: Quadrics, v: Vec3) -> tuple[Vec3, bool]:
    """Newton's method from `v`, and whether it arrived at a solution."""
    squares, mixed, linear, constant = quadrics
    for _ in range(_POLISH_STEPS):
        x, y, z = v
        jacobian = transposed(
            (
                plus(combine(2 * x, squares[0], 1.0, linear[0]), combine(z, mixed[1], y, mixed[2])),
                plus(combine(2 * y, squares[1], 1.0, linear[1]), combine(x, mixed[2], z, mixed[0])),
                plus(combine(2 * z, squares[2], 1.0, linear[2]), combine(y, mixed[0], x, mixed[1])),
            )
        )
        # Euler's identity for the homogeneous parts gives the value from the derivative.
        twice = plus(apply(jacobian, v), apply(transposed(linear), v))
        residual = combine(0.5, twice, 1.0, constant)
        step = apply(inverse(jacobian), residual)
        size = 1 + dot(v, v)
        if not dot(step, step) < size:  # a double root, or no root near
            return v, dot(residual, residual) < (_IS_ROOT * size) ** 2
        v = minus(v, step)
        if dot(step, step) < _POLISHED**2 * size:
            return v, True
    return v, dot(residual, residual) < (_IS_ROOT * size) ** 2


@inline
def _turned(m: Mat3) -> Mat3:
    return m[1], m[2], m[0]


@inline
def _best_hidden_unknown(quadrics: Quadrics) -> int:
    squares, mixed = quadrics[0], quadrics[1]
    x = abs(determinant((squares[1], squares[2], mixed[0])))
    y = abs(determinant((squares[2], squares[0], mixed[1])))
    z = abs(determinant((squares[0], squares[1], mixed[2])))
    return 0 if x >= max(y, z) else 1 if y >= z else 2


@inline
def _hidden_variable_matrix(quadrics: Quadrics) -> tuple[Form, Form, Form]:
    squares, mixed = quadrics[0], quadrics[1]
    elimination = inverse(transposed((squares[1], squares[2], mixed[0])))
    yy = _form(quadrics, scaled(-1.0, elimination[0]))
    zz = _form(quadrics, scaled(-1.0, elimination[1]))
    yz = _form(quadrics, scaled(-1.0, elimination[2]))
    y_yz, z_yz = _times_y(yz, yy, yz), _times_z(yz, yz, zz)
    y_zz, z_zz = _times_y(zz, yy, yz), _times_z(zz, yz, zz)
    return (
        _difference(_times_z(yy, yz, zz), y_yz),  # z y^2 = y yz
        _difference(z_yz, y_zz),  # z yz = y z^2
        _difference(_product(yz, y_yz, z_yz, yz), _product(yy, y_zz, z_zz, zz)),  # yz yz = y^2 z^2
    )


@inline
def _form(quadrics: Quadrics, w: Vec3) -> Form:
    """The `w`-weighted sum of the equations, without its terms in y^2, z^2 and yz."""
    squares, mixed, linear, constant = quadrics
    return (
        (dot(w, linear[1]), dot(w, mixed[2])),
        (dot(w, linear[2]), dot(w, mixed[1])),
        (dot(w, constant), dot(w, linear[0]), dot(w, squares[0])),
    )


@inline
def _blend(s: Polynomial, f: Form, t: Polynomial, g: Form) -> Form:
    return (
        add(multiply(s, f[0]), multiply(t, g[0])),
        add(multiply(s, f[1]), multiply(t, g[1])),
        add(multiply(s, f[2]), multiply(t, g[2])),
    )


@inline
def _times_y(f: Form, yy: Form, yz: Form) -> Form:
    a, b, c = _blend(f[0], yy, f[1], yz)
    return add(a, f[2]), b, c


@inline
def _times_z(f: Form, yz: Form, zz: Form) -> Form:
    a, b, c = _blend(f[0], yz, f[1], zz)
    return a, add(b, f[2]), c


@inline
def _product(f: Form, y_g: Form, z_g: Form, g: Form) -> Form:
    a, b, c = _blend(f[0], y_g, f[1], z_g)
    return add(a, multiply(f[2], g[0])), add(b, multiply(f[2], g[1])), add(c, multiply(f[2], g[2]))


@inline
def _difference(f: Form, g: Form) -> Form:
    return subtract(f[0], g[0]), subtract(f[1], g[1]), subtract(f[2], g[2])


@inline
def _determinant(f: Form, g: Form, h: Form) -> Polynomial:
    a = subtract(multiply(f[1], g[2]), multiply(f[2], g[1]))
    b = subtract(multiply(f[2], g[0]), multiply(f[0], g[2]))
    c = subtract(multiply(f[0], g[1]), multiply(f[1], g[0]))
    return add(add(multiply(a, h[0]), multiply(b, h[1])), multiply(c, h[2]))


@inline
def _at(f: Form, x: float) -> Vec3:
    return substitute(f[0], (x,))[0], substitute(f[1], (x,))[0], substitute(f[2], (x,))[0]


@inline
def _null_vector(a: Vec3, b: Vec3, c: Vec3) -> Vec3:
    """Of a matrix of rank two, from the best-conditioned pair of rows."""
    best = cross(a, b)
    for candidate in (cross(b, c), cross(c, a)):
        if dot(candidate, candidate) > dot(best, best):
            best = candidate
    return best
