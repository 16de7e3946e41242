"""The settings of robust estimation."""

from dataclasses import dataclass

from p1ac_ros.robust.generalized import in_one_pinhole
from p1ac_ros.robust.methods import METHODS
from p1ac_ros.robust.refinement.table import REFINEMENTS
from p1ac_ros.robust.sampling.samplers import SAMPLERS
from p1ac_ros.robust.scoring.inlier_test import affine_errors
from p1ac_ros.solvers.table import FALLBACK_ANGLE_DEG, SOLVERS, solver_named
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.jit import expect
from p1ac_ros.support.settings import setting


@dataclass(frozen=True)
class EstimationSettings:
    solver: str = setting("p1ac", "The minimal solver.", choices=tuple(SOLVERS))
    method: str = setting("lo", "The robust estimator.", choices=tuple(METHODS))
    sampler: str = setting(
        "auto",
        "The order of the samples; auto is napsac for ippe4 and else uniform.",
        choices=("auto", *SAMPLERS),
    )
    refinement: str = setting(
        "gauss_newton", "The step that fits a pose to many points.", choices=tuple(REFINEMENTS)
    )
    affine_threshold: float = setting(
        0.0,
        "The largest relative error of an inlier's affine; 0 tests the point alone.",
        limits=(0.0, 10.0),
    )
    fallback_angle_deg: float = setting(
        FALLBACK_ANGLE_DEG,
        "The p1ac solver uses the linearized solver in place of 3Q3 where the camera has turned "
        "less than this from a reference view.",
        limits=(0.0, 10.0),
    )
    seed: int = setting(0, "Seeds the order of the samples.", limits=(0, 2**32 - 1))

    def __post_init__(self) -> None:
        # Looking the solver up also imports it, in time for `compile_kernels`.
        takes_points = solver_named(self.solver).sample_size > 1
        if takes_points or self.refinement == "epnp":
            expect(in_one_pinhole)
        if self.affine_threshold:
            expect(affine_errors)
        if takes_points and self.sampler == "exhaustive":
            raise InputError(
                f"the exhaustive sampler expects a solver of one correspondence, not {self.solver}"
            )
