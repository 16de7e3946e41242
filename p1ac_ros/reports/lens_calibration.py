"""A calibration from a recording and a map: the lens check, with no trust in the given lens."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.lens import MODELS
from p1ac_ros.io.recording import Footage, Recording
from p1ac_ros.localization.calibration.lens import AT_THE_RIM, Lens
from p1ac_ros.localization.calibration.lens_check import LensCheck
from p1ac_ros.localization.calibration.lens_posterior import Posterior
from p1ac_ros.localization.localizer import Localizer, checks_of
from p1ac_ros.reports.runs import localize_recording
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_TRIAL_FRAMES, _FRAMES = 10, 120  # to find a lens to start from, and to refine it
_FOCAL_FACTORS = (1.0, 0.5, 2.0)  # a localizer finds the lens from within a factor of about two
_USUAL_FOCAL = 0.7  # image widths
_INDEPENDENT_VIEWS = 12.0  # at most, since they share the map's errors
_MAX_SIGMA = 0.01  # of an offset, which is as good as ordinary calibrations


@dataclass(frozen=True, eq=False)
class FoundLens:
    camera: Camera
    covariance: Float2  # of a `Lens`'s offsets

    @classmethod
    def of(cls, check: LensCheck) -> "FoundLens":
        evidence = min(_INDEPENDENT_VIEWS / check.views, 1.0) * check.history
        estimate = Posterior(evidence).unassuming()
        return cls(Lens(check.lens.given, estimate.offsets).camera, estimate.covariance)

    def describe(self) -> str:
        """With one standard deviation."""
        c, variances = self.camera, self.covariance.diagonal()
        focal = np.sqrt(variances[0] + variances[1] / 4)
        across, down = c.width * np.sqrt(variances[2:4])
        return (
            f"fx {c.fx:.1f} +- {focal * c.fx:.1f}, fy {c.fy:.1f} +- {focal * c.fy:.1f} px\n"
            f"cx {c.cx:.1f} +- {across:.1f}, cy {c.cy:.1f} +- {down:.1f} px\n"
            f"{c.model} {' '.join(f'{k:.4f}' for k in c.distortion)}, "
            f"good to {self._rim_sigma:.2%} of the radius near the corners"
        )

    def missing_motions(self) -> list[str]:
        sigmas = np.sqrt(self.covariance.diagonal())
        wanted = (
            (
                "focal length",
                sigmas[0],
                "look at mapped surfaces at a slant, or at near and far ones together",
            ),
            (
                "principal point",
                sigmas[2:4].max(),
                "turn the camera left and right, and up and down, before a corner of the place",
            ),
            (
                "distortion",
                self._rim_sigma,
                "turn the camera so that mapped texture fills the image's corners",
            ),
        )
        return [
            f"the {part} is uncertain by {sigma:.1%}: {motion}"
            for part, sigma, motion in wanted
            if sigma > _MAX_SIGMA
        ]

    @property
    def _rim_sigma(self) -> float:
        return float(np.sqrt(AT_THE_RIM @ self.covariance @ AT_THE_RIM))


def with_guessed_camera(footage: Footage) -> Recording:
    height, width = footage.read(footage.frames[0]).shape[:2]
    focal = _USUAL_FOCAL * max(width, height)
    camera = Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
    return Recording(footage.source, footage.frames, footage.read, camera)


def calibrate(
    recording: Recording, localizer_for: Callable[[Camera], Localizer], progress: Progress
) -> FoundLens:
    def checked(camera: Camera, count: int) -> LensCheck:
        rows = np.unique(np.linspace(0, len(recording.frames) - 1, count).round().astype(int))
        some = replace(recording, frames=tuple(recording.frames[row] for row in rows))
        localizer = localizer_for(camera)
        for _ in localize_recording(localizer, some, progress):
            pass
        return checks_of(localizer)[0]

    given = recording.camera
    if not {"k1", "k2", "k3"} <= set(MODELS[given.model].coefficients):
        raise InputError(
            f"{recording.source}: its {given.model} lens lacks the terms k1 to k3 that this fits; "
            "for a fisheye, give a rough equidistant calibration with --camera"
        )
    starts = (replace(given, fx=k * given.fx, fy=k * given.fy) for k in _FOCAL_FACTORS)
    trials = (checked(start, _TRIAL_FRAMES) for start in starts)
    rough = next((trial for trial in trials if trial.views), None)
    # The given lens's prior must not pull, and the inliers must be those of the right one.
    check = checked(given if rough is None else FoundLens.of(rough).camera, _FRAMES)
    if not check.views:
        raise InputError(
            f"{recording.source}: no image was found in the map; record the mapped place, or give "
            "a rough calibration with --camera"
        )
    return FoundLens.of(check)
