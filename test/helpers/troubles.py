"""Things that get in a camera's way, drawn onto its images."""

import functools

import cv2
import numpy as np

from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room


@functools.cache
def elsewhere():
    """A picture of another rendered room."""
    pose, rng = walks.handheld_walk(1)[0], np.random.default_rng(0)
    return walks.photograph(Room(seed=1), walks.QUERY_CAMERA, pose, rng)


def with_body(image, seconds, share):
    """A textured body, `share` of the image wide, crosses it every two seconds, to and fro."""
    height, width = image.shape[:2]
    body, crossed = cv2.resize(elsewhere(), (width, height)), 1 - abs(seconds / 2 % 2 - 1)
    size = round(share * width)
    left = round(crossed * (width + size)) - size
    start, stop, covered = max(left, 0), min(left + size, width), image.copy()
    covered[:, start:stop] = body[:, start - left : stop - left]
    return covered


def with_blur(image, pixels=31):
    """The camera pans during the exposure."""
    return cv2.blur(image, (pixels, 1))


def with_dots(image):
    """A depth camera's emitter throws bright dots, which stay where they are in the image."""
    height, width = image.shape[:2]
    dots = np.zeros(height * width, np.float32)
    dots[np.random.default_rng(0).choice(dots.size, dots.size // 150, replace=False)] = 1200
    glow = cv2.GaussianBlur(dots.reshape(height, width), (0, 0), 1.2)
    return np.clip(image.T + glow.T, 0, 255).T.astype(np.uint8, order="C")


def with_shadows(image, seconds):
    """Slanted bands with sharp edges, as of blinds in the sun, drift across the image."""
    rows, columns = np.indices(image.shape[:2])
    is_shaded = (columns + 0.6 * rows + 30 * seconds) % 120 < 60
    return (image.T * np.where(is_shaded, 0.3, 1).T).T.astype(np.uint8, order="C")


#: Each takes an image and its time in seconds.
TROUBLES = {
    "blur": lambda image, _: with_blur(image),
    "dots": lambda image, _: with_dots(image),
    "shadows": with_shadows,
    "half hidden": functools.partial(with_body, share=0.5),
    "70% hidden": functools.partial(with_body, share=0.7),
}
