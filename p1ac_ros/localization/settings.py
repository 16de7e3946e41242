"""Every setting of the localizer."""

from dataclasses import dataclass

from p1ac_ros.support.settings import setting


@dataclass(frozen=True)
class EstimationSettings:
    solver: str = setting("p1ac", "The minimal solver.", choices=("p1ac", "3q3", "linearized"))
    fallback_angle_deg: float = setting(1.0, "To be filled in.", limits=(0.0, 10.0))


@dataclass(frozen=True)
class Settings:
    estimation: EstimationSettings = EstimationSettings()
