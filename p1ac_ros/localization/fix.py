"""A pose with the evidence for it."""

from dataclasses import dataclass

from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.robust.ransac import Consensus


@dataclass(frozen=True)
class Tally:
    """How many of one kind of evidence were sought, and how many agree with the pose."""

    held: int = 0
    tried: int = 0

    @property
    def share(self) -> float:
        return self.held / max(self.tried, 1)


@dataclass(frozen=True, eq=False)
class Fix:
    consensus: Consensus
    inliers: Sightings  # with affines from the map's views
    patches: Tally = Tally()
    matches: Tally = Tally()  # of descriptors; none in a tracked frame
