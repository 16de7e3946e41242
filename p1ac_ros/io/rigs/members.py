"""Which cameras of a SOURCE `--cameras` names, and which entry of the rig's file is whose."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from p1ac_ros.io.bags.reader import Bag, absolute, open_bag
from p1ac_ros.io.bags.storage.listing import holds_bag_files
from p1ac_ros.io.calibrations.camera_info import camera_info_topic, split_transport
from p1ac_ros.io.calibrations.rigs import MountedCamera, RigFile, read_rig
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.layouts.euroc import Euroc, euroc_cameras
from p1ac_ros.io.layouts.kitti import Kitti, kitti_cameras
from p1ac_ros.io.layouts.layout import CameraChoice, Layout, refuse_options
from p1ac_ros.io.sources import kind_of, layout_of
from p1ac_ros.support.errors import InputError

ALL = "all"


@dataclass(frozen=True, eq=False)
class Member:
    """One camera, as the source that it would be alone."""

    name: str
    layout: Layout
    mounted: MountedCamera | None = None  # by the rig's file, if there is one


def members_of(source: Path, choice: CameraChoice, cameras: str) -> list[Member]:
    """`cameras` has names between commas, or is `ALL`. Empty means one camera."""
    if not cameras:
        return [Member("", layout_of(source, choice))]
    refuse_options(source, "a rig, whose images --cameras names", image_topic=choice.image_topic)
    names, kind = _names(cameras), None if is_rig_folder(source, cameras) else kind_of(source)
    if kind is BagSource:
        members = _of_bag(source, choice, names)
    else:
        refuse_options(source, "a rig that is not in a bag", info_topic=choice.info_topic)
        members = _of_folder(source, kind, choice.camera_file, names)
    found = [member.name for member in members]
    for name in (name for name in found if found.count(name) > 1):
        raise InputError(f"{source}: --cameras names {name} twice")
    return members


def one_each(text: str, count: int, option: str) -> list[str]:
    """An option's values for a rig's cameras. Any may be left empty."""
    if count == 1:  # a file's name may hold a comma
        return [text]
    values = text.split(",") if text else [""] * count
    if len(values) != count:
        raise InputError(
            f"{option} takes one value for each of the {count} cameras, between commas, "
            f"not {len(values)}; leave a camera's empty if it has none"
        )
    return values


def is_rig_folder(source: Path, cameras: str) -> bool:
    """Whether it is no dataset or bag, but a folder with a source for each camera in it."""
    if not (cameras and source.is_dir()) or euroc_cameras(source) or kitti_cameras(source):
        return False
    names = (name for name in _names(cameras) or ["cam0"] if not name.startswith("/"))
    has_chain = (source / "camchain.yaml").exists() and not holds_bag_files(source)
    return has_chain or any((source / name).exists() for name in names)


def is_bag_source(source: Path, cameras: str) -> bool:
    return not is_rig_folder(source, cameras) and kind_of(source) is BagSource


def _names(cameras: str) -> list[str]:
    names = [] if cameras == ALL else [name.strip() for name in cameras.split(",")]
    if not all(names):
        raise InputError(f"--cameras takes names between commas, or {ALL}, not {cameras!r}")
    return names


def _of_bag(source: Path, choice: CameraChoice, names: list[str]) -> list[Member]:
    file = None if choice.camera_file is None else read_rig(choice.camera_file)
    by_name = {each.name: each.topic for each in file.cameras if each.topic} if file else {}
    with open_bag(source) as bag:
        wanted = [by_name.get(name, name) for name in names or by_name] or _all_topics(bag)
        topics = [bag.image_topic(name, "--cameras") for name in wanted]
    entries = _entries(source, file, topics, may_be_in_order=bool(names))
    infos = one_each(choice.info_topic, len(topics), "--info-topic")
    return [
        Member(topic, BagSource(source, CameraChoice(_file_of(own), topic, info)), own)
        for topic, info, own in zip(topics, infos, entries, strict=True)
    ]


def _all_topics(bag: Bag) -> list[str]:
    depths = bag.depth_topics()
    topics = sorted({split_transport(t)[0] for t in bag.image_topics() if t not in depths})
    if len(set(map(camera_info_topic, topics))) < len(topics):
        raise InputError(
            f"{bag.path}: some image topics share a namespace, and may be one camera's; "
            f"give --cameras those of {', '.join(topics)} that are meant"
        )
    return topics or [""]  # for which the bag has its own message


def _of_folder(
    source: Path, kind: type[Layout] | None, camera_file: Path | None, names: list[str]
) -> list[Member]:
    if kind is Euroc or kind is Kitti:
        folders = euroc_cameras(source) if kind is Euroc else kitti_cameras(source)
        names = names or [folder.name for folder in folders]
        for name in names:  # refuses one that is not there
            kind(source, CameraChoice(image_topic=name))
        origin = camera_file or (folders[0].parent if kind is Euroc else None)
        entries = _entries(source, None if origin is None else read_rig(origin), names)
        return [
            Member(name, kind(source, CameraChoice(_file_of(own), name)), own)
            for name, own in zip(names, entries, strict=True)
        ]
    if kind is not None:
        raise InputError(f"{source}: is {kind.name}, and has no folder for each camera in it")
    if not (origin := camera_file or source / "camchain.yaml").exists() and not camera_file:
        raise InputError(
            f"{source}: a rig needs a camchain; give one with --camera, or as {origin}"
        )
    file = read_rig(origin)
    names = names or [each.name for each in file.cameras]
    for name in (name for name in names if not (source / name).exists()):
        raise InputError(
            f"{source}: has no {name}; give --cameras the names of the cameras' folders"
        )
    return [
        Member(name, layout_of(source / name, CameraChoice(_file_of(own))), own)
        for name, own in zip(names, _entries(source, file, names), strict=True)
    ]


def _entries(
    source: Path, file: RigFile | None, names: Sequence[str], may_be_in_order: bool = True
) -> Sequence[MountedCamera | None]:
    """By name or rostopic or, if the file knows none of them, in its order."""
    if file is None:
        return [None] * len(names)
    found = [next((c for c in file.cameras if names_camera(n, c)), None) for n in names]
    if all(found):
        return found
    if may_be_in_order and not any(found) and len(names) == len(file.cameras):
        return file.cameras
    known = ", ".join(f"{c.name} ({c.topic})" if c.topic else c.name for c in file.cameras)
    raise InputError(
        f"{source}: it is not clear which of the calibration's cameras {names[found.index(None)]} "
        f"is; it has {known}. Give --cameras these names, or one name for each in this order"
    )


def names_camera(name: str, camera: MountedCamera) -> bool:
    topics = (split_transport(absolute(each))[0] for each in (name, camera.topic))
    return name == camera.name or len(set(topics)) == 1


def _file_of(mounted: MountedCamera | None) -> Path | None:
    return None if mounted is None else mounted.calibration
