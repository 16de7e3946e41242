"""TUM-layout folders, bags, COLMAP models, folders of images, and videos."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.bags.images import bag_recording, topic_footage
from p1ac_ros.io.bags.mountings import frame_from_camera
from p1ac_ros.io.bags.reader import Bag, open_bag
from p1ac_ros.io.colmap.models import colmap_images
from p1ac_ros.io.images.folders import folder_footage
from p1ac_ros.io.images.videos import video_footage
from p1ac_ros.io.layouts.layout import Layout
from p1ac_ros.io.recording import Footage, Recording, file_reader, read_frames
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress


class TumFolder(Layout):
    name = "a TUM-layout folder"

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        return Footage(self.path, read_frames(self.path / "rgb.txt"), file_reader(camera))


class ImageFolder(Layout):
    name = "a folder of images"
    may_lack_poses = True

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        return folder_footage(self.path, camera)


class Video(Layout):
    name = "a video"
    may_lack_poses = True

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        return video_footage(self.path, camera, progress)


class BagSource(Layout):
    name = "a bag"
    options = Layout.options | {
        *("image_topic", "info_topic", "depth_topic", "pose_topic", "imu_topic"),
        *("pose_frame", "map_frame", "camera_frame", "odom_frame", "base_frame"),
    }

    @contextmanager
    def opened(self) -> Iterator[tuple[Bag, str]]:
        """The bag, and the topic of the chosen images."""
        with open_bag(self.path) as bag:
            yield bag, bag.image_topic(self.choice.image_topic, "--image-topic")

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        with self.opened() as (bag, topic):
            return topic_footage(bag, topic, progress)

    def recording(self, progress: Progress) -> Recording:
        found = self.unplaced_recording(progress)
        with self.opened() as (bag, topic):
            placed = frame_from_camera(bag, topic, self.choice.info_topic)
        return replace(found, camera_from_optical=found.camera_from_optical @ invert(placed))

    def unplaced_recording(self, progress: Progress) -> Recording:
        """As if the camera were at the frame that its images name, even the right one of a pair."""
        choice = self.choice
        with self.opened() as (bag, topic):
            return bag_recording(bag, topic, choice.camera_file, choice.info_topic, progress)

    @property
    def is_calibrated(self) -> bool:
        return True  # or else `recording` says what is missing


class ColmapModel(Layout):
    name = "a COLMAP model"
    options = frozenset({"images"})

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        raise self._no_recording()

    def recording(self, progress: Progress) -> Recording:
        raise self._no_recording()

    def views(self, images: Path | None, progress: Progress) -> list[PosedImage]:
        return colmap_images(self.path, images, progress)

    def _no_recording(self) -> InputError:
        return InputError(
            f"{self.path}: is {self.name}, not a recording; name its folder of images"
        )
