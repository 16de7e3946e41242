"""Every setting of the localizer."""

from dataclasses import dataclass, field

from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.support.settings import setting


@dataclass(frozen=True)
class TrackingSettings:
    features: int = setting(
        250,
        "The map patches that are aligned in a frame; up to four times that where few are found.",
        limits=(50, 5000),
    )
    views: int = setting(
        5, "The most reference views that they come from; more in the same way.", limits=(1, 32)
    )
    threshold_px: float = setting(
        3.0, "The largest reprojection error of an inlier patch.", limits=(0.1, 50.0)
    )


@dataclass(frozen=True)
class RelocalizationSettings:
    features: int = setting(
        2000, "The most features that are detected in a frame.", limits=(100, 20000)
    )
    views: int = setting(10, "The most retrieved views that are matched.", limits=(1, 100))
    threshold_px: float = setting(
        4.0, "The largest reprojection error of an inlier match.", limits=(0.1, 50.0)
    )
    budget: float = setting(
        1.0,
        "The work of the single-match search, in seconds on a desktop's core; 0 turns it off.",
        limits=(0.0, 60.0),
    )


@dataclass(frozen=True)
class VerificationSettings:
    min_inliers: int = setting(
        20, "The fewest inliers, at distinct places, that a pose needs.", limits=(6, 1000)
    )
    max_uncertainty_deg: float = setting(
        0.36,
        "The largest standard deviation of a pose's rotation, and of its position as an angle "
        "seen from its points. A well-supported pose that follows another may have 1.4 times that.",
        limits=(0.001, 10.0),
    )


@dataclass(frozen=True)
class MapErrorSettings:
    """What the images cannot show: how far the map itself lies from the world."""

    position: float = setting(
        0.0,
        "The standard deviation of the map's own position, in metres on each axis. It is added "
        "to every covariance.",
        limits=(0.0, 100.0),
    )
    rotation_deg: float = setting(
        0.0, "The same for the map's own orientation, about each axis.", limits=(0.0, 45.0)
    )


@dataclass(frozen=True)
class OdometrySettings:
    """How fast the robot's odometry drifts, as standard deviations."""

    distance_error: float = setting(
        0.02, "The odometry's error in position, as a share of the distance.", limits=(0.0, 1.0)
    )
    turn_error: float = setting(
        0.02, "Its error in orientation, as a share of the angle turned.", limits=(0.0, 1.0)
    )
    heading_error_deg: float = setting(
        0.3, "Its error in orientation for each metre travelled.", limits=(0.0, 45.0)
    )


@dataclass(frozen=True)
class CalibrationSettings:
    lens: str = setting(
        "correct",
        "What to do if the calibration does not fit the images: correct goes on with the lens that "
        "does, and keep with the given one and a wide covariance. Both warn. With trust, the lens "
        "is neither checked nor doubted.",
        choices=("correct", "keep", "trust"),
    )
    robot: str = setting(
        "withhold",
        "What to do if the fixes contradict the robot's odometry, mounting or clock: withhold "
        "stops the base's pose and TF while that would make them wrong, and warn only warns.",
        choices=("withhold", "warn"),
    )


@dataclass(frozen=True)
class Settings:
    estimation: EstimationSettings = field(default_factory=EstimationSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    relocalization: RelocalizationSettings = field(default_factory=RelocalizationSettings)
    verification: VerificationSettings = field(default_factory=VerificationSettings)
    map_error: MapErrorSettings = field(default_factory=MapErrorSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
