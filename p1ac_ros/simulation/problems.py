"""Random P1AC problems, as the paper's synthetic experiments describe them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.correspondences import AffineCorrespondences, homogeneous
from p1ac_ros.geometry.poses import invert
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Mask1, unit_rows

FOCAL_PX = 400.0

_MIN_DEPTH = 0.1


@dataclass(frozen=True)
class ProblemNoise:
    point_px: float = 0.0
    affine: float = 0.0  # relative to each element
    normal_deg: float = 0.0


PAPER_NOISE = ProblemNoise(point_px=1.0, affine=0.04, normal_deg=1.0)


def random_problems(
    rng: np.random.Generator,
    count: int,
    angle_deg: float | None = None,
    moved: bool = True,
    each: int = 1,
) -> tuple[AffineCorrespondences, Float3]:
    """`each` exact correspondences for each of `count` poses `query_from_reference` (count, 4, 4).

    `angle_deg` fixes the size of the rotation. Unless `moved`, the cameras share their centre.
    """
    pairs = _camera_pairs(rng, count, angle_deg, moved)
    return _observe(rng, *(np.repeat(poses, each, axis=0) for poses in pairs)), pairs[1]


def random_scene(
    rng: np.random.Generator, count: int, angle_deg: float | None = None, moved: bool = True
) -> tuple[AffineCorrespondences, Float2]:
    """Exact correspondences between one pair of cameras, and its `query_from_reference`."""
    acs, poses = random_problems(rng, 1, angle_deg, moved, each=count)
    return acs, poses[0]


def noisy_scene(
    rng: np.random.Generator, count: int, outlier_ratio: float
) -> tuple[AffineCorrespondences, Float2, Mask1]:
    """A trial of the paper's robust experiment: correspondences, their pose, and the outliers."""
    exact, query_from_reference = random_scene(rng, count)
    acs, wrong = with_outliers(rng, with_noise(rng, exact, PAPER_NOISE), outlier_ratio)
    return acs, query_from_reference, wrong


def distant_problems(
    rng: np.random.Generator, count: int, distance: float
) -> tuple[AffineCorrespondences, Float3]:
    """The supplement's weak perspective: three points a problem, 0.1 apart on one plane, seen by
    a reference camera at 1 from the origin and a query camera at `distance`."""
    drawn = 4 * count + 50  # about half have the plane in front of both cameras
    target = rng.uniform(-0.5, 0.5, (drawn, 3))
    reference_from_world = _looking_at(rng, target, np.ones(drawn))
    query_from_world = _looking_at(rng, target, np.full(drawn, distance))
    axes = Rotation.from_quat(rng.normal(size=(drawn, 4))).as_matrix()
    centre = rng.normal(size=(drawn, 3))
    corners = [centre, centre + 0.1 * axes[:, 0], centre + 0.1 * axes[:, 1]]
    points, in_query = (
        np.stack([_moved(pose, corner) for corner in corners], axis=1)
        for pose in (reference_from_world, query_from_world)
    )
    kept = np.flatnonzero(np.minimum(points, in_query)[:, :, 2].min(axis=1) > _MIN_DEPTH)[:count]
    poses = (query_from_world @ invert(reference_from_world))[kept]
    normals = np.einsum("nij,nj->ni", reference_from_world[kept, :3, :3], axes[kept, 2])
    acs = exact_correspondences(
        np.repeat(poses, 3, axis=0), points[kept].reshape(-1, 3), np.repeat(normals, 3, axis=0)
    )
    return acs, poses


def exact_correspondences(
    query_from_reference: Array, points: Float2, normals: Float2
) -> AffineCorrespondences:
    """Of oriented points in the reference frame, through each tangent plane's homography."""
    rotation, translation = query_from_reference[..., :3, :3], query_from_reference[..., :3, 3:]
    plane = normals / np.sum(normals * points, axis=1, keepdims=True)
    homography = rotation + translation * plane[:, None, :]
    x = points[:, :2] / points[:, 2:]
    image = np.einsum("nij,nj->ni", homography, homogeneous(x))
    y = image[:, :2] / image[:, 2:]
    affine = (homography[:, :2, :2] - y[:, :, None] * homography[:, 2:, :2]) / image[:, 2:, None]
    return AffineCorrespondences(x, y, affine, points[:, 2], normals)


def with_noise(
    rng: np.random.Generator, acs: AffineCorrespondences, noise: ProblemNoise
) -> AffineCorrespondences:
    count = len(acs)
    angles = rng.normal(0, np.radians(noise.normal_deg), (count, 1))
    tilt = Rotation.from_rotvec(angles * _directions(rng, count))
    return AffineCorrespondences(
        acs.x,
        acs.y + rng.normal(0, noise.point_px / FOCAL_PX, (count, 2)),
        acs.affine * rng.normal(1, noise.affine, (count, 2, 2)),
        acs.depth,
        tilt.apply(acs.normal),
    )


def with_outliers(
    rng: np.random.Generator, acs: AffineCorrespondences, ratio: float
) -> tuple[AffineCorrespondences, Mask1]:
    """Replace a share of the query's points and affines by random ones; also say which."""
    wrong = rng.permutation(len(acs)) < round(ratio * len(acs))
    y = np.where(wrong[:, None], rng.uniform(-1, 1, acs.y.shape), acs.y)
    affine = np.where(wrong[:, None, None], rng.normal(size=acs.affine.shape), acs.affine)
    return AffineCorrespondences(acs.x, y, affine, acs.depth, acs.normal), wrong


def _directions(rng: np.random.Generator, count: int) -> Float2:
    return unit_rows(rng.normal(size=(count, 3)))


def _camera_pairs(
    rng: np.random.Generator, count: int, angle_deg: float | None, moved: bool
) -> tuple[Float3, Float3]:
    """Two cameras 1 to 2 from the origin, both looking at one point near it."""
    target = rng.uniform(-0.5, 0.5, (count, 3))
    reference_from_world, query_from_world = (
        _looking_at(rng, target, rng.uniform(1, 2, count)) for _ in range(2)
    )
    query_from_reference = query_from_world @ invert(reference_from_world)
    if angle_deg is not None:
        turn = Rotation.from_rotvec(np.radians(angle_deg) * _directions(rng, count)).as_matrix()
        # The target stays where the query sees it, so that the views overlap at any angle.
        in_reference, in_query = (
            _moved(pose, target) for pose in (reference_from_world, query_from_world)
        )
        query_from_reference[:, :3, :3] = turn
        query_from_reference[:, :3, 3] = in_query - np.einsum("nij,nj->ni", turn, in_reference)
    if not moved:
        query_from_reference[:, :3, 3] = 0
    return reference_from_world, query_from_reference


def _looking_at(rng: np.random.Generator, target: Float2, distance: Float1) -> Float3:
    count = len(target)
    centre = _directions(rng, count) * distance[:, None]
    forward = unit_rows(target - centre)
    right = unit_rows(np.cross(_directions(rng, count), forward))
    world_from_camera = np.tile(np.eye(4), (count, 1, 1))
    world_from_camera[:, :3] = np.stack([right, np.cross(forward, right), forward, centre], axis=2)
    return invert(world_from_camera)


def _moved(poses: Float3, points: Float2) -> Float2:
    moved: Float2 = np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]
    return moved


def _observe(
    rng: np.random.Generator, reference_from_world: Float3, query_from_reference: Float3
) -> AffineCorrespondences:
    """Standard normal points with random normals, drawn again until both cameras face them."""
    points = np.empty((len(reference_from_world), 3))
    hidden = np.arange(len(points))
    for _ in range(1000):
        drawn = _moved(reference_from_world[hidden], rng.normal(size=(len(hidden), 3)))
        points[hidden] = drawn
        depth = np.minimum(drawn[:, 2], _moved(query_from_reference[hidden], drawn)[:, 2])
        hidden = hidden[depth < _MIN_DEPTH]
        if not len(hidden):
            return exact_correspondences(
                query_from_reference, points, _directions(rng, len(points))
            )
    raise ValueError("the two cameras see no point in common")
