"""How the cameras' images become frames, by a simulated clock."""

from collections import Counter

import pytest

from p1ac_ros.ros.localizer.inputs.cameras.synchronizer import Synchronizer
from p1ac_ros.ros.runtime.image_topics import image_topics_in


def camera(period, first=0, delay=0, end=4000, clock=0):
    """Each image's arrival and stamp, in milliseconds."""
    return {at + delay: at + clock for at in range(first, end, period)}


def run(*cameras, work=1):
    """The synchronizer, and each frame's time and images. A frame takes the node `work`."""
    waiting, frames, free_at = Synchronizer(len(cameras)), [], 0
    for now in range(4400):
        for k, images in enumerate(cameras):
            if now in images:
                waiting.add(k, images[now] * 10**6, images[now], now / 1e3)
        if now >= free_at and (images := waiting.take(range(len(cameras)), now / 1e3)):
            frames.append((now, images))
            free_at = now + work
    return waiting, frames


def served(frames):
    stamps = [min(images.values()) for _, images in frames]
    assert stamps == sorted(set(stamps))
    return Counter(k for _, images in frames for k in images)


def waits(frames):
    return [now - min(images.values()) for now, images in frames if 1000 < now < 4000]


def test_partners_are_awaited_only_when_they_are_due():
    waiting, frames = run(camera(50), camera(100, first=1, delay=20), camera(1000, delay=30))
    # A slower camera's second image is lost, since only that tells its rate.
    assert (served(frames), waiting.dropped) == ({0: 80, 1: 39, 2: 3}, 2)
    assert {now - images[0] for now, images in frames[4:] if len(images) == 1} == {0}


@pytest.mark.parametrize("absent", [0, 1])
def test_a_camera_that_drops_out_or_starts_late_holds_up_one_frame(absent):
    cameras = [camera(50), camera(50)]
    cameras[absent] = camera(50, first=500, end=2000) | camera(50, first=3000)
    _, frames = run(*cameras)
    assert served(frames)[1 - absent] == 80
    assert served(frames)[absent] >= 48
    assert [wait for wait in waits(frames) if wait] in ([40], [41])


@pytest.mark.parametrize("first", [0, 20])
def test_a_camera_whose_images_come_frames_late_is_learned(first):
    waiting, frames = run(camera(50), camera(50, first, delay=130))
    assert served(frames)[1] >= 76
    assert not waiting.fault(1)


@pytest.mark.parametrize(
    ("other", "words"),
    [(camera(50, delay=600), "0.60 s after"), (camera(50, clock=5000), "5.0 s ahead")],
)
def test_a_camera_that_is_too_late_or_on_another_clock_is_named_and_not_awaited(other, words):
    waiting, frames = run(camera(50), {at: stamp for at, stamp in other.items() if at < 4000})
    assert served(frames) == {0: 80}
    assert words in waiting.fault(1)
    assert not any(waits(frames))


@pytest.mark.parametrize("work", [60, 90, 120])
def test_unsynchronized_cameras_take_turns_when_the_node_falls_behind(work):
    _, frames = run(camera(60), camera(60, first=20), camera(60, first=40), work=work)
    counts = served(frames)
    assert min(counts[k] for k in range(3)) >= len(frames) // 3 - 2
    assert max(waits(frames)) <= 60 + work


def test_a_first_camera_whose_stamps_stand_still_does_not_stop_the_others():
    frozen = {at: min(stamp, 500) for at, stamp in camera(50).items()}
    waiting, frames = run(frozen, camera(50))
    assert served(frames)[1] >= 70
    assert "stand still" in waiting.fault(0)


def test_a_clock_that_is_set_back_is_followed():
    looping = camera(50, end=2000) | camera(50, first=2000, clock=-2000)
    _, frames = run(looping, looping)
    assert [len(images) for _, images in frames] == [2] * 80


def test_the_drivers_own_images_are_preferred_unless_rectified_ones_are_asked_for():
    names = ["image_rect", "image_color", "image_raw", "image_depth", "a/image", "image/theora"]
    topics = [f"/left/{name}" for name in names]
    assert image_topics_in("/left", topics) == [topics[2], topics[1], topics[0]]
    assert image_topics_in("/left", topics, "rectified") == [topics[0]]
