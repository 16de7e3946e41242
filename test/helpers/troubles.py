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
