"""A similarity into another frame, with how well it fits."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.experiments.alignment import Similarity
from p1ac_ros.support.arrays import Float1

#: Metres. Less catches smaller mistakes, but refuses a laser localizer's poses or a rough plan.
MAX_ERROR = 0.25


@dataclass(frozen=True, eq=False)
class Fit:
    new_from_map: Similarity
    evidence: str  # what was fitted, for people
    distances: Float1
    angles_deg: Float1 | None = None

    def notes(self) -> dict[str, str]:
        rotation = Rotation.from_matrix(self.new_from_map.rotation)
        vector = rotation.as_rotvec(degrees=True)
        angle = np.copysign(np.linalg.norm(vector), vector[np.abs(vector).argmax()])
        axis = vector / angle if abs(angle) > 1e-6 else np.array([0.0, 0.0, 1.0])
        residuals = _spread(100 * self.distances, "cm")
        if self.angles_deg is not None:
            residuals += f"; {_spread(self.angles_deg, 'degrees')}"
        return {
            "fitted to": self.evidence,
            "scale": f"{self.new_from_map.scale:.6g}",
            "turn": f"{angle:.3f} degrees about {_triple(axis)}",
            "shift": f"{_triple(self.new_from_map.translation)} m",
            "residuals": residuals,
        }


def _spread(errors: Float1, unit: str) -> str:
    return f"median {np.median(errors):.2f}, max {errors.max():.2f} {unit}"


def _triple(vector: Float1) -> str:
    return f"({', '.join(f'{value:.4f}' for value in vector.round(4) + 0.0)})"
