"""Any SOURCE as the posed images that a map is built from."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.io.bags.depth import bag_depths
from p1ac_ros.io.bags.imu import up_directions
from p1ac_ros.io.bags.mountings import camera_seat
from p1ac_ros.io.bags.poses import BagPoses, PoseChoice
from p1ac_ros.io.bags.reader import Bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.colmap.reconstruction import import_pycolmap, reconstruct
from p1ac_ros.io.images.depth_images import listed_depths
from p1ac_ros.io.keyframe_folder import is_keyframe_folder, read_visit
from p1ac_ros.io.keyframes import choose_keyframes, choose_shots
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.layouts.layout import CameraChoice, Layout, refuse_options
from p1ac_ros.io.pose_check import credible_poses
from p1ac_ros.io.posed_images import assemble, frames_with_pose, rig_views
from p1ac_ros.io.recording import Footage, RecordedFrame, Recording
from p1ac_ros.io.rigs.members import Member, members_of, one_each
from p1ac_ros.io.rigs.opening import rig_recording
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.io.trajectory import Poses, poses_from_file
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import Refinement, is_planar
from p1ac_ros.mapping.depth.from_mesh import with_mesh
from p1ac_ros.mapping.extension.visit import Visit
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.arrays import Array, Float1, Float3
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import read_image, to_grey
from p1ac_ros.support.progress import Progress, silently

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MapChoice:
    """The options of `p1ac map build` that say what is read."""

    camera: CameraChoice = field(default_factory=CameraChoice)
    poses: PoseChoice = field(default_factory=PoseChoice)
    depth_topic: str = ""
    no_depth: bool = False
    all_frames: bool = False
    reconstruct: bool = False
    images: Path | None = None
    scale: float | None = None
    mesh: Path | None = None
    cameras: str = ""  # of a rig, whose poses and depth are those of the first
    mask: Path | None = None  # for a rig, one for each camera, between commas

    @property
    def wants_depth(self) -> bool:
        return not (self.no_depth or self.mesh)


@dataclass(frozen=True, eq=False)
class MapSource:
    images: list[PosedImage]
    notes: dict[str, str]  # what was chosen, for people
    refinement: Refinement = field(default_factory=Refinement)


def open_map_source(source: Path, choice: MapChoice, progress: Progress = silently) -> MapSource:
    members = members_of(source, choice.camera, choice.cameras)
    layout, beside = members[0].layout, source / "groundtruth.txt"
    if layout.path != source and beside.exists() and not (choice.poses.poses or choice.reconstruct):
        choice = replace(choice, poses=replace(choice.poses, poses=beside))
    is_bare = layout.may_lack_poses and not (choice.poses.poses or layout.pose_file().exists())
    _refuse_idle_options(layout, choice, choice.reconstruct or is_bare)
    if views := layout.views(choice.images, progress):
        found = MapSource(_masked(views, choice.mask), {})
    elif choice.reconstruct or is_bare:
        found = _reconstructed(members, choice, progress)
    elif isinstance(layout, BagSource):
        found = _from_bag(layout, _rig(members, choice, progress), choice, progress)
    else:
        found = _from_files(layout, _rig(members, choice, progress), choice, progress)
    images = [_scaled(image, choice.scale or 1) for image in found.images]
    if choice.mesh:
        images = with_mesh(images, choice.mesh, choice.scale or 1)
    cameras = {"cameras": ", ".join(member.name for member in members)} if choice.cameras else {}
    return replace(found, images=images, notes=cameras | found.notes)


def _from_files(
    layout: Layout, rig: RigRecording, choice: MapChoice, progress: Progress
) -> MapSource:
    recording, given = rig.timeline, choice.poses.poses
    if not (given or layout.pose_file().exists()):
        raise InputError(
            f"{layout.pose_file()}: there is no such file; "
            "give --poses FILE, or --reconstruct to compute them"
        )
    poses = poses_from_file(given, recording) if given else layout.poses(recording)
    depths = listed_depths(layout.path, recording.camera) if choice.wants_depth else None
    frames = _thinned(rig, frames_with_pose(recording, poses), choice, progress)
    views = rig_views(rig, frames, assemble(recording, frames, poses, depths))
    return MapSource(views, _counts(frames, recording), _timed(poses, recording, frames))


def _from_bag(
    layout: BagSource, rig: RigRecording, choice: MapChoice, progress: Progress
) -> MapSource:
    source, camera, recording = layout.path, layout.choice, rig.timeline
    with layout.opened() as (bag, topic):
        if choice.cameras and not choice.poses.camera_frame:
            _refuse_right_camera(bag, topic, camera.info_topic)
        tf, depths = BagTransforms(bag, topic, progress), None
        bag_poses = BagPoses(bag, topic, recording, tf, choice.poses)
        readings = bag_poses.readings(progress)
        posed = frames_with_pose(recording, readings[0])
        if choice.wants_depth:
            depths = bag_depths(bag, topic, recording, tf, choice.depth_topic, progress)
        frames = _thinned(rig, posed, choice, progress)
        own = [frame for frame in frames if rig.shots[frame][0]] or [rig.first.frames[0]]
        poses, up = credible_poses(readings, recording, own), {}
        if poses.drifts and not is_planar(given := poses.map_from_optical):
            up = up_directions(bag, bag_poses.optical, recording, tf, given, progress)
    notes = {"images": f"{source}, {topic}", "poses": poses.origin}
    notes |= {"depth": depths.origin if depths else "none", **_counts(frames, recording)}
    known = _timed(poses, recording, frames)
    known = replace(known, up={n: up[f] for n, f in enumerate(frames) if f in up})
    views = rig_views(rig, frames, assemble(recording, frames, poses, depths))
    return MapSource(views, notes, known)


def _refuse_right_camera(bag: Bag, topic: str, info_topic: str) -> None:
    """Its frame_id is the left camera's, so it would get that one's poses."""
    if camera_seat(bag, topic, info_topic).frame_from_sensor[:3, 3].any():
        raise InputError(
            f"{bag.path}: {topic} is a stereo pair's second camera; name the other first"
        )


def open_visit(source: Path, choice: MapChoice, progress: Progress = silently) -> Visit:
    """Its keyframes, with a bag's odometry. No other poses are read."""
    if is_keyframe_folder(source):
        given = choice.camera.as_options() | {"camera_frame": choice.poses.camera_frame}
        given |= {"cameras": choice.cameras, "mask": choice.mask, "depth_topic": choice.depth_topic}
        refuse_options(source, "a node's record_dir", **given)
        return read_visit(source)
    members = members_of(source, choice.camera, choice.cameras)
    layout, depths = members[0].layout, None
    layout.refuse(depth_topic=choice.depth_topic, camera_frame=choice.poses.camera_frame)
    rig = _rig(members, choice, progress)
    recording = rig.timeline
    odometry = Poses.unknown(recording)
    if isinstance(layout, BagSource):
        with layout.opened() as (bag, topic):
            tf = BagTransforms(bag, topic, progress)
            odometry = BagPoses(bag, topic, recording, tf, choice.poses).odometry()
            if choice.wants_depth:
                depths = bag_depths(bag, topic, recording, tf, choice.depth_topic, progress)
    elif choice.wants_depth:
        depths = listed_depths(layout.path, recording.camera)
    frames = _thinned(rig, list(recording.frames), choice, progress)
    images = rig_views(rig, frames, assemble(recording, frames, odometry, depths))
    stamps = np.array([frame.stamp for frame in frames])
    return Visit(images, stamps, _timed(odometry, recording, frames).poses_at)


def _reconstructed(members: Sequence[Member], choice: MapChoice, progress: Progress) -> MapSource:
    """COLMAP places the first camera. Refinement then brings in the others, and their scale."""
    layout, rig = members[0].layout, None
    import_pycolmap(layout.path)  # before the long work
    footage: Footage
    camera: Camera | None = None
    if layout.is_calibrated:
        rig = _rig(members, choice, progress)
        footage, camera = replace(rig.first, read=rig.first.image), rig.first.camera
    else:
        footage = layout.footage(None, progress)
    frames = _thinned(rig or footage, list(footage.frames), choice, progress)
    placed, unit = reconstruct(footage, frames, camera, progress)
    images, notes = list(placed.values()), _counts(frames, footage)
    if not (rig and len(members) > 1):
        images = _masked(images, choice.mask)
    else:
        images = rig_views(rig, list(placed), images)
        mountings = [each.mounting for each in images]
        if choice.scale is None and ShotMounts.of(mountings).stereo_pairs():
            notes["scale"] = "the rig's"
            return MapSource(images, notes, Refinement(has_scale=False))
    if choice.scale is None:
        message = "%s: the map has no scale until it is given one: pass %s, in metres, as --scale"
        _log.warning(message, layout.path, unit)
    scale = f"{unit} is {choice.scale:g} m" if choice.scale else "none"
    return MapSource(images, notes | {"scale": scale})


def _rig(members: Sequence[Member], choice: MapChoice, progress: Progress) -> RigRecording:
    rig = rig_recording(members, progress)
    masks = one_each(str(choice.mask or ""), len(members), "--mask")
    recordings = [
        replace(own, read_mask=_mask_reader(mask, own.camera)) if mask else own
        for own, mask in zip(rig.recordings, masks, strict=True)
    ]
    return replace(rig, recordings=recordings)


def _mask_reader(path: Path | str, *cameras: Camera) -> Callable[[], Array]:
    """The mask is read now, and must fit each of the cameras."""
    mask = to_grey(read_image(path))
    with blaming(path):
        for camera in cameras:
            check_image_size(camera, mask)
        if not mask.any():
            raise InputError("the mask is black all over, which hides everything")
    mask = np.where(mask > 0, np.uint8(255), np.uint8(0))
    return lambda: mask


def _masked(images: list[PosedImage], mask: Path | None) -> list[PosedImage]:
    read = _mask_reader(mask, *{image.camera for image in images}) if mask else None
    return [replace(image, read_mask=read) for image in images]


def _timed(poses: Poses, recording: Recording, frames: Sequence[RecordedFrame]) -> Refinement:
    def poses_at(stamps: Float1) -> Float3:
        assert poses.at is not None
        found = poses.at(np.rint(stamps * 1e9).astype(np.int64))
        return np.asarray(found @ invert(recording.camera_from_optical))

    if poses.at is None:
        return Refinement(poses.drifts)
    return Refinement(poses.drifts, stamps=np.array([f.stamp for f in frames]), poses_at=poses_at)


def _thinned(
    footage: Footage | RigRecording,
    frames: list[RecordedFrame],
    choice: MapChoice,
    progress: Progress,
) -> list[RecordedFrame]:
    if choice.all_frames:
        return frames
    if isinstance(footage, RigRecording):
        return choose_shots(footage, frames, progress)
    return choose_keyframes(frames, footage, progress)


def _counts(keyframes: list[RecordedFrame], footage: Footage) -> dict[str, str]:
    return {"keyframes": f"{len(keyframes)} of {len(footage.frames)} images"}


def _scaled(image: PosedImage, scale: float) -> PosedImage:
    """Depth images and a rig's mountings are in metres already."""
    mount = np.eye(4) if image.mounting is None else image.mounting.rig_from_camera
    pose = image.map_from_camera @ invert(mount)
    return replace(image, map_from_camera=rigid(pose[:3, :3], scale * pose[:3, 3]) @ mount)


def _refuse_idle_options(layout: Layout, choice: MapChoice, reconstructs: bool) -> None:
    source, poses = layout.path, asdict(choice.poses)
    layout.refuse(
        reconstruct=reconstructs, **poses, images=choice.images, depth_topic=choice.depth_topic
    )
    if reconstructs:
        refuse_options(source, "a reconstruction", **poses, mesh=choice.mesh)
    if reconstructs or not choice.wants_depth:
        refuse_options(source, "a map without depth images", depth_topic=choice.depth_topic)
    if choice.poses.poses:
        others = {name: poses[name] for name in ("pose_topic", "map_frame")}
        refuse_options(source, "poses from a file", **others)
