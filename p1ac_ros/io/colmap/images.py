"""A COLMAP model and its images, as the map builder takes them."""

from pathlib import Path

from p1ac_ros.io.colmap.models import model_folders, read_model
from p1ac_ros.io.listed_views import posed_views
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress


def colmap_images(source: Path, folder: Path | None, progress: Progress) -> list[PosedImage]:
    """`folder` holds the images. Without it, they are sought where COLMAP keeps them."""
    model, *others = model_folders(source)
    if others:
        names = ", ".join(map(str, (model, *others)))
        raise InputError(f"{source}: holds several COLMAP models; choose from {names}")
    listed = read_model(model)
    return posed_views(model, listed, folder or _usual_folder(model, listed[0].name), progress)


def _usual_folder(model: Path, name: str) -> Path:
    above = model.resolve().parents
    for folder in (model, *(parent / "images" for parent in (model, *above[:2]))):
        if find_listed(folder, name):
            return folder
    raise InputError(
        f"{model}: the model's images, such as {name!r}, are not in a folder images beside it; "
        "name their folder with --images"
    )
