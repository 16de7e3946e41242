"""Visual localization from single affine correspondences.

The names below and `p1ac_ros.ros.ensure_interfaces` are the public interface. Everything else
in the subpackages is private and may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from p1ac_ros.geometry.camera import Camera
    from p1ac_ros.geometry.correspondences import AffineCorrespondences
    from p1ac_ros.geometry.rig import Rig
    from p1ac_ros.localization.localizer import Localizer, RigLocalizer
    from p1ac_ros.maps.oriented_point_map import OrientedPointMap
    from p1ac_ros.robust.estimate import estimate_pose
    from p1ac_ros.solvers.table import solve
    from p1ac_ros.support.errors import InputError

__version__ = "0.2.0"
__all__ = [
    "AffineCorrespondences",
    "Camera",
    "InputError",
    "Localizer",
    "OrientedPointMap",
    "Rig",
    "RigLocalizer",
    "estimate_pose",
    "solve",
]

# colcon generates `msg` and `srv` into another directory than the source tree.
__path__ = pkgutil.extend_path(__path__, __name__)

_HOMES = {
    "AffineCorrespondences": "geometry.correspondences",
    "Camera": "geometry.camera",
    "InputError": "support.errors",
    "Localizer": "localization.localizer",
    "OrientedPointMap": "maps.oriented_point_map",
    "Rig": "geometry.rig",
    "RigLocalizer": "localization.localizer",
    "estimate_pose": "robust.estimate",
    "solve": "solvers.table",
}


def __getattr__(name: str) -> object:
    # Lazy, so that a client that wants only the messages loads neither Numba nor OpenCV.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "InputError":  # which such a client catches too
        from p1ac_ros.support.libraries import require_libraries

        require_libraries()
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
