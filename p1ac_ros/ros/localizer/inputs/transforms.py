"""Listening to TF, and waiting for transforms that arrive after their image."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from p1ac_ros.io.transform_tree import MissingTransformError, Placement, TransformTree, frame_name
from p1ac_ros.ros.messages.geometry import placement_from, stamp_ns_of
from p1ac_ros.ros.runtime.loop import take
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError

_TF_DEPTH = 100  # as in tf2_ros
_PATIENCE = 1.0  # seconds from a pose to the transform that it needs
# Among the mounts, a link from /tf has the first stamp. So at the second, only static ones hold.
_UNMOVED_NS, _STATIC_NS = 0, 1


class TransformListener:
    def __init__(self, scope: Scope) -> None:
        self.tree = TransformTree()
        # The links that have never moved. Apart, since in the other tree our own map -> camera
        # takes the place of that camera's mount.
        self._mounts, self.static_revision = TransformTree(), 0
        self._first_heard: dict[str, tuple[str, Placement] | None] = {}  # None: /tf has no say
        self.on_update: list[Callable[[], None]] = []
        #: Called with the parent, the child and the stamp, which is None for a static transform.
        self.on_transform: list[Callable[[str, str, int | None], None]] = []
        self._scope, self._logger = scope, scope.node.get_logger()
        self._moving: Subscription | None = None
        scope.subscribe(TFMessage, "/tf_static", self._on_static, latched(_TF_DEPTH))

    def subscribe_to_moving(self) -> None:
        """For as long as the listener lives, whoever asks."""
        if self._moving is None:
            self._moving = self._scope.subscribe(TFMessage, "/tf", self._on_moving, _TF_DEPTH)

    def mount(self, target: str, source: str, *, may_be_on_tf: bool = False) -> Float2:
        """`target_from_source` of two sensors that are fixed to each other: by static links, and
        perhaps by those that /tf repeats unchanged, as ZED's driver does."""
        with suppress(MissingTransformError):
            return self._mounts.lookup(target, source, _UNMOVED_NS if may_be_on_tf else _STATIC_NS)
        if not (target and source):
            raise MissingTransformError("its frame_id, or the first camera's, is empty")
        try:
            self.tree.newest_ns(target, source)
        except MissingTransformError:
            raise MissingTransformError(f"/tf_static has no {target} -> {source}") from None
        raise MissingTransformError(f"{target} -> {source} is not static: a link of it is on /tf")

    def _note_mount(self, parent: str, child: str, placed: Placement, is_static: bool) -> None:
        if is_static or child not in self._first_heard:
            self._mounts.add(parent, child, placed, None if is_static else _UNMOVED_NS)
            self._first_heard[child] = None if is_static else (parent, placed)
        elif self._first_heard[child] not in (None, (parent, placed)):
            self._mounts.remove(child)
            self._first_heard[child] = None

    def _on_static(self, message: TFMessage) -> None:
        self.static_revision += 1
        self._add([message], is_static=True)

    def _on_moving(self, message: TFMessage) -> None:
        """With all that wait behind it, so that no image overtakes its odometry."""
        self._add([message, *(take(self._moving, _TF_DEPTH) or ())], is_static=False)

    def _add(self, messages: list[TFMessage], *, is_static: bool) -> None:
        for each in (each for message in messages for each in message.transforms):
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            stamp_ns = None if is_static else stamp_ns_of(each.header)
            try:
                placed = placement_from(each.transform)
                self.tree.add(parent, child, placed, stamp_ns)
                self._note_mount(parent, child, placed, is_static)
            except InputError as error:
                self._logger.warning(f"ignoring a transform: {error}", throttle_duration_sec=10)
            for notify in self.on_transform:
                notify(parent, child, stamp_ns)
        for callback in self.on_update:
            callback()


@dataclass(frozen=True)
class _Request:
    source: str
    stamp_ns: int
    then: Callable[[Float2], None]
    deadline: float


class TransformQueue:
    """Answers requests for transforms into one frame, in order, as TF allows."""

    def __init__(self, scope: Scope, listener: TransformListener, target: str) -> None:
        self._tree, self._target = listener.tree, target
        self._requests: deque[_Request] = deque()
        self._condition = scope.condition(f"transform to {target}")
        listener.on_update.append(self._answer)
        scope.every(_PATIENCE / 2, self._expire)

    def request(self, source: str, stamp_ns: int, then: Callable[[Float2], None]) -> None:
        """Call `then` with `target_from_source`: now, soon or, if TF stays silent, never."""
        self._requests.append(_Request(source, stamp_ns, then, time.monotonic() + _PATIENCE))
        self._answer()

    def clear(self) -> None:
        self._requests.clear()
        self._condition.ok()

    def _answer(self) -> None:
        for request in tuple(self._requests):
            try:
                target_from_source = self._lookup(request)
            except MissingTransformError:
                continue
            # Those before it are given up, or their answers would come out of order.
            while self._requests.popleft() is not request:
                pass
            self._condition.ok(f"from {request.source}")
            request.then(target_from_source)

    def _expire(self) -> None:
        while self._requests and self._requests[0].deadline < time.monotonic():
            request = self._requests.popleft()
            try:
                self._lookup(request)
            except MissingTransformError as cause:
                name = f"{self._target} -> {request.source}"
                self._condition.waiting_for(f"the transform {name} at the image's stamp: {cause}")

    def _lookup(self, request: _Request) -> Float2:
        return self._tree.lookup(self._target, request.source, request.stamp_ns)
