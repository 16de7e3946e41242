"""Maps from lenses that one view cannot hold."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh
from helpers.mapping import surface_errors

from p1ac_ros import Camera, InputError, Localizer
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.geometry.camera import fitted_to, project_points, to_bearings
from p1ac_ros.geometry.poses import invert, pose_error, transform
from p1ac_ros.io.images.depth_images import registration
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.depth.from_mesh import with_mesh
from p1ac_ros.mapping.extension.extender import addition_of_visit, extend_map
from p1ac_ros.mapping.extension.visit import Visit
from p1ac_ros.mapping.posed_image import Mounting, PosedImage
from p1ac_ros.mapping.resampling import view_camera, views_of
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.contents import VIEW_MODELS
from p1ac_ros.simulation import building, walks
from p1ac_ros.simulation.room import BOXES
from p1ac_ros.support.progress import silently

FISHEYE = fitted_to(building.FISHEYE, 400, 400)
PANORAMA = fitted_to(building.PANORAMA, 640, 320)
SPHERES = Camera(256, 256, 79, 79, 127, 128, (-0.17, 0.59), "ds")
POSE = walks.looking((0.2, -0.3, 1.3), 20, 10, 5)


def rendered(room, camera, pose=POSE):
    image, depth = room.world.render(camera, pose)
    return PosedImage("a", camera, pose, lambda: image, lambda: depth)


def pixels_of(camera):
    return np.indices((camera.height, camera.width))[::-1].reshape(2, -1).T


@pytest.mark.parametrize(
    ("camera", "count"),
    [
        (FISHEYE, 5),
        (PANORAMA, 6),
        (SPHERES, 4),
        (replace(PANORAMA, height=100, cy=49.5), 4),
        (Camera(188, 120, 100, 100, 92, 60, (0.9,), "fov"), 2),
        (Camera(188, 120, 125, 125, 92, 60, (-0.1,), "division"), 1),
        (Camera(256, 256, 95, 95, 127, 128, model="equidistant", skew=1), 1),
    ],
)
def test_the_views_of_an_image_show_what_it_shows_where_it_does(camera, count):
    """The image's colours are its rays."""
    rays = to_bearings(camera, pixels_of(camera))[0]
    colours, reads = np.nan_to_num(rays).astype(np.float32).reshape(camera.height, -1, 3), []
    mounting = Mounting("shot", walks.looking((1, 2, 3), 40, 0, 0))
    image = PosedImage("a", camera, POSE, lambda: reads.append(1) or colours, mounting=mounting)
    (views,) = views_of([image])
    assert len({view.name for view in views}) == count
    rays = rays[rays[:, 2] > np.cos(np.radians(180 if camera is PANORAMA else 95))]
    is_shown = np.zeros(len(rays), bool)
    for view in views:
        assert view.camera.model == ("equidistant" if camera.skew else "plumb_bob")
        turn = invert(POSE) @ view.map_from_camera
        assert view.mounting.shot == "shot"
        assert (view.map_from_camera[:3, 3] == POSE[:3, 3]).all()
        np.testing.assert_allclose(
            view.mounting.rig_from_camera, mounting.rig_from_camera @ turn, atol=1e-12
        )
        seen = view.read_image().reshape(-1, 3)
        expected = transform(turn, to_bearings(view.camera, pixels_of(view.camera))[0])
        errors = np.linalg.norm(seen - expected, axis=1)[seen.any(axis=1)]
        assert np.median(errors) < 0.1 / camera.fx
        assert camera is not PANORAMA or (len(errors) == len(seen) and errors.max() < 0.02)
        landed = project_points(view.camera, rays @ turn[:3, :3])
        is_shown |= ((landed > -1) & (landed < (view.camera.width, view.camera.height))).all(axis=1)
    assert is_shown.mean() > 0.99
    assert len(reads) == 1
    assert view_camera(image.camera).model in VIEW_MODELS


def test_each_image_is_a_shot_of_its_own():
    image = PosedImage("a", PANORAMA, POSE, lambda: None)
    first, second = ({view.mounting.shot for view in views} for views in views_of([image] * 2))
    assert len(first) == len(second) == 1
    assert first != second


@pytest.mark.parametrize("camera", [FISHEYE, PANORAMA], ids=lambda camera: camera.model)
def test_a_pinhole_localizes_in_a_map_triangulated_from_a_wide_lens(room, photo, camera):
    places = [(-0.6, -0.6, 1.2), (0.1, -0.5, 1.5), (-0.3, 0.2, 1.3)]
    images = [rendered(room, camera, walks.looking(place, 30, 0, 0)) for place in places]
    built = build_map([replace(image, read_depth=None) for image in images])
    query = fitted_to(walks.MAP_CAMERA, 160, 120)
    localizer = Localizer(built, query)
    for yaw in (-45, 30, 105):
        truth = walks.looking((-0.2, -0.2, 1.4), yaw, 5, 0)
        localizer.reset()
        shift, turn = pose_error(localizer.localize(photo(truth, query), 0).map_from_camera, truth)
        assert shift < 0.05
        assert turn < np.radians(1)


@pytest.mark.parametrize("camera", [FISHEYE, PANORAMA], ids=lambda camera: camera.model)
def test_depth_gives_points_behind_the_lens_too(room, camera):
    built = build_map([rendered(room, camera)])
    distances, angles_deg = surface_errors(built)
    assert np.percentile(distances, 90) < 0.02
    assert np.median(angles_deg) < 5
    assert np.sum(transform(invert(POSE), built.positions)[:, 2] < 0) > 50


def test_a_mesh_gives_points_and_none_lies_on_the_black_rim(room, tmp_path):
    image = rendered(room, FISHEYE)
    circle = cv2.circle(np.zeros((400, 400, 1), np.uint8), (200, 200), 180, 1, cv2.FILLED)
    pixels = image.read_image() * circle
    boxes = [trimesh.creation.box(bounds=box) for box in BOXES]
    trimesh.util.concatenate(boxes).export(tmp_path / "room.ply")
    built = build_map(with_mesh([replace(image, read_image=lambda: pixels)], tmp_path / "room.ply"))
    assert np.percentile(surface_errors(built)[0], 95) < 1e-3
    landed = project_points(FISHEYE, transform(invert(POSE), built.positions))
    assert 168 < np.linalg.norm(landed - 200, axis=1).max() < 177


def test_another_sensors_depth_is_registered_to_a_panorama(room):
    sensor, turned = (
        fitted_to(walks.MAP_CAMERA, 160, 120),
        walks.looking((0.2, -0.2, 1.3), 150, 0, 0),
    )
    register = registration(sensor, PANORAMA, invert(POSE) @ turned)
    found, truth = register(room.world.render(sensor, turned)[1]), rendered(room, PANORAMA)
    assert np.sum(found > 0) > 5000
    assert np.median(np.abs(found - truth.read_depth())[found > 0]) < 0.02


def test_a_wide_lens_extends_a_map_with_what_is_behind_it(room):
    places = [(-0.6, -0.6, 1.2), (-0.3, -0.5, 1.4), (-0.1, -0.2, 1.3)]
    images = [rendered(room, PANORAMA, walks.looking(place, 30, 0, 0)) for place in places]
    images = [replace(each, map_from_camera=np.full((4, 4), np.nan)) for each in images]
    visit = Visit(images, np.array([0.0, 9.0, 18.0]))
    with open_executor() as executor:
        workers = Workers(executor, silently)
        addition = addition_of_visit(room.map, visit, load_extractors(), workers, False)
    found = extend_map(room.map, addition, "none", silently)
    added = found.map.views[len(room.map.views) :]
    assert sum(view.name == "a#2" for view in added) == 3
    assert np.median(surface_errors(found.map)[0][len(room.map.positions) :]) < 0.03


def test_calibrate_refuses_a_model_that_it_cannot_fit(room, p1ac, tmp_path):
    replace(SPHERES, width=640, height=480).save(file := tmp_path / "ds.yaml")
    options = "--map", room.map_file, "--camera", file, "-o", tmp_path / "found.yaml"
    done = p1ac("calibrate", room.query_folder, *options)
    assert done.status == 2
    assert "ds lens lacks the terms" in done.err


def test_a_view_refuses_a_lens_that_the_file_cannot_store(room):
    with pytest.raises(InputError, match=r"lens must be one of .*, not ds"):
        replace(room.map.views[0], camera=replace(SPHERES, width=640, height=480))
