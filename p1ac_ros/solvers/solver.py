"""What every minimal solver offers."""

from collections.abc import Callable
from dataclasses import dataclass

from p1ac_ros.support.arrays import Float4


@dataclass(frozen=True)
class AffineSolver:
    """Takes one affine correspondence a problem.

    `solve_all(x, y, affine, depth, normal)` gives (N, K, 3, 4), [R|t] of the query from the
    reference, with NaN in unused slots.
    """

    solve_all: Callable[..., Float4]
    slot_names: tuple[str, ...]  # whose hypothesis each of the K slots holds
    #: Whether `solve_all` also takes the expected rotations and the fallback angle.
    has_fallback: bool = False
    sample_size = 1
    default_sampler = "uniform"
    max_samples = 10_000


@dataclass(frozen=True)
class PointSolver:
    """Takes m points a problem.

    `solve_all(points (N, m, 3), y (N, m, 2))` gives poses as `AffineSolver` does.
    """

    solve_all: Callable[..., Float4]
    slot_names: tuple[str, ...]
    sample_size: int
    max_samples: int
    default_sampler: str = "uniform"
