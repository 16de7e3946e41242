import struct
import tracemalloc
import zlib

import cv2
import numpy as np
import pytest
from helpers.fuzzing import fuzz

from p1ac_ros import InputError
from p1ac_ros.support.images import decode_image, read_image

IMAGE = np.arange(48 * 64).reshape(48, 64).astype(np.uint8)
FORMATS = ["png", "jpg", "bmp", "pgm", "tiff", "webp"]


def encoded(suffix):
    return cv2.imencode(f".{suffix}", IMAGE)[1].tobytes()


def claiming(suffix, width, height):
    """A small file whose header gives this size."""
    content = encoded(suffix)
    if suffix == "png":
        chunk = b"IHDR" + struct.pack(">II", width, height) + content[24:29]
        return content[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + content[33:]
    if suffix == "jpg":
        start = content.index(b"\xff\xc0") + 5
        return content[:start] + struct.pack(">HH", height, width) + content[start + 4 :]
    if suffix == "bmp":
        return content[:18] + struct.pack("<ii", width, height) + content[26:]
    return content.replace(b"64 48", f"{width} {height}".encode())


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_is_read(suffix):
    assert decode_image(encoded(suffix)).shape[:2] == IMAGE.shape


@pytest.mark.parametrize("suffix", FORMATS[:4])
@pytest.mark.parametrize("size", [(16385, 8), (12000, 12000), (30000, 30000)])
def test_an_image_over_the_limit_is_refused_from_its_header(suffix, size):
    content = claiming(suffix, *size)
    decode_image(encoded(suffix))  # so that no import counts
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            decode_image(content)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", FORMATS)
def test_fuzzing_gives_only_input_errors(tmp_path, suffix):
    fuzz(read_image, tmp_path / f"image.{suffix}", encoded(suffix), 150)
