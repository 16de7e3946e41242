"""A trajectory, paired with its reference by stamp and scored."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from p1ac_ros.io.trajectory import SAME_INSTANT, Trajectory
from p1ac_ros.reports.alignment import Similarity, align
from p1ac_ros.reports.scoring import Score, Tolerance
from p1ac_ros.support.arrays import Float1, Float2, Index1
from p1ac_ros.support.errors import InputError

ALIGNMENTS = ("none", "rigid", "similarity")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The frames that the reference covers."""

    stamps: Float1
    poses: list[Float2 | None]  # after the alignment; None for a lost frame
    truths: list[Float2]
    score: Score
    #: Whether every frame is known. A trajectory alone does not tell which ones were lost.
    has_lost_frames: bool
    unscored: int  # poses of the trajectory at no frame, or where the reference has none
    alignment: Similarity | None

    def report(self) -> dict[str, Any]:
        """What `p1ac evaluate --report` writes; docs/evaluation.md describes it."""
        score, found = self.score, np.isfinite(self.score.distance)
        distances, angles, fit = score.distance[found], score.angle_deg[found], self.alignment
        return {
            "frames": len(self.stamps) if self.has_lost_frames else None,
            "localized": len(distances),
            "unscored": self.unscored,
            "tolerance": {"m": score.tolerance.distance, "deg": score.tolerance.angle_deg},
            "right": int(score.is_right.sum()),
            "recall": score.recall if self.has_lost_frames else None,
            "wrong": score.wrong,
            "median": _errors(np.median(score.distance), np.median(score.angle_deg)),
            "rms": _errors(_rms(distances), _rms(angles)),
            "max": _errors(max(distances, default=math.inf), max(angles, default=math.inf)),
            "alignment": fit
            and {
                "scale": fit.scale,
                "rotation": fit.rotation.tolist(),
                "translation": fit.translation.tolist(),
            },
        }


def evaluate(
    estimate: Trajectory,
    reference: Trajectory,
    frames: Float1 | None,
    tolerance: Tolerance,
    alignment: str = "none",
) -> Evaluation:
    """Without `frames`, the reference's stamps are the frames if the estimate's are among them."""
    covered = np.array([stamp for stamp in estimate.stamps if reference.at(stamp) is not None])
    if len(estimate.stamps) and not len(covered):
        raise InputError(
            f"no stamp has a reference pose: the trajectory runs {_span(estimate.stamps)}, "
            f"and the reference {_span(reference.stamps)}"
        )
    if frames is None and (_rows_at(reference.stamps, covered) >= 0).all():
        frames = reference.stamps
    wanted = covered if frames is None else frames
    known = {stamp: pose for stamp in wanted if (pose := reference.at(stamp)) is not None}
    stamps, truths = np.array(list(known)), list(known.values())
    rows = _rows_at(estimate.stamps, stamps)
    if not known or (len(covered) and (rows < 0).all()):
        raise InputError(f"the frames, which run {_span(wanted)}, are at other stamps")
    placed, fit = estimate.map_from_camera, None
    if alignment != "none":
        pairs = placed[rows[rows >= 0]], np.array(truths)[rows >= 0]
        fit = align(*pairs, tolerance, with_scale=alignment == "similarity")
        placed = fit(placed)
    poses = [placed[row] if row >= 0 else None for row in rows]
    unscored = len(placed) - len(set(rows.tolist()) - {-1})
    score = Score.of(poses, truths, tolerance)
    return Evaluation(stamps, poses, truths, score, frames is not None, unscored, fit)


def _rows_at(ascending: Float1, stamps: Float1) -> Index1:
    """The row at the same instant as each stamp, or -1. No pose is made up by interpolation."""
    if not len(ascending):
        return np.full(len(stamps), -1)
    nearest = np.searchsorted((ascending[1:] + ascending[:-1]) / 2, stamps)
    return np.where(np.abs(ascending[nearest] - stamps) <= SAME_INSTANT, nearest, -1)


def _span(stamps: Float1) -> str:
    return f"from {stamps[0]:.3f} to {stamps[-1]:.3f} s"


def _rms(errors: Float1) -> float:
    return math.sqrt(np.mean(errors**2)) if len(errors) else math.inf


def _errors(distance: float, angle_deg: float) -> dict[str, float] | None:
    return {"m": float(distance), "deg": float(angle_deg)} if math.isfinite(distance) else None
