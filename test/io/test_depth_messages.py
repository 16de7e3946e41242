import itertools
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.bag_writing import Messages
from helpers.fuzzing import fuzz

from p1ac_ros.io.bags.reader import open_bag
from p1ac_ros.io.images.depth_encodings import depth_from
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.images import encode_png

A, B = 10100.0, -1009.0  # what the transport derives from its defaults


def rvl(image):
    numbers, previous, pixels = [], 0, image.ravel().tolist()
    while pixels:
        zeros = len(list(itertools.takewhile(lambda value: not value, pixels)))
        others = list(itertools.takewhile(bool, pixels[zeros:]))
        steps = np.diff([previous, *others]).tolist()
        numbers += [zeros, len(others), *(2 * s if s >= 0 else -2 * s - 1 for s in steps)]
        previous, pixels = [previous, *others][-1], pixels[zeros + len(others) :]
    digits = "".join(
        "".join(f"{int(digit) + 8:x}" for digit in octal[:0:-1]) + octal[0]
        for octal in (f"{number:o}" for number in numbers)
    )
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", *image.shape[::-1], *words)


def message_of(form, metres):
    messages, header = Messages(is_ros1=False), struct.pack("<iff", 0, A, B)
    millimetres = np.rint(1000 * metres).astype(np.uint16)
    known = np.where(metres > 0, metres, np.nan)
    if form == "16UC1":
        return messages.raw(1, form, millimetres.astype(">u2"))
    if form == "32FC1":
        return messages.raw(1, form, known.astype(np.float32))
    is_inverse = form.startswith("32FC1")
    stored = np.nan_to_num(np.rint(A / known + B)).astype(np.uint16) if is_inverse else millimetres
    content = rvl(stored) if "rvl" in form else encode_png(stored)
    return messages.compressed(1, form, header + content if "Depth" in form else content)


FORMS = [
    "16UC1",
    "32FC1",
    "16UC1; png compressed",
    "16UC1; compressedDepth",
    "16UC1; compressedDepth rvl",
    "32FC1; compressedDepth png",
    "32FC1; compressedDepth rvl",
]


@pytest.fixture
def metres(rng):
    return rng.uniform(0.3, 4, (6, 9)) * (rng.random((6, 9)) > 0.3)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_metres_and_zero_for_unknown(form, metres):
    np.testing.assert_allclose(depth_from(message_of(form, metres)), metres, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_damaged_depth_gives_only_input_errors(form, metres, tmp_path):
    message = message_of(form, metres)

    def read(path):
        with blaming(path):
            depth = depth_from(SimpleNamespace(**vars(message) | {"data": path.read_bytes()}))
        assert (np.isfinite(depth) & (depth >= 0)).all()

    fuzz(read, tmp_path / "depth", bytes(message.data), 300)


def test_a_real_robots_compressed_depth(scenes):
    with open_bag(scenes.parent / "samples/bags/compressed_depth.bag") as bag:
        depth = depth_from(bag.first(*bag.depth_topics()))
    assert depth.shape == (240, 424)
    assert 0.3 < np.median(depth[depth > 0]) < 3
