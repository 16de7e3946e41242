"""An affine correspondence as the view of a small plane on the camera's axis.

Let the rows of E be (e1, e2, n), a frame of the tangent plane, and those of V a frame whose third
axis is the query's ray. The plane's coordinates reach the query image through

    J = A [I | -x] [e1 e2] / d,

and the image of a camera turned by V through C = V_{1:2,1:2} J, up to the ray's length. That
camera sees the point on its axis, where perspective has no first-order effect: with q the
point's depth in the query camera, q C is the upper left 2x2 block of the rotation V R E^T.
"""

from p1ac_ros.geometry.linalg import Mat2, Mat3, compose, compose2, frame_around, transposed, unit
from p1ac_ros.solvers.algebra.constraints import Correspondence
from p1ac_ros.support.jit import inline


@inline
def axial_view(ac: Correspondence) -> tuple[Mat3, Mat2, Mat3]:
    """V, C at d = 1, and E."""
    v, e = frame_around(unit(ac.y)), frame_around(unit(ac.normal))
    x1, x2, _ = ac.x
    plane = (
        e[0][0] - x1 * e[0][2],
        e[1][0] - x1 * e[1][2],
        e[0][1] - x2 * e[0][2],
        e[1][1] - x2 * e[1][2],
    )
    return v, compose2((v[0][0], v[0][1], v[1][0], v[1][1]), compose2(ac.affine, plane)), e


@inline
def query_from_reference(v: Mat3, axial_from_plane: Mat3, e: Mat3) -> Mat3:
    return compose(transposed(v), compose(axial_from_plane, e))
