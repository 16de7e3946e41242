"""A similarity into another frame: how well it fits, and a map that is moved by it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.mapping.reduction.quantization import rounded_map
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.reports.alignment import Similarity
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


def moved_map(old: OrientedPointMap, new_from_old: Similarity) -> OrientedPointMap:
    poses = new_from_old(np.array([view.map_from_camera for view in old.views]))
    moved = replace(
        old,
        views=tuple(replace(v, map_from_camera=p) for v, p in zip(old.views, poses, strict=True)),
        positions=new_from_old.points(old.positions),
        normals=(old.normals @ new_from_old.rotation.T).astype(np.float32),
    )
    # Turning fills the digits that the builder dropped. Descriptors must not be rounded twice.
    return replace(rounded_map(moved), observations=old.observations)
