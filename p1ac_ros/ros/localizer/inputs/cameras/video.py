"""A camera's video, decoded as it arrives: a frame may be dropped, but a packet may not."""

from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from p1ac_ros.io.images.video_packets import VideoDecoder, as_image_message, video_codec
from p1ac_ros.ros.localizer.inputs.cameras.frame import AnyImage
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.diagnostics import Condition
from p1ac_ros.support.errors import InputError

_NEWEST_PICTURES = 2  # of those that waited, as a raw camera's subscription keeps
_PATIENCE = 8  # packets without a picture, as a decoder may take to reorder them


class VideoInput:
    """Passes on what is no video."""

    def __init__(self, condition: Condition, on_image: Callable[[AnyImage], None]) -> None:
        self._condition, self._notify = condition, on_image
        self._decoder: VideoDecoder[Header] | None = None
        self._fruitless = 0

    def add(self, messages: list[Any]) -> None:
        images = [image for each in messages for image in self._images(as_image_message(each))]
        for image in images[-_NEWEST_PICTURES:]:
            self._notify(image)

    def _images(self, message: Any) -> list[AnyImage]:
        header = Header(stamp=message.header.stamp, frame_id=message.header.frame_id)
        if not (codec := video_codec(message)):
            if isinstance(message, CompressedImage):
                return [message]
            return [CompressedImage(header=header, format=message.format, data=message.data)]
        try:
            if self._decoder is None or self._decoder.codec != codec:
                self._decoder = VideoDecoder(codec)
        except InputError as error:
            self._condition.error(error)
            return []
        pictures = self._decoder.decode(bytes(message.data), header)
        self._fruitless = 0 if pictures else self._fruitless + 1
        if self._fruitless > _PATIENCE:
            self._condition.waiting_for(f"a keyframe of the {codec} video")
        else:
            self._condition.ok()
        return [image_message(grey, own) for own, grey in pictures]
