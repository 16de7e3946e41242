"""What a build found out about its drive."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.support.arrays import Index1


@dataclass(frozen=True, eq=False)
class History:
    """Places go by their views' names."""

    lag: float = 0.0  # of the images' stamps
    jumps: Sequence[str] = ()  # the images contradicted the step to each
    joins: Sequence[str] = ()  # each starts a piece that the poses did not lead to
    loops: Sequence[tuple[int, int]] | None = None  # shots; None if they were not looked for
    ways_back: int = 0  # shots that are tied to a pass in the opposite direction
    unplaced: int = 0  # shots
    repeats: int = 0
    piece: Index1 = field(default_factory=lambda: np.empty(0, np.int64))  # of each view
