"""A build's verdict on its map, for people."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from p1ac_ros.mapping.adjustment.history import History
from p1ac_ros.mapping.adjustment.loop_closing import VISIT
from p1ac_ros.mapping.adjustment.step_check import MIN_SHARED
from p1ac_ros.maps.look_alikes import look_alikes
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.summary import FEW_POINTS, points_per_view
from p1ac_ros.support.arrays import Index1, Mask1

_NAMED = 3  # places in a line


def pieces_by_points(shot: Index1, view_of: Index1, point_of: Index1) -> Index1:
    """For each view, a number that it shares with those that shared points tie it to."""
    seen, count = point_of >= 0, shot.max() + 1
    shape = count, point_of.max(initial=0) + 1
    sees = coo_matrix((np.ones(seen.sum(), np.int32), (shot[view_of[seen]], point_of[seen])), shape)
    return np.asarray(connected_components(sees @ sees.T >= MIN_SHARED, directed=False)[1][shot])


def verdict(built: OrientedPointMap, history: History) -> str:
    names, is_weak = [view.name for view in built.views], points_per_view(built) < FEW_POINTS
    starts = np.sort(np.flatnonzero(~is_weak)[np.unique(history.piece[~is_weak], True)[1]])
    is_twin = np.isin(np.arange(len(names)), look_alikes(built))
    pieces = "1"
    if len(starts) > 1:
        others = _listed([names[view] for view in starts[1:]])
        pieces = f"{len(starts)}, which only the poses hold together; they part before {others}"
    doubts = {"is in pieces": len(starts) > 1, "has weak stretches": is_weak.any()}
    doubts["has places that look alike"] = is_twin.any()
    lines = {
        **mending_notes(history),
        "pieces": pieces,
        "loops": _loops(history.loops, history.ways_back),
        "weak": _stretches(is_weak, names, 1, f"under {FEW_POINTS} points a view"),
        "look-alikes": _stretches(is_twin, names, VISIT, "they pass for another mapped place"),
        "verdict": "the map " + (" and ".join(k for k in doubts if doubts[k]) or "is sound"),
    }
    return "\n".join(f"{name + ':':14}{value}" for name, value in lines.items())


def mending_notes(history: History) -> dict[str, str]:
    late = "late" if history.lag > 0 else "early"
    notes = {
        "lag": history.lag and f"the images are stamped {abs(history.lag):.3f} s {late}; corrected",
        "jumps": history.jumps
        and f"the images overrule {len(history.jumps)} of the poses' steps, "
        f"before {_listed(history.jumps)}",
        "breaks": history.joins and f"the way was lost before {_listed(history.joins)}",
        "unplaced": history.unplaced
        and f"{history.unplaced} keyframes have no place, and are left out",
        "repeats": history.repeats and f"{history.repeats} keyframes add nothing, and are left out",
    }
    return {name: note for name, note in notes.items() if isinstance(note, str)}


def _loops(loops: Sequence[tuple[int, int]] | None, ways_back: int) -> str:
    if loops is None:
        return "not looked for, since the poses are trusted"
    # Along a straight way, views that are more than a visit apart still see the same.
    returns = np.unique([later for earlier, later in loops if later - earlier > 4 * VISIT])
    count = 1 + np.sum(np.diff(returns) > 2 * VISIT)
    parts = [f"{count} closed, by {len(returns)} keyframes"] if len(returns) else []
    parts += [f"{ways_back} keyframes tied to a pass the other way"] if ways_back else []
    return "; ".join(parts) or "none, so nothing has checked the drift"


def _stretches(is_marked: Mask1, names: Sequence[str], gap: int, why: str) -> str:
    if not len(views := np.flatnonzero(is_marked)):
        return "none"
    runs = np.split(views, np.flatnonzero(np.diff(views) > gap) + 1)
    spans = [" to ".join(dict.fromkeys([names[run[0]], names[run[-1]]])) for run in runs]
    longest_first = [spans[n] for n in np.argsort([-len(run) for run in runs], kind="stable")]
    return f"{len(views)} views ({why}): {_listed(longest_first)}"


def _listed(places: Sequence[str]) -> str:
    more = f" and {len(places) - _NAMED} more" if len(places) > _NAMED else ""
    return ", ".join(map(repr, places[:_NAMED])) + more
