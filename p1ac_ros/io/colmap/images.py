"""A COLMAP model and its images, as the map builder takes them."""

from functools import partial
from pathlib import Path

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.io.colmap.models import model_folders, read_model
from p1ac_ros.io.recording import fitted_to_image, warn_of_scaling
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import GREY, read_image
from p1ac_ros.support.progress import Progress


def colmap_images(source: Path, folder: Path | None, progress: Progress) -> list[PosedImage]:
    """`folder` holds the images. Without it, they are sought where COLMAP keeps them."""
    model, *others = model_folders(source)
    if others:
        names = ", ".join(map(str, (model, *others)))
        raise InputError(f"{source}: holds several COLMAP models; choose from {names}")
    listed = read_model(model)
    folder = folder or _usual_folder(model, listed[0].name)
    with blaming(model):
        paths = {image: path for image in listed if (path := find_listed(folder, image.name))}
    if missing := [image.name for image in listed if image not in paths]:
        raise InputError(
            f"{folder / missing[0]}: there is no such image; "
            f"{len(missing)} of the {len(listed)} that {model} lists are missing"
        )
    # The images may be smaller copies of those that the model was made from.
    samples = {image.camera: path for image, path in paths.items()}
    fitted = {
        camera: fitted_to_image(camera, model, read_image(path, GREY), path)
        for camera, path in progress(samples.items(), "Checking cameras")
    }
    if scaled := [camera for camera in fitted if fitted[camera] != camera]:
        warn_of_scaling(model, scaled[0], fitted[scaled[0]])
    return [
        PosedImage(
            image.name,
            fitted[image.camera],
            image.map_from_camera,
            partial(_read, paths[image], fitted[image.camera]),
        )
        for image in listed
    ]


def _usual_folder(model: Path, name: str) -> Path:
    above = model.resolve().parents
    for folder in (model, *(parent / "images" for parent in (model, *above[:2]))):
        if find_listed(folder, name):
            return folder
    raise InputError(
        f"{model}: the model's images, such as {name!r}, are not in a folder images beside it; "
        "name their folder with --images"
    )


def _read(path: Path, camera: Camera) -> Array:
    image = read_image(path)
    with blaming(path):
        check_image_size(camera, image)
    return image
