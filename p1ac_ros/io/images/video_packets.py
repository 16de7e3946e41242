"""H.264 and H.265 in ROS messages, one picture a message. Any object with their fields will do."""

import re
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

from p1ac_ros.support.arrays import Byte2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import MAX_PIXELS

Tag = TypeVar("Tag")

# FFMPEGPacket names the codec, or the encoder, such as libx264 and hevc_nvenc.
_CODECS = {
    "h264": re.compile(r"[hx]\.?264|\bavc", re.I),
    "hevc": re.compile(r"[hx]\.?265|hevc", re.I),
}
_MAX_DELAY = 32  # packets that a decoder may hold back, to reorder them
_SLICE, _IDR_SLICE, _PARAMETERS = 1, 5, 7  # H.264's types of units
_NOT_HIGH_PROFILES = (66, 77, 88)


def as_image_message(message: Any) -> Any:
    """An FFMPEGPacket or a CompressedVideo with CompressedImage's fields, or what was given."""
    if hasattr(message, "pts"):
        return SimpleNamespace(header=message.header, format=message.encoding, data=message.data)
    if hasattr(message, "timestamp"):
        header = SimpleNamespace(stamp=message.timestamp, frame_id=message.frame_id)
        return SimpleNamespace(header=header, format=message.format, data=message.data)
    return message


def video_codec(message: Any) -> str | None:
    name = getattr(message, "format", "")
    return next((codec for codec, pattern in _CODECS.items() if pattern.search(name)), None)


class VideoDecoder(Generic[Tag]):
    """Gives no picture before the first keyframe, nor from a lost packet to the next keyframe.
    Those would show an earlier moment than their stamps say."""

    def __init__(self, codec: str) -> None:
        try:
            import av
        except ImportError:
            raise InputError(f"{codec} video needs PyAV: pip install av") from None
        self.codec, self._av = codec, av
        self._context: Any = av.CodecContext.create(codec, "r")
        self._context.thread_count = 1
        # H.265's decoder can report a missing reference, and H.264's cannot.
        strictness = {"err_detect": "explode"} if codec == "hevc" else {}
        self._context.options = {"max_pixels": str(MAX_PIXELS), **strictness}
        self._numbers = _FrameNumbers() if codec == "h264" else None
        self._tags: dict[int, Tag] = {}
        self._count, self._is_whole = 0, False

    def decode(self, data: bytes, tag: Tag) -> list[tuple[Tag, Byte2]]:
        """The pictures that are now complete, each with the tag of its packet."""
        if not data:  # which would end the stream
            return []
        packet = self._av.Packet(data)
        packet.pts = self._count = self._count + 1
        self._tags[self._count] = tag
        self._tags.pop(self._count - _MAX_DELAY, None)
        if self._numbers and self._numbers.skips(data):
            self._is_whole = False
        return list(self._pictures(packet))

    def finish(self) -> list[tuple[Tag, Byte2]]:
        return list(self._pictures(None))

    def _pictures(self, packet: Any) -> Iterator[tuple[Tag, Byte2]]:
        try:
            frames = self._context.decode(packet)
        except self._av.FFmpegError:
            self._is_whole, frames = False, []
        for frame in frames:
            self._is_whole = (self._is_whole or frame.key_frame) and not frame.is_corrupt
            if self._is_whole and frame.pts in self._tags:
                yield self._tags.pop(frame.pts), frame.to_ndarray(format="gray")


class _FrameNumbers:
    """H.264 counts the pictures that others refer to (ITU-T H.264, 7.3.2.1.1 and 7.3.3)."""

    def __init__(self) -> None:
        self._width, self._last = 0, 0

    def skips(self, data: bytes) -> bool:
        for start in re.finditer(b"\0\0\1(?=(.)(.{1,256}))", data, re.DOTALL):
            kind, bits = start[1][0] & 31, _Bits(start[2])
            if kind == _PARAMETERS:
                self._width = _frame_number_width(bits)
            elif kind in (_SLICE, _IDR_SLICE) and self._width:
                bits.skip_codes(3)
                last, number = self._last, bits.take(self._width)
                self._last = number if start[1][0] >> 5 else (number - 1) % 2**self._width
                return kind == _SLICE and (number - last) % 2**self._width > 1
        return False


class _Bits:
    def __init__(self, escaped: bytes) -> None:
        self._text = "".join(f"{byte:08b}" for byte in escaped.replace(b"\0\0\3", b"\0\0"))

    def take(self, count: int) -> int:
        taken, self._text = self._text[:count], self._text[count:]
        return int(taken or "0", 2)

    def code(self) -> int:
        """Exp-Golomb."""
        return self.take(2 * max(self._text.find("1"), 0) + 1) - 1

    def skip_codes(self, count: int) -> None:
        for _ in range(count):
            self.code()


def _frame_number_width(bits: _Bits) -> int:
    """0 for a stream with scaling matrices here, whose losses then go unnoticed."""
    profile = bits.take(24) >> 16
    bits.skip_codes(1)
    if profile not in _NOT_HIGH_PROFILES:
        has_separate_planes = bits.code() == 3 and bits.take(1)
        bits.skip_codes(2)
        if has_separate_planes or bits.take(2) & 1:
            return 0
    return min(bits.code() + 4, 16)
