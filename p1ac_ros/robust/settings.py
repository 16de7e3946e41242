"""The settings of robust estimation."""

from dataclasses import dataclass

from p1ac_ros.solvers.p1ac import FALLBACK_ANGLE_DEG
from p1ac_ros.solvers.table import SOLVERS
from p1ac_ros.support.settings import setting

METHODS = ("lo",)


@dataclass(frozen=True)
class EstimationSettings:
    solver: str = setting("p1ac", "The minimal solver.", choices=tuple(SOLVERS))
    method: str = setting("lo", "The robust estimator.", choices=METHODS)
    fallback_angle_deg: float = setting(
        FALLBACK_ANGLE_DEG,
        "The p1ac solver uses the linearized solver in place of 3Q3 where the camera has turned "
        "less than this from a reference view.",
        limits=(0.0, 10.0),
    )
    seed: int = setting(0, "Seeds the order of RANSAC's samples.", limits=(0, 2**32 - 1))
