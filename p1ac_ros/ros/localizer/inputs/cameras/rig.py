"""All the cameras, whose images become frames. One camera is a rig of one."""

import time
from collections.abc import Callable
from functools import partial
from itertools import chain, repeat
from pathlib import Path

from std_msgs.msg import Header

from p1ac_ros.io.calibrations.rigs import RigFile
from p1ac_ros.ros.localizer.inputs.cameras.camera import CameraInput
from p1ac_ros.ros.localizer.inputs.cameras.frame import AnyImage, Mounts, ReceivedFrame
from p1ac_ros.ros.localizer.inputs.cameras.placement import place, read_camera_file
from p1ac_ros.ros.localizer.inputs.cameras.synchronizer import Synchronizer
from p1ac_ros.ros.localizer.inputs.transforms import TransformListener
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.runtime.awaited_file import AwaitedFile
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope

_REFRESH_PERIOD = 0.2
_WAITING_PERIOD = 0.01  # between looks at a frame that waits for a camera


class RigInput:
    """Holds the newest frames, and counts the images that newer ones replaced.

    Images are subscribed to only once `is_wanted`, so a publisher that waits for a subscriber
    loses none while the node gets ready.
    """

    def __init__(
        self,
        scope: Scope,
        parameters: Parameters,
        listener: TransformListener,
        is_wanted: Callable[[], bool],
        on_frame: Callable[[], None],
    ) -> None:
        self._listener, self._is_wanted, self._on_frame = listener, is_wanted, on_frame
        self._namespaces = parameters["cameras"]
        namespaces, masks = self._namespaces or ("",), parameters["mask_file"]
        self._cameras = [
            CameraInput(scope, parameters, name, mask, partial(self._on_image, k), on_frame)
            for k, (name, mask) in enumerate(
                zip(namespaces, chain(masks, repeat("")), strict=False)
            )
        ]
        if len(masks) not in (0, len(namespaces)):
            scope.condition("masks").warn(
                f'mask_file has {len(masks)} entries for {len(namespaces)} cameras; "" is no mask'
            )
        self._conditions = [each.condition("use") for each in self._cameras]
        self._waiting: Synchronizer[AnyImage] = Synchronizer(len(self._cameras))
        self._file: RigFile | None = None
        self._placed: tuple[object, Mounts] | None = None
        condition = self._cameras[0].calibration_condition
        AwaitedFile(scope, parameters["camera_file"], condition, self._load)
        scope.every(_REFRESH_PERIOD, self._refresh)
        self._alarm = scope.every(_WAITING_PERIOD, self._on_change)
        self._alarm.stop()

    @property
    def dropped(self) -> int:
        return self._waiting.dropped

    @property
    def has_frame(self) -> bool:
        return self._waiting.has_ready(self._mounts().members, time.monotonic())

    @property
    def has_paused(self) -> bool:
        return all(each.has_paused for each in self._cameras)

    def take(self) -> ReceivedFrame | None:
        mounts = self._mounts()
        if not (images := self._waiting.take(mounts.members, time.monotonic())):
            return None
        stamp = images[min(images)].header.stamp
        return ReceivedFrame(Header(stamp=stamp, frame_id=mounts.frame_id), images, mounts)

    def put_back(self, frame: ReceivedFrame) -> None:
        self._waiting.put_back(dict(frame.images))

    def is_miscalibrated(self, frame: ReceivedFrame) -> bool:
        return any(
            self._cameras[k].is_miscalibrated(image, frame.mounts.members[k].calibration)
            for k, image in frame.images.items()
        )

    def _on_image(self, camera: int, image: AnyImage) -> None:
        self._waiting.add(camera, stamp_ns_of(image.header), image, time.monotonic())
        self._on_change()

    def _on_change(self) -> None:
        if self._waiting.is_waiting(time.monotonic()):
            self._alarm.start()
        else:
            self._alarm.stop()
        self._on_frame()

    def _load(self, path: Path) -> None:
        self._file = read_camera_file(path, self._namespaces)
        for camera, entry in zip(self._cameras, self._file.cameras, strict=True):
            camera.calibrations.load(entry.calibration)

    def _mounts(self) -> Mounts:
        cameras = [(c.frame_id, c.calibration, c.topic, id(c.mask)) for c in self._cameras]
        known = (cameras, self._file, self._listener.static_revision)
        if self._placed is None or self._placed[0] != known:
            self._placed = (known, place(self._cameras, self._file, self._listener)[0])
        return self._placed[1]

    def _refresh(self) -> None:
        for camera in self._cameras:
            camera.refresh(self._is_wanted())
        if len(self._cameras) == 1:
            return
        self._placed = None  # a baseline may have changed
        mounts, faults = place(self._cameras, self._file, self._listener)
        for k, (camera, condition) in enumerate(zip(self._cameras, self._conditions, strict=True)):
            if fault := faults.get(k) or ("" if camera.has_paused else self._waiting.fault(k)):
                condition.warn(f"the camera {camera.namespace} is left out: {fault}")
            elif k == 0 and mounts.has_stand_in:
                condition.waiting_for(
                    f"the frame_id of {camera.namespace}: until then, only base_frame_id has a pose"
                    if mounts.rig_from_first is None
                    else f"the frame_id of {camera.namespace}"
                )
            else:
                condition.ok()
