"""Which views to match with which."""

import numpy as np

from p1ac_ros.support.arrays import Float3, Single2

_PARTNERS = 10
_MAX_TURN = np.radians(80)
_MIN_BASELINE = 1e-4  # of the trajectory's extent
_SPACING = 0.45  # between two partners, in baselines


def choose_pairs(map_from_camera: Float3, retrieval: Single2) -> list[tuple[int, int]]:
    """Pair each view with those that look most like it, at a range of baselines.

    The scene's depth is not known yet, so no baseline can be called too short. Keeping partners
    apart in proportion to their distance gives short and long ones at any frame rate.
    """
    centres, axes = map_from_camera[:, :3, 3], map_from_camera[:, :3, 2]
    shortest = _MIN_BASELINE * np.linalg.norm(np.ptp(centres, axis=0))
    pairs = set()
    for view, centre in enumerate(centres):
        baselines = np.linalg.norm(centres - centre, axis=1)
        eligible = (baselines > shortest) & (axes @ axes[view] > np.cos(_MAX_TURN))
        likeness = retrieval @ retrieval[view]
        for _ in range(_PARTNERS):
            if not eligible.any():
                break
            partner = int(np.where(eligible, likeness, -np.inf).argmax())
            pairs.add((min(view, partner), max(view, partner)))
            eligible &= np.linalg.norm(centres - centres[partner], axis=1) > _SPACING * baselines
    return sorted(pairs)
